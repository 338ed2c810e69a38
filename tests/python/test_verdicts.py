"""The verdict on each part, what it rests on, and its record."""

import csv
import hashlib
import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from conftest import Meltwatch
from serving import free_port, generate_client, serving, until

PLATE = """base = "job-next"
layers = 4
first_layer = 1
layer_step = 1
parts = [
    { shape = "block", size_mm = [3.0, 2.2], at_mm = [-20.0, 10.0] },
    { shape = "block", size_mm = [3.0, 2.2], at_mm = [30.0, -15.0] },
]
"""
# Too faint for any run of signals to stand out.
FLAW = """[[placed]]
kind = "weak_laser"
strength = 0.45
extent.zone = { layers = [2, 4], at_mm = [30.5, -15.3], radius_mm = 0.5 }
"""


def simulate(meltwatch: Meltwatch, folder: Path, scenario: str) -> Path:
    (folder / "plate.toml").write_text(scenario)
    meltwatch.succeeds("simulate", folder / "plate", "--scenario", folder / "plate.toml", "--seed", "3")
    return folder / "plate"


@pytest.fixture(scope="module")
def sound(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    return simulate(meltwatch, tmp_path_factory.mktemp("sound"), PLATE)


@pytest.fixture(scope="module")
def flawed(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    return simulate(meltwatch, tmp_path_factory.mktemp("flawed"), PLATE + FLAW)


def gate(meltwatch: Meltwatch, build: Path, model: Path, out: Path, *flags: str) -> tuple[int, dict[int, Any]]:
    """The exit status, and each part's record by its number."""
    done = meltwatch.run("score", build, "--model", model, "--out", out, "--gate", *flags)
    assert done.returncode in (0, 3, 4), done.stderr
    parts = {part["part"]: part for part in json.loads((out / "verdict.json").read_text())["parts"]}
    rows = csv.DictReader((out / "parts.csv").read_text().splitlines())
    assert {int(row["part"]): row["verdict"] for row in rows} == {at: part["verdict"] for at, part in parts.items()}
    return done.returncode, parts


def test_a_faint_spot_is_found_and_recorded_at_its_place(
    meltwatch: Meltwatch, flawed: Path, plate_model: Path, tmp_path: Path
) -> None:
    status, parts = gate(meltwatch, flawed, plate_model, tmp_path, "--layer-thickness", "0.05")
    assert (status, parts[1]["verdict"], parts[2]["verdict"], parts[2]["faults"]) == (3, "clear", "inspect", 0)
    (row,) = csv.DictReader((tmp_path / "indications.csv").read_text().splitlines())
    assert [row[key] for key in ("part", "first_layer", "last_layer", "diagnosis")] == ["2", "2", "4", "low_energy"]
    assert [float(row["x_mm"]), float(row["y_mm"])] == pytest.approx([30.5, -15.3], abs=0.25)

    record = json.loads((tmp_path / "verdict.json").read_text())
    assert record["model"]["sha256"] == hashlib.sha256(plate_model.read_bytes()).hexdigest()
    assert {Path(file["path"]): file["bytes"] for file in record["inputs"]} == {
        file: file.stat().st_size for file in flawed.glob("*L000*")
    }
    Image.open(tmp_path / parts[2]["indications"][0]["picture"]).load()
    assert record["model"]["sha256"] in (tmp_path / parts[2]["page"]).read_text()

    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(tmp_path / parts[2]["volume"]))
    reader.Update()
    image = reader.GetOutput()
    area, frames = (vtk_to_numpy(image.GetPointData().GetArray(name)) for name in ("area", "frames"))
    x, y, z = np.array([image.GetPoint(at) for at in range(len(area))]).T
    is_inside = (np.hypot(x - 30.5, y + 15.3) < 0.4) & (z > 0.075)
    inside, outside = (np.average(area[chosen], weights=frames[chosen]) for chosen in (is_inside, ~is_inside))
    assert inside < -0.1
    assert abs(outside) < 0.02
    assert frames.sum() == parts[2]["frames_scored"]


def lose_a_tenth(build: Path) -> None:
    for file in build.glob("L*.npy"):
        frames = np.load(file)
        (folder := file.with_suffix("")).mkdir()
        for index in np.flatnonzero(np.arange(len(frames)) % 200 // 20 != 5):
            Image.fromarray(frames[index]).save(folder / f"frame{index:05}.bmp")
        file.unlink()


def remove(*patterns: str) -> Callable[[Path], None]:
    def change(build: Path) -> None:
        for file in [file for pattern in patterns for file in build.glob(pattern)]:
            file.unlink()

    return change


@pytest.mark.parametrize(
    ("change", "flags", "coverage"),
    [
        (remove(), [], 1.0),
        (remove("XYPT_L0003.csv"), [], 0.75),
        (remove("L0004.npy"), [], 0.75),
        (remove("*L0002*"), [], 0.75),
        (remove("*L0001*"), [], 0.75),
        (remove(), ["--layers", "2-3"], 0.5),
        (lose_a_tenth, [], 0.9),
    ],
)
def test_what_was_not_judged_is_never_clear(
    meltwatch: Meltwatch,
    sound: Path,
    plate_model: Path,
    tmp_path: Path,
    change: Callable[[Path], None],
    flags: list[str],
    coverage: float,
) -> None:
    change(build := shutil.copytree(sound, tmp_path / "build"))
    status, parts = gate(meltwatch, build, plate_model, tmp_path, *flags)
    expected = (0, "clear") if coverage == 1 else (4, "not_assessed")
    assert [(status, part["verdict"]) for part in parts.values()] == 2 * [expected]
    assert [part["coverage"] for part in parts.values()] == pytest.approx(2 * [coverage], abs=0.015)
    assert ("Nothing stands out in this build" in (tmp_path / "report.html").read_text()) == (coverage == 1)


def test_a_build_without_positions_does_not_pass_the_gate(
    meltwatch: Meltwatch, sound: Path, plate_model: Path, tmp_path: Path
) -> None:
    shutil.copy(sound / "L0001.npy", tmp_path)
    assert gate(meltwatch, tmp_path / "L0001.npy", plate_model, tmp_path / "out") == (4, {})
    assert (tmp_path / "out" / "indications.csv").read_text().startswith("part,first_layer,last_layer,")


WATCH = """
import sys, grpc
from meltwatch.v1 import monitor_pb2, monitor_pb2_grpc
stub = monitor_pb2_grpc.PartServiceStub(grpc.insecure_channel(sys.argv[1]))
for answer in stub.WatchLayers(monitor_pb2.WatchLayersRequest(after=0), timeout=60):
    for layer in answer.layers:
        print(*(part.verdict for part in sorted(layer.parts, key=lambda part: part.part)))
        if layer.layer == 4:
            sys.exit()
"""


def test_the_service_finds_the_same_and_tells_a_subscriber(
    meltwatch: Meltwatch, flawed: Path, plate_model: Path, tmp_path: Path
) -> None:
    recorded = gate(meltwatch, flawed, plate_model, tmp_path)[1]
    generate_client(tmp_path)
    with serving(meltwatch, tmp_path / "data", model=plate_model) as service:
        meltwatch.succeeds("replay", flawed, "--rate", "0", "--name", "b", "--to", service.url)
        live = {part["part"]: part for part in json.loads(service.get("/api/parts?build=b")[1])}
        watch = [sys.executable, "-c", WATCH, service.url.removeprefix("http://")]
        told = subprocess.check_output(watch, cwd=tmp_path, text=True).splitlines()

    def essence(part: Any) -> Any:
        keys = ("first_layer", "last_layer", "position", "strength", "diagnosis")
        return part["verdict"], part["reason"], [[found[key] for key in keys] for found in part["indications"]]

    rounded = json.JSONDecoder(parse_float=lambda text: round(float(text), 3)).decode
    for number, part in recorded.items():
        assert rounded(json.dumps(essence(live[number]))) == rounded(json.dumps(essence(part)))
    assert (len(told), told[0], told[-1]) == (4, "clear clear", "clear inspect")


def test_evidence_from_before_a_restart_still_counts(
    meltwatch: Meltwatch, flawed: Path, plate_model: Path, tmp_path: Path
) -> None:
    (recorded,), port = gate(meltwatch, flawed, plate_model, tmp_path)[1][2]["indications"], free_port()
    layers = [np.load(file).tobytes() for file in sorted(flawed.glob("L*.npy"))]
    feed: list[str | Path] = ["feed", "--size", "120x120", "--pace", "recording", "--commands", flawed, "--name", "b"]
    with ExitStack() as stack:
        first = stack.enter_context(serving(meltwatch, tmp_path / "data", model=plate_model, port=port))
        camera = stack.enter_context(
            subprocess.Popen([meltwatch.binary, *feed, "--to", first.url], stdin=subprocess.PIPE)
        )
        assert camera.stdin
        camera.stdin.write(layers[0] + layers[1])
        camera.stdin.flush()
        until(lambda: [build["layers"] for build in json.loads(first.get("/api/builds")[1])] == [2])
        first.stop()
        second = stack.enter_context(serving(meltwatch, tmp_path / "data", model=plate_model, port=port))
        camera.communicate(layers[2] + layers[3])
        worst, sound = json.loads(second.get("/api/parts?build=b")[1])
    (found,) = worst["indications"]
    assert (found["first_layer"], found["strength"]) == (2, pytest.approx(recorded["strength"], abs=0.05))
    assert sound["verdict"] == "clear"


def test_sensitivity_finds_wide_and_deep_flaws_sooner(
    meltwatch: Meltwatch, sound: Path, plate_model: Path, tmp_path: Path
) -> None:
    flags: list[str | Path] = ["--model", plate_model, "--out", tmp_path, "--trials", "14", "--json"]
    narrow, wide = (
        json.loads(meltwatch.succeeds("sensitivity", sound, *flags, "--widths", mm, "--depths", depth).stdout)
        for mm, depth in (("0.4", "1"), ("1", "3"))
    )
    found = [sum(is_found for _, is_found in result["classes"][0]["trials"]) for result in (narrow, wide)]
    assert found[0] + 2 < found[1] < 14
    assert wide["indications_before"] == 0
    assert 0.05 < wide["classes"][0]["a90"] < 0.3
    assert "Planted flaws are not real ones" in (tmp_path / "sensitivity.html").read_text()
