#!/usr/bin/env python3
"""Times `score` and the service on a simulated build, and then plays live cameras.

Another build of the program, with a model of its own, is timed in turns with this one. The senders share the cores
with the service. Everything runs on loopback, in a temporary folder, and stops by itself.
"""

import argparse
import json
import math
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DEMO_MODEL = Path(__file__).resolve().parents[1] / "models/demo.model"
LAYERS, FRAMES = 16, 64_000
# How many cameras, at what rate.
CAMERAS = (1, 20_000), (2, 10_000), (2, 20_000)


@dataclass(frozen=True)
class Program:
    binary: Path
    model: Path

    def run(self, *args: object) -> dict[str, Any]:
        command = [str(it) for it in (self.binary, *args, "--json")]
        return dict(json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL)))

    @contextmanager
    def serving(self, folder: Path) -> Iterator[str]:
        """Gives the address of a service with a new journal."""
        data, free = tempfile.mkdtemp(dir=folder), "127.0.0.1:0"
        flags = ["--model", str(self.model), "--data", data, "--listen", free, "--http", free, "--json"]
        with subprocess.Popen([self.binary, "serve", *flags], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as it:
            try:
                assert it.stdout
                yield json.loads(it.stdout.readline())["grpc"]
            finally:
                it.terminate()

    def rates(self, build: Path) -> list[float]:
        """The frames a second of `score` and of the service."""
        scored = self.run("score", build, "--model", self.model, "--out", build.parent / "out")
        with self.serving(build.parent) as url:
            served = self.run("replay", build, "--to", url, "--rate", 0, "--repeat", 2)
        return [scored["frames_per_second"], served["frames_per_second"]]

    def live(self, build: Path, cameras: int, rate_hz: int, seconds: float) -> str:
        flags = ["--rate", rate_hz, "--repeat", math.ceil(seconds * rate_hz / FRAMES)]
        with self.serving(build.parent) as url, ThreadPoolExecutor(cameras) as pool:
            names = [f"machine-{number}" for number in range(cameras)]
            reports = list(pool.map(lambda it: self.run("replay", build, "--to", url, "--machine", it, *flags), names))
        shed, sent = (sum(report[key] for report in reports) for key in ("frames_shed", "frames_sent"))
        median, tail = (max(report[f"latency_{key}_ms"] for report in reports) for key in ("p50", "p99"))
        return f"{shed} of {sent} frames shed, median {median:.1f} ms, 99th percentile {tail:.1f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the meltwatch binary")
    parser.add_argument("--against", nargs=2, type=Path, metavar=("BINARY", "MODEL"), help="another, and its model")
    parser.add_argument("--turns", type=int, default=9, help="how often to time each")
    parser.add_argument("--seconds", type=float, default=60, help="how long live cameras play; 0 leaves them out")
    arguments = parser.parse_args()

    programs = [Program(arguments.binary, DEMO_MODEL), *([Program(*arguments.against)] if arguments.against else [])]
    with tempfile.TemporaryDirectory() as name:
        build = Path(name) / "sound"
        programs[0].run("simulate", build, "--scenario", "sound", "--layers", LAYERS)
        turns = [[program.rates(build) for program in programs] for _ in range(arguments.turns)]
        for at, what in enumerate(("score", "service") if turns else ()):
            medians = (statistics.median(turn[it][at] for turn in turns) for it in range(len(programs)))
            print(f"{what}: {' against '.join(f'{rate:.0f}' for rate in medians)} frames/s", flush=True)
            if arguments.against:
                ratios = [own[at] / other[at] for own, other in turns]
                print(f"  ratio {statistics.median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")
        for cameras, rate_hz in CAMERAS if arguments.seconds else ():
            for program in programs:
                outcome = program.live(build, cameras, rate_hz, arguments.seconds)
                print(f"{cameras} at {rate_hz} Hz, {program.binary}: {outcome}", flush=True)


if __name__ == "__main__":
    main()
