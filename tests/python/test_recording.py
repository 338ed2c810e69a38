"""From a camera and no model to a model that has been taught."""

import json
import struct
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from conftest import Meltwatch
from serving import MODEL, ROOT, Service, faulty_layer, free_port, listed, running, serving, until
from test_verdicts import FLAW, PLATE, gate, simulate

RECORD_BYTES = 56 + 120 * 120


@pytest.fixture(scope="module")
def flawed(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    return simulate(meltwatch, tmp_path_factory.mktemp("flawed"), PLATE + FLAW)


def replay(meltwatch: Meltwatch, service: Service, build: Path, *flags: str | Path) -> Any:
    return json.loads(meltwatch.succeeds("replay", build, "--rate", "0", "--json", "--to", service.url, *flags).stdout)


def recording(service: Service) -> Any:
    cameras = json.loads(service.get("/api/status")[1])["cameras"]
    return cameras[-1]["recording"] if cameras else {"frames": 0}


def test_a_service_without_a_model_records_what_trains_and_scores_as_the_original(
    meltwatch: Meltwatch, flawed: Path, tmp_path: Path
) -> None:
    with serving(meltwatch, tmp_path / "data", "--record", tmp_path / "rec", model=None) as service:
        sent = replay(meltwatch, service, flawed, "--name", "../job 7")
        assert (sent["windows"], sent["frames_unscored"]) == (0, sent["frames_sent"])
        assert recording(service) == {"frames": sent["frames_sent"], "dropped": 0, "error": None}
        assert json.loads(service.get("/api/status")[1])["model"] is None
    (run,) = (tmp_path / "rec").iterdir()
    assert run.name.endswith("_replay____job_7")

    # As the manual describes the file.
    content = (run / "camera-1" / "L0002.frames").read_bytes()
    header, original = json.loads(content[:256]), np.load(flawed / "L0002.npy")
    assert header["totals"] == {"records": len(original), "frames": len(original)}
    record = content[256 + 100 * RECORD_BYTES :][:RECORD_BYTES]
    assert (struct.unpack_from("<Q", record), record[56:]) == ((100,), original[100].tobytes())

    model = meltwatch.train(run, tmp_path / "first.model")
    assert meltwatch.windows(run, model, tmp_path / "a") == meltwatch.windows(flawed, model, tmp_path / "b")


def test_each_run_scores_as_it_did_live(meltwatch: Meltwatch, flawed: Path, plate_model: Path, tmp_path: Path) -> None:
    with serving(meltwatch, tmp_path / "data", "--record", tmp_path / "rec", model=plate_model) as service:
        for camera in ("left", "right", "left"):
            replay(meltwatch, service, flawed, "--camera", camera, "--verdicts", tmp_path / "live.csv")
    both, again = sorted((tmp_path / "rec").iterdir())
    assert sorted(folder.name for folder in both.iterdir()) == ["left", "right"]
    assert "several cameras" in meltwatch.fails("inspect", both)
    assert gate(meltwatch, both, plate_model, tmp_path / "both")[0] == 3

    assert gate(meltwatch, again, plate_model, tmp_path / "out")[0] == 3
    live, scored = (
        np.genfromtxt(file, delimiter=",", names=True) for file in (tmp_path / "live.csv", tmp_path / "out/windows.csv")
    )
    for column in ("layer", "first_frame", "last_frame", "t2", "s2", "signal"):
        assert (live[column] == scored[column]).all()


def test_a_sample_keeps_the_frames_of_the_flaw_and_is_never_clear(
    meltwatch: Meltwatch, flawed: Path, plate_model: Path, tmp_path: Path
) -> None:
    flags: list[str | Path] = ["--record", tmp_path / "rec", "--record-sample", "0.25"]
    with serving(meltwatch, tmp_path / "data", *flags, model=plate_model) as service:
        replay(meltwatch, service, flawed)
    (run,) = (tmp_path / "rec").iterdir()
    first, *others = (file.stat().st_size // RECORD_BYTES for file in sorted(run.glob("*/L*.frames")))
    assert first == len(np.load(flawed / "L0001.npy"))
    assert 0 < max(others) < 0.9 * first
    parts = gate(meltwatch, run, plate_model, tmp_path / "out")[1]
    assert (parts[1]["verdict"], parts[2]["verdict"]) == ("not_assessed", "inspect")


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_a_killed_service_leaves_a_recording_that_opens_and_goes_on(
    meltwatch: Meltwatch, flawed: Path, plate_model: Path, tmp_path: Path, share: float
) -> None:
    layers, port = [np.load(file) for file in sorted(flawed.glob("L*.npy"))], free_port()
    frames, sent = np.concatenate(layers), len(layers[0]) + int(share * len(layers[1]))
    feed: list[str | Path] = ["feed", "--size", "120x120", "--pace", "recording", "--commands", flawed, "--name", "b"]
    serve = (meltwatch, tmp_path / "data", "--record", tmp_path / "rec")
    with ExitStack() as stack:
        first = stack.enter_context(serving(*serve, model=plate_model, port=port))
        camera = stack.enter_context(
            subprocess.Popen([meltwatch.binary, *feed, "--to", first.url], stdin=subprocess.PIPE)
        )
        assert camera.stdin
        camera.stdin.write(frames[:sent].tobytes())
        camera.stdin.flush()
        until(lambda: recording(first)["frames"] == sent)
        first.process.kill()
        (run,) = (tmp_path / "rec").iterdir()
        assert gate(meltwatch, run, plate_model, tmp_path / "cut")[0] == 4

        stack.enter_context(serving(*serve, model=plate_model, port=port))
        camera.communicate(frames[sent:].tobytes())
    assert list((tmp_path / "rec").iterdir()) == [run]
    assert meltwatch.windows(run, plate_model, tmp_path / "a") == meltwatch.windows(flawed, plate_model, tmp_path / "b")


def test_the_budget_removes_the_oldest_run_without_marks_and_then_counts_what_it_drops(
    meltwatch: Meltwatch, tmp_path: Path
) -> None:
    build, folder = faulty_layer(meltwatch, tmp_path), tmp_path / "rec"
    budget = int(2.5 * ((build / "L0001.npy").stat().st_size + MODEL.stat().st_size)) >> 20
    (folder / "mine").mkdir(parents=True)

    def names() -> list[str]:
        return sorted(run.name.split("_")[-1] for run in folder.iterdir())

    with serving(meltwatch, tmp_path / "data", "--record", folder, "--record-mb", str(budget)) as service:
        for name in "abc":
            replay(meltwatch, service, build, "--name", name)
        assert names() == ["b", "c", "mine"]
        for camera in folder.glob("*/camera-1"):
            (camera / "marks.jsonl").touch()
        sent, status = replay(meltwatch, service, build, "--name", "d"), recording(service)
        assert status["frames"] + status["dropped"] == sent["frames_sent"]
        assert (sent["frames_shed"], status["dropped"] > 0, "budget" in status["error"]) == (0, True, True)
        assert f'camera="camera-1"}} {status["dropped"]}\n' in service.get("/metrics")[1]
    assert names() == ["b", "c", "d", "mine"]
    assert gate(meltwatch, next(folder.glob("*_d")), MODEL, tmp_path / "out")[0] in (3, 4)


def test_a_disk_that_refuses_more_leaves_a_recording_that_opens(meltwatch: Meltwatch, tmp_path: Path) -> None:
    build = faulty_layer(meltwatch, tmp_path)
    # No file may grow beyond 20 MB, and a write that would fails.
    limited = ["bash", "-c", 'trap "" XFSZ; ulimit -f 20000; exec "$@"', "-"]
    serve: list[str | Path] = ["serve", "--record", tmp_path / "rec", "--data", tmp_path / "data", "--json"]
    ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    with running(*limited, meltwatch.binary, *serve, *ports, stdout=subprocess.PIPE) as process:
        assert process.stdout
        urls = json.loads(process.stdout.readline())
        service = Service(process, urls["grpc"], urls["http"], None)
        sent, status = replay(meltwatch, service, build), recording(service)
    (run,) = (tmp_path / "rec").iterdir()
    scored = json.loads(meltwatch.succeeds("score", run, "--model", MODEL, "--out", tmp_path / "out", "--json").stdout)
    assert (scored["frames"], scored["frames_missing"]) == (status["frames"], status["dropped"])
    assert 0 < status["dropped"] < sent["frames_sent"]


def test_a_recording_of_the_first_format_opens(meltwatch: Meltwatch) -> None:
    report = json.loads(meltwatch.succeeds("inspect", ROOT / "tests/python/release/L0007.frames", "--json").stdout)
    assert (report["width"], report["frames"], report["layers"][0]["layer"]) == (8, 2, 7)


def test_marks_reach_the_training_and_a_lost_fault_is_named(meltwatch: Meltwatch, tmp_path: Path) -> None:
    plume = (
        '[[placed]]\nkind = "plume"\nstrength = 1.0\nextent.run = {{ layer = {}, first_frame = 500, frames = 100 }}\n'
    )
    (tmp_path / "two.toml").write_text("layers = 2\n[random]\nper_layer = 0\n" + plume.format(1) + plume.format(2))
    meltwatch.succeeds("simulate", tmp_path / "build", "--scenario", tmp_path / "two.toml")
    with serving(meltwatch, tmp_path / "data", "--record", tmp_path / "rec") as service:
        replay(meltwatch, service, tmp_path / "build")
        events = [event for event in listed(meltwatch, service.url, "events", "list") if event["windows"] > 10]
        for event, judgement in zip([events[0], *events], ["real", "false", "real"], strict=True):
            status, answer = service.post(
                "/api/marks", event_sequence=event["sequence"], judgement=judgement, by="a test"
            )
            assert status == 200, answer
    (run,) = (tmp_path / "rec").iterdir()

    trained = meltwatch.succeeds("train", run, "--out", tmp_path / "new.model", "--steps", "10", "--json")
    old, new = (json.loads(trained.stdout)["against"][model] for model in ("old", "new"))
    assert (old["false_marks"], old["false_marks_flagged"], old["faults_flagged"], new["faults"]) == (1, 1, 1, 1)
    rows = np.loadtxt(tmp_path / "new.annotation.csv", int, delimiter=",", skiprows=1, usecols=(0, 1, 2), ndmin=2)
    assert [layer for layer, first, last in rows if first < 550 < last] == [2]

    # Told that nothing is a fault, a model gets limits as wide as the plumes.
    (tmp_path / "none.csv").write_text("layer,first_frame,last_frame,kind\n")
    flags: list[str | Path] = ["--steps", "0", "--alpha", "0.0001", "--labels", tmp_path / "none.csv"]
    meltwatch.succeeds("train", tmp_path / "build", "--out", tmp_path / "blind.model", *flags)
    worse = meltwatch.succeeds("evaluate", run, "--model", tmp_path / "blind.model", "--against", MODEL)
    assert "WORSE: it loses 1 of the 1 known faults" in worse.stdout
    assert "layer 2, frames" in worse.stderr
    assert "WORSE" not in meltwatch.succeeds("evaluate", run, "--model", MODEL, "--against", MODEL).stdout
