"""No circle of imports forms among the modules of a crate.

A name counts for the module that defines it, whichever re-exports it came through. A folder counts as one module to
those outside it. Unit tests may import anything.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import count, product
from pathlib import Path

import pytest

CRATES = Path(__file__).resolve().parents[2] / "crates"

# A path from the crate's root, such as ("camera", "queue").
Name = tuple[str, ...]

NOT_CODE = re.compile(r"""//[^\n]*|/\*.*?\*/|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
UNIT_TESTS = re.compile(r"^#\[cfg\(test\)\]\nmod \w+(?:;| \{.*?^\})", re.DOTALL | re.MULTILINE)
MODULE = re.compile(r"\bmod (\w+);")
USE = re.compile(r"\buse ([^;]+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


def imports(tree: str) -> Iterator[tuple[str, Name]]:
    """Each name that a `use` brings in, with its path: `a::{b, c as d}` gives b and d."""
    prefixes: list[Name] = [()]
    for text, end in re.findall(r"([^{},]*)([{},])", tree + ","):
        written, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(filter(None, written.split("::")))
        if end == "{":
            prefixes.append(path)
        elif written:
            path = path[:-1] if path[-1] == "self" else path
            yield alias or path[-1], path
        if end == "}":
            prefixes.pop()


class Crate:
    """The modules under a `src` folder."""

    def __init__(self, src: Path) -> None:
        self.code: dict[Name, str] = {}
        self.read(src, ())
        self.uses = {
            module: [used for tree in USE.findall(code) for used in imports(tree)] for module, code in self.code.items()
        }

    def read(self, src: Path, module: Name) -> None:
        place = src.joinpath(*module)
        files = [place.with_suffix(".rs"), place / "mod.rs"] if module else [src / "lib.rs", src / "main.rs"]
        text = next(filter(Path.exists, files)).read_text()
        self.code[module] = UNIT_TESTS.sub("", NOT_CODE.sub("", text))
        for child in MODULE.findall(self.code[module]):
            self.read(src, (*module, child))

    def owner(self, module: Name, path: Name) -> Name:
        """The module that defines `path` as written in `module`; for another crate's item, the last that names it."""
        for at, segment in enumerate(path):
            if segment == "crate":
                module = ()
            elif segment == "super":
                module = module[:-1]
            elif (*module, segment) in self.code:
                module = (*module, segment)
            elif segment != "self":
                origin = dict(self.uses[module]).get(segment)
                if origin is None or origin[0] == segment:
                    return module
                return self.owner(module, origin + path[at + 1 :])
        return module

    def named_by(self, module: Name) -> list[Name]:
        """The paths that `module` imports or writes out. A re-export counts only if the module uses the name too."""
        code = self.code[module]
        rest = MODULE.sub("", USE.sub("", code))
        words = set(re.findall(r"\w+", rest))
        private = [path for tree in re.findall(r"^ *use ([^;]+);", code, re.MULTILINE) for _, path in imports(tree)]
        used = [path for name, path in self.uses[module] if name in words]
        return private + used + [tuple(path.split("::")) for path in PATH.findall(rest)]

    def circles(self) -> list[set[str]]:
        """Each group of modules that all reach one another through imports."""
        reach: dict[Name, set[Name]] = defaultdict(set)
        for module in self.code:
            for owner in {self.owner(module, path) for path in self.named_by(module)} - {module}:
                depth = next(depth for depth in count(1) if module[:depth] != owner[:depth])
                reach[module[:depth]].add(owner[:depth])
        for between, module in product(self.code, repeat=2):
            if between in reach[module]:
                reach[module] |= reach[between]
        groups = {frozenset(other for other in reach[module] if module in reach[other]) for module in self.code}
        return sorted(({"::".join(module) or "crate" for module in group} for group in groups if group), key=min)


@pytest.mark.parametrize("name", sorted(manifest.parent.name for manifest in CRATES.glob("*/Cargo.toml")))
def test_modules_import_one_way(name: str) -> None:
    assert Crate(CRATES / name / "src").circles() == []


@pytest.mark.parametrize(
    ("code", "circles"),
    [
        ("use crate::a::A;", [{"a", "b"}]),
        ("use crate::{Other, Renamed};", [{"a", "b"}]),
        ("use super::{a::{self}};", [{"a", "b"}]),
        ("fn f() { crate::Renamed::new() }", [{"a", "b"}]),
        ("use crate::c::inner::C;", [{"a", "b", "c"}]),
        ('// use crate::a::A;\nconst B: &str = "crate::a::A";', []),
        ("#[cfg(test)]\nmod tests {\n    use crate::a::A;\n}", []),
    ],
)
def test_a_circle_is_found_however_it_is_written(code: str, circles: list[set[str]], tmp_path: Path) -> None:
    files = {
        "lib.rs": "mod a;\nmod b;\nmod c;\npub use a::A as Renamed;",
        "a.rs": "use crate::b::B;",
        "b.rs": code,
        "c/mod.rs": "pub mod inner;\nmod other;",
        "c/inner.rs": "pub struct C;",
        "c/other.rs": "use crate::a::A;",
    }
    (tmp_path / "c").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert Crate(tmp_path).circles() == circles
