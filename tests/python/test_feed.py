"""`feed` and `replay` as processes: against `score`, through restarts of the service, and behind a GenTL producer."""

import csv
import json
import signal
import sqlite3
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

import genicam  # type: ignore[import-untyped, unused-ignore]
import numpy as np
import pytest
from harvesters.util.pfnc import Dictionary  # type: ignore[import-untyped, unused-ignore]

from conftest import Meltwatch
from serving import ROOT, running, serving, until

MODEL = ROOT / "models/demo.model"


@pytest.fixture(scope="module")
def build(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    path = tmp_path_factory.mktemp("feed") / "build"
    meltwatch.succeeds("simulate", path, "--scenario", "faulty", "--layers", "2")
    return path


def stacks(build: Path) -> list[Any]:
    return [np.load(path) for path in sorted(build.glob("*.npy"))]


def verdicts(table: Path) -> list[list[float]]:
    """The six columns that `windows.csv` and `--verdicts` share."""
    with table.open() as file:
        return [[float(np.float32(cell)) for cell in row[:6]] for row in list(csv.reader(file))[1:]]


def layer_counts(data: Path) -> list[tuple[int, int, int]]:
    """Each layer of the journal, with the frames that arrived and those that are missing."""
    with closing(sqlite3.connect(f"file:{data}/journal.sqlite?mode=ro", uri=True)) as db:
        layers = [json.loads(body)["summary"] for (body,) in db.execute("SELECT body FROM layers")]
    arrived = ("scored", "dark", "unscored")
    return [(layer["layer"], sum(map(layer["counts"].get, arrived)), layer["counts"]["missing"]) for layer in layers]


def feed(meltwatch: Meltwatch, url: str, frames: bytes, *flags: str | Path) -> subprocess.CompletedProcess[bytes]:
    command: list[str | Path] = [meltwatch.binary, "feed", "--pace", "recording", "--json", "--to", url, *flags]
    size = [] if "--size" in flags else ["--size", "120x120"]
    return subprocess.run([*command, *size], input=frames, capture_output=True, timeout=300, check=False)


def report(done: subprocess.CompletedProcess[bytes]) -> Any:
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


@contextmanager
def feeding(meltwatch: Meltwatch, url: str, *flags: str | Path) -> Iterator[tuple[subprocess.Popen[bytes], IO[bytes]]]:
    command: list[str | Path] = [meltwatch.binary, "feed", "--size", "120x120", "--json", "--to", url, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            assert process.stdin
            yield process, process.stdin
        finally:
            process.kill()


@contextmanager
def serving_again(meltwatch: Meltwatch, data: Path, url: str) -> Iterator[subprocess.Popen[str]]:
    ports = ["--listen", url.removeprefix("http://"), "--http", "127.0.0.1:0"]
    with running(meltwatch.binary, "serve", "--model", MODEL, "--data", data, *ports) as process:
        yield process


def has_events(meltwatch: Meltwatch, url: str, after: int = 0) -> bool:
    return bool(meltwatch.run("events", "list", "--after", str(after), "--to", url).stdout)


def test_feed_gives_the_verdicts_of_score_and_the_fields_of_replay(
    meltwatch: Meltwatch, build: Path, tmp_path: Path
) -> None:
    meltwatch.windows(build, MODEL, tmp_path / "scored")
    expected, layers = verdicts(tmp_path / "scored/windows.csv"), stacks(build)
    frames = [(layer, index, frame) for layer, stack in enumerate(layers, 1) for index, frame in enumerate(stack)]
    # GigE Vision's block ID leaves out 0. Ten kilohertz, and eight seconds of recoating.
    gige = [
        struct.pack(">H6xQ", (65_000 + n) % 65_535 + 1, 100 * n + 8_000_000 * layer) + frame.tobytes()
        for n, (layer, _, frame) in enumerate(frames)
    ]
    told = [struct.pack("<QQI", index, 100_000 * index, layer) + frame.tobytes() for layer, index, frame in frames]
    forms = [
        ([stack.tobytes() for stack in layers], []),
        (gige, ["--record", "counter:u16be,skip:6,time_us:u64be", "--counter-range", "1-65535"]),
        (told, ["--record"]),
    ]
    with serving(meltwatch, tmp_path / "data") as service:
        for pieces, flags in forms:
            table = tmp_path / "verdicts.csv"
            fed = feed(meltwatch, service.url, b"".join(pieces), *flags, "--commands", build, "--verdicts", table)
            assert (report(fed)["frames_sent"], report(fed)["frames_missing"]) == (len(frames), 0)
            assert verdicts(table) == expected, flags
            assert not fed.stderr
        replayed = meltwatch.succeeds("replay", build, "--layers", "1", "--rate", "0", "--json", "--to", service.url)
    assert report(fed).keys() == json.loads(replayed.stdout).keys()


def pack(levels: Any, name: str) -> bytes:
    bits = int(name[4:6])
    if name.endswith("Packed"):
        first, second, low = levels[0::2], levels[1::2], bits - 8
        middle = first % 2**low | second % 2**low << 4
        return bytes(np.stack([first >> low, middle, second >> low], axis=1).astype(np.uint8).tobytes())
    each_bit = np.unpackbits(levels.astype("<u2").view(np.uint8), bitorder="little").reshape(-1, 16)
    return np.packbits(each_bit[:, :bits], bitorder="little").tobytes()


@pytest.mark.parametrize("bits", [10, 12])
def test_packed_formats_give_the_verdicts_of_plain_ones(meltwatch: Meltwatch, tmp_path: Path, bits: int) -> None:
    (tmp_path / "deep.toml").write_text(f"layers = 1\ncamera.bits = {bits}\n")
    meltwatch.succeeds("simulate", tmp_path / "deep", "--scenario", tmp_path / "deep.toml")
    model = meltwatch.train(tmp_path / "deep", tmp_path / "deep.model")
    levels = stacks(tmp_path / "deep")[0][:300].reshape(-1)
    ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--json"]
    serve: list[str | Path] = ["serve", "--model", model, "--data", tmp_path / "data", *ports]
    with running(meltwatch.binary, *serve, stdout=subprocess.PIPE) as service:
        assert service.stdout
        url, table = json.loads(service.stdout.readline())["grpc"], tmp_path / "verdicts.csv"
        flags: list[str | Path] = ["--layer-end", "never", "--verdicts", table]
        report(feed(meltwatch, url, levels.tobytes(), "--format", f"mono{bits}", *flags))
        expected = verdicts(table)
        assert len(expected) > 40
        for name in [f"Mono{bits}p", f"Mono{bits}Packed"]:
            packed = pack(levels, name)
            # GenICam's own library agrees that these bytes are those levels.
            assert np.array_equal(Dictionary.get_proxy(name).expand(np.frombuffer(packed, np.uint8)), levels)
            report(feed(meltwatch, url, packed, "--format", name, *flags))
            assert verdicts(table) == expected, name


def test_a_pause_ends_a_layer_and_a_signal_the_stream(meltwatch: Meltwatch, build: Path, tmp_path: Path) -> None:
    frames, data = stacks(build)[0], tmp_path / "data"
    with serving(meltwatch, data) as service, feeding(meltwatch, service.url, "--first-layer", "7") as (process, pipe):
        for layers, count in enumerate([40, 25], start=1):
            pipe.write(frames[:count].tobytes())
            until(lambda: len(layer_counts(data)) == layers)  # noqa: B023
        process.terminate()
        assert process.wait(60) == 0
    assert layer_counts(data) == [(7, 40, 0), (8, 25, 0)]


def test_what_cannot_be_fed_is_named(meltwatch: Meltwatch, build: Path, tmp_path: Path) -> None:
    frames = stacks(build)[0][:20].tobytes()
    (tmp_path / "XYPT_L0001.csv").write_text("no commands\n")
    cases: list[tuple[bytes, list[str | Path], str]] = [
        (frames + b"123", [], "ended after 20 frames and 3 bytes"),
        (b"", [], "there are no frames"),
        (frames, ["--size", "64x64"], "64×64"),  # noqa: RUF001
        (frames, ["--size", "0x64"], "0×64"),  # noqa: RUF001
        (frames, ["--format", "rgb8"], "the formats are mono8, mono10, mono10p"),
        (frames, ["--commands", tmp_path / "XYPT_L0001.csv"], "XYPT_L0001.csv"),
        (frames, ["--record", "--layer-end", "100"], "contradicts"),
        (b"\xff" * 14_404, ["--record", "power_w:f32"], "frame 0 of the input"),
    ]
    with serving(meltwatch, tmp_path / "data") as service:
        for given, flags, cause in cases:
            done = feed(meltwatch, service.url, given, *flags)
            assert done.returncode in (1, 2)
            assert cause in done.stderr.decode()
    assert layer_counts(tmp_path / "data") == [(1, 20, 0)], "the frames before a bad end are judged"


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_replay_outlives_the_service(meltwatch: Meltwatch, build: Path, tmp_path: Path, stop: signal.Signals) -> None:
    data, table = tmp_path / "data", tmp_path / "verdicts.csv"
    with serving(meltwatch, data) as service:
        flags: list[str | Path] = ["--rate", "2000", "--json", "--verdicts", table, "--to", service.url]
        with running(meltwatch.binary, "replay", build, *flags, stdout=subprocess.PIPE) as replay:
            until(lambda: has_events(meltwatch, service.url))
            service.process.send_signal(stop)
            service.process.wait()
            with serving_again(meltwatch, data, service.url):
                played = json.loads(replay.communicate(timeout=300)[0])
    lengths = [len(stack) for stack in stacks(build)]
    assert (played["reconnections"], played["frames_lost"], played["frames_sent"]) == (1, 0, sum(lengths))
    assert layer_counts(data) == [(layer, length, 0) for layer, length in enumerate(lengths, 1)]
    windows = [(row[0], row[2]) for row in verdicts(table)]
    assert windows == sorted(set(windows))


def test_a_live_camera_is_not_held_up_by_a_long_outage_and_its_loss_is_counted(
    meltwatch: Meltwatch, build: Path, tmp_path: Path
) -> None:
    frames, data = stacks(build)[0][:3000], tmp_path / "data"
    flags = ["--pace", "live", "--buffer-mb", "16", "--layer-end", str(len(frames))]
    with serving(meltwatch, data) as service, feeding(meltwatch, service.url, *flags) as (process, pipe):
        pipe.write(frames.tobytes())
        until(lambda: layer_counts(data))
        service.process.kill()
        service.process.wait()
        for _ in range(5):
            pipe.write(frames.tobytes())
        time.sleep(0.2)
        with serving_again(meltwatch, data, service.url):
            fed = json.loads(process.communicate(timeout=300)[0])
    layers = layer_counts(data)
    assert [(layer, arrived + missing) for layer, arrived, missing in layers] == [(n, 3000) for n in range(1, 7)]
    assert fed["frames_lost"] == fed["frames_missing"] == sum(missing for _, _, missing in layers) > 0


def test_a_service_that_stays_away_is_an_error(meltwatch: Meltwatch, build: Path, tmp_path: Path) -> None:
    with (
        serving(meltwatch, tmp_path / "data") as service,
        feeding(meltwatch, service.url, "--retry-for", "1s") as (process, pipe),
    ):
        pipe.write(stacks(build)[0][:20].tobytes())
        until(lambda: layer_counts(tmp_path / "data"))
        service.process.kill()
        assert process.wait(60) == 1


def test_the_gentl_example_streams_the_simulators_frames(meltwatch: Meltwatch, tmp_path: Path) -> None:
    producer = Path(genicam.__file__).with_name("viky.cti")
    example: list[str | Path] = [ROOT / "docs/examples/gentl.py", producer, "--meltwatch", meltwatch.binary]
    with serving(meltwatch, tmp_path / "data") as service:
        flags = ["--buffers", "8", "--frames", "60", "--", "--camera", "coaxial", "--json", "--to", service.url]
        done = subprocess.run([sys.executable, *example, *flags], capture_output=True, timeout=120, check=False)
    fed = report(done)
    assert fed["frames_sent"] == fed["frames_scored"] + fed["frames_dark"] + fed["frames_unscored"] == 60
    assert fed["camera"] == "coaxial"


def test_a_short_soak_loses_no_alarm_and_counts_each_frame_once(meltwatch: Meltwatch) -> None:
    flags: list[str | Path] = ["--binary", meltwatch.binary, "--service-kills", "8", "--broker-kills", "2"]
    command = [sys.executable, ROOT / "scripts/soak_restarts.py", *flags]
    result = report(subprocess.run(command, capture_output=True, timeout=600, check=False))
    assert result["alarm_changes"] > 5
    assert result["reconnections"] > 0
