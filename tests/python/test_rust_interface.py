"""A Rust program that was written against the latest release still compiles, and the binary uses only what it may.

To record a release: `python tests/python/test_rust_interface.py CHECKOUT > tests/python/release/rust.txt`.
"""

import html
import json
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# These serve the other crates, and are no part of the stable interface.
UNSTABLE = {"meltwatch_kernel", "meltwatch_temporary", "meltwatch_tls"}
ITEM = re.compile(r"(struct|enum|trait|fn|constant|type)\.(\w+)\.html")
DECLARATION = re.compile(r'<pre class="rust item-decl"><code>(.*?)</code></pre>', re.DOTALL)
MEMBER = re.compile(
    r'id="(?:method|tymethod|associatedconstant|variant|impl)[^"]*".*?code-header">(.*?)</h[34]>', re.DOTALL
)
FIELD = re.compile(r'<span id="structfield\.\w+".*?<code>(.*?)</code>', re.DOTALL)
# The impls that follow from others, and those of the methods that a trait has anyway.
DERIVED = re.compile(r'<h2 id="(?:synthetic-impl|blanket-impl|deref-methods|implementors)')


def plain(markup: str) -> str:
    """A signature without its value and the names of its parameters, which a caller does not depend on."""
    text = html.unescape(re.sub(r"<[^>]*>", "", markup))
    text = re.sub(r"\s+", " ", text).replace("( ", "(").replace(", )", ")").removeprefix("pub ")
    text = re.sub(r"^(const \w+: .+?) = .*", r"\1", text)
    return re.sub(r"(?<=[(,]) ?(?:mut )?(?:\w+|\w+ \{[^}]*\}): ", "", text)


def describe(path: str, kind: str, page: str) -> set[str]:
    """What a program may depend on in one item's page."""
    declaration = plain(DECLARATION.findall(page)[0])
    if kind in {"fn", "constant", "type"}:
        return {f"{path} {declaration}"}
    own, _, traits = DERIVED.split(page)[0].partition('<h2 id="trait-implementations"')
    fields, members = map(plain, FIELD.findall(own)), [plain(member) for member in MEMBER.findall(own)]
    impls = (member for member in map(plain, MEMBER.findall(traits)) if member.startswith("impl"))
    lines = {kind, *fields, *impls, *(member for member in members if not member.startswith("impl"))}
    # Literals and matches name all that there is. Generated messages are held to the proto files instead.
    if kind != "trait" and not re.search("non_exhaustive|private fields", declaration) and "::v1::" not in path:
        names = dict.fromkeys(re.findall(r'id="(?:structfield|variant)\.(\w+)"', own))
        lines.add(f"has only {', '.join(sorted(names))}")
    return {f"{path} {line}" for line in lines}


def interface(checkout: Path) -> set[str]:
    def cargo(*words: str) -> bytes:
        return subprocess.check_output(["cargo", *words, "--quiet", "--no-deps"], cwd=checkout)

    cargo("doc", "--lib")
    metadata = json.loads(cargo("metadata", "--format-version=1"))
    docs, lines = Path(metadata["target_directory"]) / "doc", set()
    for crate in {package["name"].replace("-", "_") for package in metadata["packages"]} - UNSTABLE - {"meltwatch"}:
        # Only this list is sure to be fresh: rustdoc leaves the pages of removed items behind.
        for link in re.findall(r'<li><a href="([^"#]+)">', (docs / crate / "all.html").read_text()):
            *modules, name = link.split("/")
            if item := ITEM.fullmatch(name):
                lines |= describe("::".join([crate, *modules, item[2]]), item[1], (docs / crate / link).read_text())
    return lines


def broken(released: set[str], today: set[str]) -> list[str]:
    """The lines of `released` that no longer hold. An alias stands for the type that it names."""
    gone = released - today
    for old, new in re.findall(r"type (\w+) = (\w+);", "\n".join(today - released)):
        gone = {re.sub(rf"\b{old}\b", new, line) for line in gone}
    return sorted(gone - today)


def test_every_public_item_of_the_release_is_still_there() -> None:
    released, today = set((Path(__file__).parent / "release" / "rust.txt").read_text().splitlines()), interface(ROOT)
    assert broken(released, today) == []
    (function,) = (line for line in today if line.startswith("meltwatch_builds::read_labels "))
    assert broken(released, today - {function}) == [function]


def test_the_binary_and_the_service_use_no_hidden_item() -> None:
    def code(*crates: str) -> str:
        return "\n".join(path.read_text() for crate in crates for path in ROOT.glob(f"crates/{crate}/src/**/*.rs"))

    hidden = re.findall(r"#\[doc\(hidden\)\]\s*(?:#\[.*\]\s*)*(?:pub )?(?:async )?(\w+) ([^;(<]+)", code("*"))
    functions = {name for kind, name in hidden if kind == "fn" and code("*").count(f"fn {name}(") == 1}
    items = set()
    for kind, text in hidden:
        names = re.findall(r"\w+", text.rpartition("::")[2] if kind == "use" else text)
        items.update(names if kind == "use" else names[:1] if kind != "fn" else [])
    assert {"internal", "Renderer"} <= items
    assert "polled_counts" in functions

    ours = code("cli", "server")
    imported = re.findall(r"\bmeltwatch_(\w+)::(\{[^}]*\}|\w+)", ours)
    # Other crates have a hidden `Source` and `Batch`.
    used = {
        name
        for crate, text in imported
        for name in re.findall(r"\w+", text)
        if (crate, name) not in {("alarms", "Source"), ("alarms", "Batch")}
    }
    assert used & items == set()
    assert set(re.findall(r"[.:](\w+)\(", ours)) & functions == set()
    assert "meltwatch_kernel" not in ours


if __name__ == "__main__":
    print("\n".join(sorted(interface(Path(sys.argv[1])))))
