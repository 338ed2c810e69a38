"""The decision for each part, from `score` and from the service, and what else they say of a build."""

import csv
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet
import pytest
from PIL import Image

from conftest import Meltwatch
from serving import MODEL, faulty_layer, listed, serving

LENIENT = "[fault]\nlong_frames = 100000\nsevere_frames = 100000\n"


def score(meltwatch: Meltwatch, build: Path, out: Path, *flags: str | Path, model: Path = MODEL) -> Any:
    return json.loads(meltwatch.succeeds("score", build, "--model", model, "--out", out, "--json", *flags).stdout)


def table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("numbered", [True, False])
def test_of_twelve_parts_exactly_the_two_faulty_ones_are_named(
    meltwatch: Meltwatch, twelve_parts: Path, plate_model: Path, tmp_path: Path, numbered: bool
) -> None:
    build = shutil.copytree(twelve_parts, tmp_path / "build")
    for commands in [] if numbered else build.glob("XYPT*"):
        rows = commands.read_text().splitlines()[1:]
        commands.write_text("".join(row.rpartition(",")[0] + "\n" for row in rows))
    result = score(meltwatch, build, tmp_path, model=plate_model)
    parts = table(tmp_path / "parts.csv")

    assert [part["inspect_rank"] for part in parts] == ["1", "2"] + [""] * 10
    middles = {
        int(part["part"]): [
            round((float(part[f"{axis}_min_mm"]) + float(part[f"{axis}_max_mm"])) / 22) for axis in "xy"
        ]
        for part in parts[:2]
    }
    # The scenario has them at (66, 55) and (22, 0) mm.
    assert middles == {4: [6, 5], 7: [2, 0]}
    assert {alarm["part"] for alarm in result["alarms"]} == {4, 7}
    assert sum(int(part["frames_scored"]) for part in parts) == result["frames_scored"]
    assert sum(int(part["events"]) for part in parts) == len(table(tmp_path / "events.csv"))
    assert [part["part"] for part in result["parts"]] == [int(part["part"]) for part in parts]


def test_the_service_says_what_score_says(
    meltwatch: Meltwatch, twelve_parts: Path, plate_model: Path, tmp_path: Path
) -> None:
    offline = score(meltwatch, twelve_parts, tmp_path, "--format", "parquet", model=plate_model)
    with serving(meltwatch, tmp_path / "data", log=tmp_path / "log", model=plate_model) as service:
        # The second time replaces the first, and must not double the totals.
        for _ in range(2):
            meltwatch.succeeds("replay", twelve_parts, "--rate", "0", "--name", "b", "--to", service.url)
        changes = listed(meltwatch, service.url, "alarms", "list", "--after", "0")
        events = listed(meltwatch, service.url, "events", "list")
        parts = json.loads(service.get("/api/parts?build=b")[1])
        notes = json.loads(service.get("/api/status")[1])["cameras"][0]["notes"]
        assert service.get("/api/parts?build=other")[0] == 404

    keys = ["kind", "severity", "diagnosis", "message"]
    alarms = list({change["id"]: [change[key] for key in keys] for change in changes}.values())
    assert alarms == 2 * [[alarm[key] for key in keys] for alarm in offline["alarms"]]
    for name, live, keys in [
        ("events", events[: len(events) // 2], ["first_frame", "diagnosis", "duration_ms", "length_mm"]),
        ("parts", parts, ["part", "inspect_rank", "frames_scored", "events", "faults", "flagged_mm"]),
    ]:
        rows = pyarrow.parquet.read_table(tmp_path / f"{name}.parquet").to_pylist()
        for key in keys:
            assert [entry[key] for entry in live] == pytest.approx([row[key] for row in rows]), key
    assert [note["message"] for note in notes] == [note["message"] for note in offline["notes"]]
    warnings = sum(note["warning"] for note in notes)
    assert (tmp_path / "log").read_text().count("unlike training") == 2 * warnings


def test_a_policy_decides_in_score_the_service_and_its_report(meltwatch: Meltwatch, tmp_path: Path) -> None:
    build, policy = faulty_layer(meltwatch, tmp_path), tmp_path / "policy.toml"
    printed = meltwatch.succeeds("score", build, "--model", MODEL, "--out", tmp_path).stdout
    assert "1 would have been raised" in printed
    assert "1 to inspect" in printed
    policy.write_text(LENIENT)
    lenient = score(meltwatch, build, tmp_path, "--policy", policy)
    assert (lenient["alarms"], lenient["parts"][0]["faults"]) == ([], 0)

    with serving(meltwatch, tmp_path / "data", "--policy", policy) as service:
        meltwatch.succeeds("replay", build, "--rate", "0", "--name", "b", "--to", service.url)
        assert '"long_frames":100000' in service.get("/report?build=b")[1]
    report: list[str | Path] = ["report", "--data", tmp_path / "data", "--build", "b", "--out", tmp_path / "b.html"]
    for flags in ([], ["--policy", str(policy)]):
        meltwatch.succeeds(*report, *flags)
        assert ('"long_frames":100000' in (tmp_path / "b.html").read_text()) == bool(flags)

    policy.write_text("[fault]\nlong = 1\n")
    assert "policy.toml" in meltwatch.fails("score", build, "--model", MODEL, "--out", tmp_path, "--policy", policy)


def test_frames_compressed_with_loss_get_a_warning(meltwatch: Meltwatch, tmp_path: Path) -> None:
    frames = np.load(next(faulty_layer(meltwatch, tmp_path).glob("*.npy")))[:60]
    for suffix in ("png", "jpg"):
        (build := tmp_path / suffix).mkdir()
        for index, frame in enumerate(frames):
            Image.fromarray(frame).save(build / f"frame{index}.{suffix}")
        inspected = json.loads(meltwatch.succeeds("inspect", build, "--model", MODEL, "--json").stdout)
        for result in (inspected, score(meltwatch, build, tmp_path)):
            assert ("lossy" in [note["topic"] for note in result["notes"]]) == (suffix == "jpg")
        assert ("compressed with loss" in (tmp_path / "report.html").read_text()) == (suffix == "jpg")


def test_the_simulators_measured_channels_are_aligned(meltwatch: Meltwatch, tmp_path: Path) -> None:
    meltwatch.succeeds("simulate", tmp_path, "--scenario", "sound", "--layers", "2", "--measured")
    layers = json.loads(meltwatch.succeeds("inspect", tmp_path, "--quick", "--strict", "--json").stdout)["layers"]
    for layer in layers:
        (fit,) = layer["recordings"][0]["measured"]
        assert fit["channels"] == ["power", "position", "photodiode"]
        # The recorder starts 2.37 ms early, and the laser switches only at frames, 0.1 ms apart.
        assert 2.37 <= fit["offset_ms"] < 2.47

    shutil.copy(tmp_path / "DAQ_L0001.csv", tmp_path / "DAQ_L0002.csv")
    assert "matched for 1 of 2 files" in meltwatch.succeeds("inspect", tmp_path, "--quick").stdout
    assert "DAQ_L0002.csv" in meltwatch.fails("inspect", tmp_path, "--quick", "--strict")
