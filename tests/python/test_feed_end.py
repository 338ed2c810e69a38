"""Frames that break off give no all-clear, and frames that come to a proper end do."""

import json
import shutil
import struct
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from conftest import Meltwatch
from serving import Service, listed, serving, until
from test_feed import feeding
from test_verdicts import PLATE, simulate

Y, X = np.mgrid[-60:60, -60:60]
POOL = (250 * np.exp(-(X**2 + Y**2) / 100)).astype(np.uint8).tobytes()
# A frozen picture is the quickest way to an alarm.
FROZEN = POOL * 45
TOLD = b"".join(struct.pack("<QQI", index, 100_000 * index, 1) + POOL for index in range(45))


@pytest.fixture(scope="module")
def plate(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    return simulate(meltwatch, tmp_path_factory.mktemp("plate"), PLATE.replace("layers = 4", "layers = 2"))


@pytest.fixture
def service(meltwatch: Meltwatch, tmp_path: Path) -> Iterator[Service]:
    with serving(meltwatch, tmp_path / "data") as service:
        yield service


def standing(meltwatch: Meltwatch, service: Service) -> dict[str, str]:
    """The message of each kind of alarm that has not cleared."""
    alarms = listed(meltwatch, service.url, "alarms", "list")
    return {alarm["kind"]: alarm["message"] for alarm in alarms if not alarm["cleared_at"]}


def camera(service: Service) -> Any:
    return next(iter(json.loads(service.get("/api/status")[1])["cameras"]), {})


def fed(meltwatch: Meltwatch, service: Service, frames: bytes, *flags: str | Path) -> tuple[int, str]:
    command: list[str | Path] = [meltwatch.binary, "feed", "--size", "120x120", "--name", "b", "--to", service.url]
    done = subprocess.run([*command, *flags], input=frames, capture_output=True, timeout=300, check=False)
    return done.returncode, done.stderr.decode()


@pytest.mark.parametrize(
    ("frames", "flags", "cause"),
    [
        (FROZEN, ["--layer-end", "30s"], "within layer 1, after 45 frames"),
        (FROZEN, ["--layer-end", "never"], "within layer 1, after 45 frames"),
        (TOLD, ["--record"], "within layer 1, after 45 frames"),
        (FROZEN, ["--layer-end", "40", "--pace", "recording"], "within layer 2, after 5 of its 40 frames"),
        (FROZEN + b"123", ["--layer-end", "45", "--pace", "recording"], "after 45 frames and 3 bytes"),
    ],
    ids=["before a pause", "one layer", "told layers", "counted layers", "within a frame"],
)
def test_an_end_within_a_layer_fails_and_leaves_alarms_standing(
    meltwatch: Meltwatch, service: Service, frames: bytes, flags: list[str], cause: str
) -> None:
    status, said = fed(meltwatch, service, frames, *flags)
    assert (status, cause in said) == (1, True), said
    alarms = standing(meltwatch, service)
    assert "frozen_camera" in alarms
    assert cause in alarms["silent_camera"]
    assert camera(service)["state"] == "disconnected"

    # Nor does a camera's program that starts again and fails at once clear anything.
    assert fed(meltwatch, service, b"")[0] == 1
    assert standing(meltwatch, service).keys() == alarms.keys()


@pytest.mark.parametrize(
    ("frames", "flags", "pause_s"),
    [
        (FROZEN, [], 3),
        (TOLD, ["--record"], 3),
        (FROZEN, ["--layer-end", "45"], 0),
        (TOLD, ["--record", "--pace=recording"], 0),
    ],
    ids=["after a pause", "told layers", "counted layers", "a recording"],
)
def test_a_proper_end_clears_them(
    meltwatch: Meltwatch, service: Service, frames: bytes, flags: list[str], pause_s: int
) -> None:
    with feeding(meltwatch, service.url, *flags) as (process, pipe):
        pipe.write(frames)
        until(lambda: "frozen_camera" in standing(meltwatch, service))
        time.sleep(pause_s)
        pipe.close()
        assert process.wait(60) == 0
    assert (standing(meltwatch, service), camera(service)["state"]) == ({}, "finished")


def test_a_signal_within_a_layer_is_no_failure_but_clears_nothing(meltwatch: Meltwatch, service: Service) -> None:
    with feeding(meltwatch, service.url, "--layer-end", "100") as (process, pipe):
        pipe.write(FROZEN)
        until(lambda: "frozen_camera" in standing(meltwatch, service))
        process.terminate()
        pipe.close()
        assert process.wait(60) == 0
    alarms = standing(meltwatch, service)
    assert ("frozen_camera" in alarms, "silent_camera" in alarms) == (True, False)


@pytest.mark.parametrize("how", ["whole", "cut", "stalled", "killed", "unreadable"])
def test_no_part_is_clear_after_a_layer_that_was_cut_short(
    meltwatch: Meltwatch, plate: Path, plate_model: Path, tmp_path: Path, how: str
) -> None:
    first, last = (np.load(file) for file in sorted(plate.glob("L*.npy")))
    frames = first.tobytes() + last[: len(last) if how == "whole" else len(last) * 3 // 4].tobytes()
    flags: list[str | Path] = ["--commands", plate, "--pace", "recording", "--name", "b"]
    with serving(meltwatch, tmp_path / "data", model=plate_model) as service:
        if how == "unreadable":
            copy = shutil.copytree(plate, tmp_path / "b")
            spoilt = max(copy.glob("L*.npy"))
            spoilt.write_bytes(spoilt.read_bytes()[: last.nbytes * 3 // 4])
            meltwatch.fails("replay", copy, "--rate", "0", "--strict", "--to", service.url)
        else:
            more = {"stalled": ["--layer-end", "500ms"], "killed": ["--retry-for", "0s"]}.get(how, [])
            with feeding(meltwatch, service.url, *flags, *more) as (process, pipe):
                pipe.write(frames[: first.nbytes])
                until(lambda: camera(service).get("parts_clear"))
                pipe.write(frames[first.nbytes :])
                until(lambda: camera(service)["layer"] == 2)
                time.sleep(1.5 * (how == "stalled"))
                (process.kill if how == "killed" else pipe.close)()
                assert process.wait(60) == {"whole": 0, "killed": -9}.get(how, 1)
        until(lambda: camera(service)["state"] in ("finished", "disconnected"))
        verdict = "clear" if how == "whole" else "not_assessed"
        assert camera(service)[f"parts_{verdict}"] == [1, 2]
        assert [part["verdict"] for part in json.loads(service.get("/api/parts?build=b")[1])] == [verdict] * 2


def test_a_live_camera_that_ends_before_the_last_commanded_layer_has_failed(
    meltwatch: Meltwatch, plate: Path, service: Service
) -> None:
    frames = np.load(min(plate.glob("L*.npy"))).tobytes()
    status, said = fed(meltwatch, service, frames, "--commands", plate, "--layer-end", "commands")
    assert (status, "ended before layer 2" in said) == (1, True), said
    assert "silent_camera" in standing(meltwatch, service)
