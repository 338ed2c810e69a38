#!/usr/bin/env python3
"""Counts the false alarms and indications on simulated jobs in control, each with its own parts and day."""

import argparse
import json
import math
import random
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

RATE_HZ, LAYERS = 10_000, 30
# Each job gives about this much laser time.
JOB_S = 12
# Half as fine as the default camera, which halves the time that all takes.
CAMERA = "[camera]\nwidth = 64\nheight = 64\nmagnification = 0.54\n"
POOL_PX = (29.0, 34.0)

run = partial(subprocess.check_output, stderr=subprocess.DEVNULL)


def scenario(seed: int) -> str:
    """`job-next` with other parts, in layers that follow each other, on another day."""
    rng = random.Random(seed)

    def part(quarter: int) -> str:
        shape, length = rng.choice(["block", "wedge", "disc", "bracket", "ring"]), rng.uniform(2.4, 5.0)
        size = [length, length if shape in {"disc", "ring"} else rng.uniform(1.4, 2.8)]
        at = [way * rng.uniform(10, 80) for way in ((-1) ** quarter, (-1) ** (quarter // 2))]
        return f'{{ shape = "{shape}", size_mm = {size}, at_mm = {at}, turned_deg = {rng.uniform(0, 180)} }}'

    centre = [px + rng.uniform(-0.8, 0.8) for px in POOL_PX]
    return (
        f'base = "job-next"\nlayers = {LAYERS}\nfirst_layer = {rng.choice([1, 31, 61, 121])}\nlayer_step = 1\n'
        f"parts = [{', '.join(map(part, range(4)))}]\n"
        f"{CAMERA}pool_px = {centre}\nblack_level = {rng.uniform(5, 7)}\ngain = {rng.uniform(0.97, 1.03)}\n"
    )


def train(binary: str, folder: Path, seed: int) -> Path:
    (folder / "training.toml").write_text(f'base = "job-training"\n{CAMERA}pool_px = {list(POOL_PX)}\n')
    run([binary, "simulate", folder / "training", "--scenario", folder / "training.toml", "--seed", str(seed)])
    run([binary, "train", folder / "training", "--out", folder / "a.model"])
    return folder / "a.model"


def false_calls(binary: str, model: Path, folder: Path, seed: int) -> tuple[float, int]:
    """One job's laser time in seconds, and its false calls. An indication that raises an alarm counts once."""
    build, file = folder / f"job-{seed}", folder / f"job-{seed}.toml"
    file.write_text(scenario(seed))
    run([binary, "simulate", build, "--scenario", file, "--seed", str(seed)])
    scored = json.loads(run([binary, "score", build, "--model", model, "--out", folder / f"out-{seed}", "--json"]))
    shutil.rmtree(build)
    indications = [found for part in scored["parts"] for found in part["indications"]]
    for call in (*scored["alarms"], *indications):
        print(f"seed {seed}: {call.get('message', call)}", flush=True)
    return scored["frames_scored"] / RATE_HZ, max(len(scored["alarms"]), len(indications))


def upper_bound(calls: int) -> float:
    """The Poisson mean that gives no more than so many calls one time in twenty."""
    mean = float(calls)
    while sum(math.exp(k * math.log(mean + 1e-9) - mean - math.lgamma(k + 1)) for k in range(calls + 1)) > 0.05:
        mean += 0.01
    return mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="the meltwatch binary")
    parser.add_argument("--minutes", type=float, default=120, help="about how much laser time to simulate")
    parser.add_argument(
        "--seed", type=int, default=20_000, help="the first job's; nothing was developed on the default"
    )
    parser.add_argument("--keep", type=Path, help="a folder in which to leave each job's results")
    arguments = parser.parse_args()

    seeds = range(arguments.seed, arguments.seed + math.ceil(60 * arguments.minutes / JOB_S))
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        folder = arguments.keep or Path(name)
        measure = partial(false_calls, arguments.binary, train(arguments.binary, folder, arguments.seed - 1), folder)
        seconds, calls = map(sum, zip(*pool.map(measure, seeds), strict=True))
    hours = seconds / 3600
    print(f"{calls} false calls in {60 * hours:.0f} minutes of laser time on {len(seeds)} jobs")
    print(f"With 95 % confidence, fewer than {upper_bound(int(calls)) / hours:.1f} in an hour")


if __name__ == "__main__":
    main()
