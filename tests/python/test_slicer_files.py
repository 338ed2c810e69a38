"""Slicers' files of every format, whole and spoilt."""

import json
import random
import xml.etree.ElementTree as ET
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import slicer_files as files
from conftest import Meltwatch

JOB = files.random_job()
Content = bytes | dict[str, str | bytes]
# Each form's writer, and whether it keeps the settings, the lasers, the parts and their names.
FORMS: dict[str, tuple[Callable[[files.Job], Content], str]] = {
    "text.cli": (files.cli_text, "settings lasers parts names"),
    "utf16.CLI": (lambda job: files.cli_text(job).decode().encode("utf-16"), "settings lasers parts names"),
    "long.cli": (files.cli_binary, "parts"),
    "short.cli": (partial(files.cli_binary, is_long=False), "parts"),
    "aligned.cli": (partial(files.cli_binary, is_long=False, is_aligned=True), "parts"),
    "job.ilt": (files.ilt_members, "settings parts"),
    "job.3mf": (files.toolpath_members, "settings lasers parts names"),
    "job.ovf": (files.ovf, "settings lasers parts names"),
    "job.scn": (files.oasis_members, "settings lasers"),
}


def write(path: Path, content: Content) -> Path:
    path.write_bytes(content if isinstance(content, bytes) else files.zipped(path, content))
    return path


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_vectors_that_were_written(meltwatch: Meltwatch, tmp_path: Path, name: str) -> None:
    writer, kept = FORMS[name]
    path, picture = write(tmp_path / name, writer(JOB)), tmp_path / "layer.svg"
    flags: list[str | Path] = ["--job-power", "99", "--draw", picture, "--layers", "2", "--json"]
    found = json.loads(meltwatch.succeeds("inspect", path, *flags).stdout)["scan_path"]

    def length_mm(is_wanted: Callable[[files.Block], bool]) -> object:
        vectors = np.concatenate([block.vectors for layer in JOB for block in layer if is_wanted(block)])
        return pytest.approx(np.linalg.norm(vectors[:, 1] - vectors[:, 0], axis=1).sum(), rel=1e-5)

    assert (found["layers"], found["vectors"], found["length_mm"]) == (4, 66, length_mm(lambda _: True))
    assert found["kinds"]["hatch"] == length_mm(lambda block: block.is_hatch)
    assert found["lasers"]["1"] == length_mm(lambda block: block.laser == 1 or "lasers" not in kept)
    settings = [[150, 200], [500, 900]] if "settings" in kept else [[99, 99], None]
    assert [found["power_w"], found["speed_mm_s"]] == settings
    parts = {str(part): name if "names" in kept else "" for part, name in files.NAMES.items() if "parts" in kept}
    assert found["parts"] == parts

    drawn = "".join(line.attrib["d"] for line in ET.parse(picture).getroot()).replace("M", " ").replace("L", " ")
    written = np.concatenate([block.vectors for block in JOB[2]]) * [1, -1]
    assert sorted(map(float, drawn.split())) == pytest.approx(sorted(written.ravel()), abs=1e-4)


def spoilt(content: bytes, rng: random.Random) -> bytes:
    at, junk = rng.randrange(len(content)), rng.choice([b"\xff\xff\xff\x7f", b"9e99", b"-", b"$$", b"//", b"<", b""])
    return rng.choice([content[:at], content[:at] + junk + content[at + rng.randrange(5) :]])


@pytest.mark.parametrize("name", FORMS)
def test_a_spoilt_file_is_read_or_refused_by_name(meltwatch: Meltwatch, tmp_path: Path, name: str) -> None:
    rng, content, refused = random.Random(1), FORMS[name][0](JOB), 0
    for _ in range(120):
        if isinstance(content, bytes):
            write(tmp_path / name, spoilt(content, rng))
        else:
            member, text = rng.choice(list(content.items()))
            write(tmp_path / name, content | {member: spoilt(text.encode() if isinstance(text, str) else text, rng)})
        done = meltwatch.run("inspect", tmp_path / name, "--json")
        assert done.returncode == 0 or (done.returncode == 1 and name in done.stderr), done.stderr
        refused += done.returncode
    assert refused > 30


TEXT = files.cli_text(JOB)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.cli", TEXT[:-400], "it is cut off"),
        ("a.cli", TEXT.replace(b"$$HATCHES/1,4", b"$$HATCHES/1,4000000000"), "fewer numbers than it announces"),
        ("a.cli", TEXT.replace(b"$$UNITS/0.005", b"$$UNITS/5"), "is the unit right"),
        ("a.cli", TEXT.replace(b"$$LAYER/8", b"// open\n$$LAYER/8"), "must end with //"),
        ("a.cli", b"x,y\n1,2\n", "does not begin with $$HEADERSTART"),
        ("a.ovf", b"LVF!\x0c" + bytes(7) + b"\xff\xff\xff\xff\x0f", "claims 4294967295 bytes"),
        ("a.scn", {"1.xml": "<a>" * 100_000}, "nested more than 32 deep"),
        ("a.scn", {"1.xml": "<Layer>" + " " * 9_000_000}, "longer than 1 MB"),
        ("a.ilt", {"1.cli": bytes(90 << 20)}, "unpacks to more than 200 times"),
        ("a.3mf", files.toolpath_members(JOB) | {"3D/a.model": "<model/>"}, "no toolpath"),
    ],
    ids=range(10),
)
def test_a_refusal_gives_the_cause(
    meltwatch: Meltwatch, tmp_path: Path, name: str, content: Content, cause: str
) -> None:
    assert cause in meltwatch.fails("inspect", write(tmp_path / name, content))
