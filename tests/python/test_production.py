"""Machines as plants have them: a slicer's file, a gated camera, two lasers, and names that recur."""

import csv
import json
import shutil
import signal
import struct
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import slicer_files as files
from conftest import Meltwatch
from serving import MODEL, listed, serving, until
from test_verdicts import FLAW, PLATE, gate, simulate


def commands(build: Path, layer: int) -> Any:
    """Rows of x, y, power, trigger and part."""
    return np.loadtxt(build / f"XYPT_L{layer:04}.csv", delimiter=",", skiprows=1)


def vectors_of(build: Path, laser: int = 1) -> files.Job:
    """What a slicer would have written for these timed commands."""

    def blocks(rows: Any) -> list[files.Block]:
        tracks = np.split(rows, np.flatnonzero(np.diff(rows[:, 2])) + 1)
        found = []
        for track in (track for track in tracks if track[0, 2] > 0 and len(track) > 2):
            steps = np.diff(track[:, :2], axis=0)
            points = np.vstack([track[:-1:5, :2], track[-1, :2] + steps[-1]])
            is_straight = np.allclose(steps, steps[0], atol=2e-4)
            speed = float(np.median(np.linalg.norm(steps, axis=1))) * 1e5
            ends = points[[0, -1]] if is_straight else points
            found.append(files.Block(int(track[0, 4]), is_straight, track[0, 2], speed, ends, laser))
        return found

    return [blocks(commands(build, layer)) for layer in range(1, 5)]


def as_production(build: Path, out: Path, *, is_gated: bool, lost: float = 0.0) -> Path:
    """The same frames without their commands. Only a gated camera has time stamps."""
    out.mkdir(parents=True)
    rng = np.random.default_rng(1)
    for layer in range(1, 5):
        frames, rows = np.load(build / f"L{layer:04}.npy"), commands(build, layer)
        shots = np.flatnonzero(rows[:, 3])
        kept = (rng.random(len(shots)) >= lost) & ((rows[shots, 2] > 0) | (not is_gated))
        clock: Any = {"time_us": 10 * shots[kept]} if is_gated else {"frame_rate": 10_000}
        np.savez(out / f"L{layer:04}.npz", frames=frames[kept], **clock)
        np.savetxt(out / f".truth{layer}", rows[shots[kept]])
    return out


@pytest.fixture(scope="module")
def flawed(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    return simulate(meltwatch, tmp_path_factory.mktemp("flawed"), PLATE + FLAW)


@pytest.fixture(scope="module")
def gated(flawed: Path, tmp_path_factory: pytest.TempPathFactory) -> Path:
    build = as_production(flawed, tmp_path_factory.mktemp("gated") / "build", is_gated=True, lost=0.005)
    (build / "job.cli").write_bytes(files.cli_text([[], *vectors_of(flawed)]))
    return build


def verdicts(parts: Any) -> dict[int, str]:
    return {part["part"]: part["verdict"] for part in parts}


@pytest.mark.parametrize(("is_gated", "lost"), [(False, 0.0), (True, 0.01)])
def test_a_slicers_file_places_the_frames_and_finds_the_flaw(
    meltwatch: Meltwatch, flawed: Path, plate_model: Path, tmp_path: Path, is_gated: bool, lost: float
) -> None:
    build = as_production(flawed, tmp_path / "build", is_gated=is_gated, lost=lost)
    (build / "job.cli").write_bytes(files.cli_text(vectors_of(flawed)))
    parts = gate(meltwatch, build, plate_model, tmp_path)[1]
    assert verdicts(parts.values()) == {1: "clear", 2: "inspect"}
    assert (parts[1]["name"], parts[1]["coverage"]) == (files.NAMES[1], pytest.approx(1 - lost, abs=0.008))
    assert ",'=lid," in (tmp_path / "parts.csv").read_text()
    assert "bracket &lt;a&amp;b&gt;" in (tmp_path / parts[1]["page"]).read_text()

    windows = list(csv.DictReader((tmp_path / "windows.csv").read_text().splitlines()))
    truth = {layer: np.loadtxt(build / f".truth{layer}") for layer in range(1, 5)}
    for row in windows:
        true = truth[int(row["layer"])][int(row["first_frame"]) : int(row["last_frame"]) + 1]
        assert np.hypot(true[:, 0] - float(row["x_mm"]), true[:, 1] - float(row["y_mm"])).min() < 0.2
    assert np.mean([row["signal"] == "1" for row in windows if row["part"] == "1"]) < 0.03
    assert "frame_rate" not in (tmp_path / "verdict.json").read_text()


def test_another_jobs_file_places_nothing_and_says_so(
    meltwatch: Meltwatch, gated: Path, plate_model: Path, tmp_path: Path
) -> None:
    other = simulate(meltwatch, tmp_path, PLATE.replace("[3.0, 2.2]", "[3.6, 1.8]"))
    (tmp_path / "other.cli").write_bytes(files.cli_text(vectors_of(other)))
    assert gate(meltwatch, gated, plate_model, tmp_path, "--job", str(tmp_path / "other.cli")) == (4, {})
    assert {row["x_mm"] for row in csv.DictReader((tmp_path / "windows.csv").read_text().splitlines())} == {""}
    assert "other.cli: the frames show other tracks" in (tmp_path / "verdict.json").read_text()


@pytest.mark.parametrize(
    ("names", "flags"), [("L0003 L0004", []), ("L0002 L0003", []), ("L0001 L0002", ["--job-layer", "3"])]
)
def test_frames_of_the_last_layers_find_them_and_the_others_are_missed(
    meltwatch: Meltwatch, gated: Path, plate_model: Path, tmp_path: Path, names: str, flags: list[str]
) -> None:
    (build := tmp_path / "build").mkdir()
    shutil.copy(gated / "job.cli", build)
    for old, new in zip(["L0003", "L0004"], names.split(), strict=True):
        (build / f"{new}.npz").symlink_to(gated / f"{old}.npz")
    sound = gate(meltwatch, build, plate_model, tmp_path, *flags)[1][1]
    assert sound["verdict"] == "not_assessed"
    assert sound["coverage"] == pytest.approx(0.5, abs=0.02)


def test_layers_and_parts_that_only_the_job_has_are_missed(
    meltwatch: Meltwatch, gated: Path, plate_model: Path, tmp_path: Path
) -> None:
    build = shutil.copytree(gated, tmp_path / "odd", ignore=shutil.ignore_patterns("L0002*", "L0004*"))
    (build / "job.cli").write_bytes((gated / "job.cli").read_bytes().rpartition(b"$$LAYER")[0] + b"$$GEOMETRYEND")
    assert gate(meltwatch, build, plate_model, tmp_path)[1][1]["coverage"] == pytest.approx(2 / 3, abs=0.02)

    (build := tmp_path / "each").mkdir()
    shutil.copy(gated / "job.cli", build)
    for layer, part in [(1, 1), (1, 2), (2, 1), (2, 2), (3, 2), (4, 2)]:
        own = np.loadtxt(gated / f".truth{layer}")[:, 4] == part
        stored: Any = {name: values[own] for name, values in np.load(gated / f"L{layer:04}.npz").items()}
        np.savez(build / f"Part{part:02}_L{layer:04}.npz", **stored)
    first = gate(meltwatch, build, plate_model, tmp_path)[1][1]
    assert (first["verdict"], first["coverage"]) == ("not_assessed", pytest.approx(0.5, abs=0.02))


def test_a_live_camera_is_placed_as_a_recording_is(
    meltwatch: Meltwatch, gated: Path, plate_model: Path, tmp_path: Path
) -> None:
    with (tmp_path / "raw").open("wb") as raw:
        for layer in range(1, 5):
            stored = np.load(gated / f"L{layer:04}.npz")
            for frame, time_us in zip(stored["frames"], stored["time_us"], strict=True):
                raw.write(struct.pack("<IQ", layer, time_us) + frame.tobytes())
    recorded = gate(meltwatch, gated, plate_model, tmp_path)[1]
    with serving(meltwatch, tmp_path / "data", model=plate_model) as service, (tmp_path / "raw").open("rb") as raw:
        feed = ["feed", "--size", "120x120", "--record", "layer:u32,time_us:u64", "--name", "fed", "--to", service.url]
        subprocess.run([meltwatch.binary, *feed, "--commands", gated / "job.cli"], stdin=raw, check=True)
        meltwatch.succeeds("replay", gated, "--rate", "0", "--name", "played", "--to", service.url)
        for name in ("fed", "played"):
            parts = json.loads(service.get(f"/api/parts?build={name}")[1])
            assert verdicts(parts) == verdicts(recorded.values())
            for part in parts:
                assert part["coverage"] == pytest.approx(recorded[part["part"]]["coverage"], abs=0.003)
                assert part["name"] == files.NAMES[part["part"]]


def two_lasers(meltwatch: Meltwatch, folder: Path, more: str = "") -> Path:
    """Each prints a part of its own, and one half of a third. The second laser's own has a flaw."""
    for laser, (own_mm, half_mm) in enumerate([([-20.0, 10.0], [0.0, 0.0]), ([30.0, -15.0], [3.0, 0.0])], 1):
        text = (
            PLATE.replace("[-20.0, 10.0]", "HALF").replace("[30.0, -15.0]", str(own_mm)).replace("HALF", str(half_mm))
        )
        (own := folder / f"own{laser}").mkdir()
        build = simulate(meltwatch, own, text + (more + FLAW) * (laser == 2))
        (folder / "build").mkdir(exist_ok=True)
        build.rename(folder / "build" / f"laser{laser}")
    return folder / "build"


def by_place(parts: Any) -> list[tuple[str, list[str]]]:
    """From left to right, each part's verdict and its lasers."""
    ordered = sorted(parts, key=lambda part: part["least"]["x_mm"] if "least" in part else part["x_mm"]["least"])
    return [(part["verdict"], [laser["camera"] for laser in part["lasers"]]) for part in ordered]


def test_two_lasers_give_one_verdict_for_each_part(meltwatch: Meltwatch, plate_model: Path, tmp_path: Path) -> None:
    build = two_lasers(meltwatch, tmp_path)
    for table in build.glob("*/XYPT*"):
        table.write_text("".join(row.rpartition(",")[0] + "\n" for row in table.read_text().splitlines()[1:]))
    expected = [("clear", ["laser1"]), ("clear", ["laser1", "laser2"]), ("inspect", ["laser2"])]
    status, parts = gate(meltwatch, build, plate_model, tmp_path / "out")
    assert (status, by_place(parts.values())) == (3, expected)
    assert [laser["share"] for laser in parts[1]["lasers"]] == pytest.approx([0.5, 0.5], abs=0.01)

    second = shutil.copy(plate_model, tmp_path / "second.model")
    flags, log = ["--model", f"laser2={second}"], tmp_path / "log"
    with serving(meltwatch, tmp_path / "data", *flags, model=Path(f"laser1={plate_model}"), log=log) as service:
        replay = ["replay", "--rate", "0", "--name", "b", "--to", service.url, "--camera"]
        assert "only for laser1, laser2" in meltwatch.fails(*replay, "laser3", build / "laser1")
        both = [subprocess.Popen([meltwatch.binary, *replay, name, build / name]) for name in ("laser1", "laser2")]
        assert [process.wait() for process in both] == [0, 0]
        assert by_place(json.loads(service.get("/api/parts?build=b")[1])) == expected
        assert len(json.loads(service.get("/api/builds")[1])) == 1
        (alarm,) = listed(meltwatch, service.url, "alarms", "list")
        assert verdicts(json.loads(service.get("/api/parts?build=b")[1]))[alarm["place"]["part"]] == "inspect"

        def models() -> list[str]:
            return [model["id"] for model in json.loads(service.get("/api/status")[1])["camera_models"].values()]

        before = models()
        shutil.copy(MODEL, second)
        service.process.send_signal(signal.SIGHUP)
        until(lambda: models()[1] != before[1])
        assert models()[0] == before[0]

    # What one laser has not judged, the other cannot vouch for.
    (build / "laser2" / "L0004.npy").unlink()
    parts = gate(meltwatch, build, plate_model, tmp_path / "out")[1]
    assert [verdict for verdict, _ in by_place(parts.values())] == ["not_assessed", "not_assessed", "inspect"]


def test_a_weak_laser_is_named_and_one_without_a_camera_is_missed(
    meltwatch: Meltwatch, plate_model: Path, tmp_path: Path
) -> None:
    build = two_lasers(meltwatch, tmp_path, "[laser]\ndelivered = 0.92\n")
    layers = zip(vectors_of(build / "laser1"), vectors_of(build / "laser2", laser=2), strict=True)
    (tmp_path / "job").mkdir()
    (tmp_path / "job" / "job.cli").write_bytes(files.cli_text([first + second for first, second in layers]))
    for laser in ("laser1", "laser2"):
        as_production(build / laser, tmp_path / "job" / laser, is_gated=False)
    parts = gate(meltwatch, tmp_path / "job", plate_model, tmp_path / "out")[1]
    assert all(part["coverage"] > 0.99 and len(part["lasers"]) == 2 for part in parts.values())
    assert "The lasers differ: the pools of laser2 are 1" in (tmp_path / "out" / "report.html").read_text()

    for part in gate(meltwatch, tmp_path / "job" / "laser1", plate_model, tmp_path / "out")[1].values():
        assert (part["verdict"], part["coverage"]) == ("not_assessed", pytest.approx(0.5, abs=0.02))


def test_a_second_run_under_one_name_hides_nothing(
    meltwatch: Meltwatch, flawed: Path, plate_model: Path, tmp_path: Path
) -> None:
    with serving(meltwatch, tmp_path / "data", model=plate_model) as service:
        for build in (flawed, simulate(meltwatch, tmp_path, PLATE)):
            meltwatch.succeeds("replay", build, "--rate", "0", "--name", "b", "--to", service.url)
        builds = json.loads(service.get("/api/builds")[1])
        assert [(build["run"], build["layers"]) for build in builds] == [(2, 4), (1, 4)]
        found = [
            verdicts(json.loads(service.get(f"/api/parts?build=b{run}")[1]))[2] for run in ("&run=1", "&run=2", "")
        ]
        assert found == ["inspect", "clear", "clear"]
        assert "Run 1 has a report of its own, with 1 of its parts to inspect" in service.get("/report?build=b")[1]
        assert service.get("/report?build=b&run=3")[0] == 404
