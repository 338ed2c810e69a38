#!/usr/bin/env python3
"""Measures the time and memory that `score` takes for one long layer, and for ten.

The layer is a simulated one, repeated to the asked length; the ten are links to it. Fails if one
layer takes 300 MB, if ten take more memory, or if they take much more than ten times as long.
Needs NumPy, Pillow, GNU time, ffmpeg for --form avi, and 1.5 GB in the temporary folder.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

DEMO_MODEL = Path(__file__).resolve().parent.parent / "models" / "demo.model"
LAYERS = 10


def write_layer(binary: Path, folder: Path, count: int, form: str) -> tuple[Path, Path]:
    """The frames and the commands of a layer of `count` frames."""
    simulated = folder / "simulated"
    simulate = ["simulate", str(simulated), "--scenario", "sound", "--layers", "1"]
    subprocess.run([binary, *simulate], check=True, capture_output=True)
    short = np.load(next(simulated.glob("*.npy")))
    rows = next(simulated.glob("XYPT*.csv")).read_text().splitlines(keepends=True)
    commands = folder / "commands.csv"
    with commands.open("w") as file:
        file.writelines(itertools.islice(itertools.cycle(rows), count * (len(rows) // len(short))))

    frames = itertools.islice(itertools.cycle(short), count)
    layer = folder / ("frames" if form == "bmp" else f"frames.{form}")
    if form == "npy":
        stack = np.lib.format.open_memmap(layer, "w+", short.dtype, (count, *short.shape[1:]))
        for index, frame in enumerate(frames):
            stack[index] = frame
        stack.flush()
    elif form == "bmp":
        layer.mkdir()
        for index, frame in enumerate(frames):
            Image.fromarray(frame).save(layer / f"frame{index:05}.bmp")
    elif form == "zip":
        with zipfile.ZipFile(layer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for index, frame in enumerate(frames):
                with archive.open(f"frame{index:05}.bmp", "w") as entry:
                    Image.fromarray(frame).save(entry, "bmp")
    else:
        raw = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", f"{short.shape[2]}x{short.shape[1]}", "-i", "-"]
        encode = ["ffmpeg", "-v", "error", *raw, "-c:v", "rawvideo", str(layer)]
        with subprocess.Popen(encode, stdin=subprocess.PIPE) as ffmpeg:
            assert ffmpeg.stdin is not None
            ffmpeg.stdin.writelines(frame.tobytes() for frame in frames)
    return layer, commands


def score(binary: Path, model: Path, frames: Path, commands: Path, layers: int) -> tuple[float, float]:
    """The seconds, and the peak resident memory in MB."""
    build = frames.with_name(f"build-of-{layers}")
    build.mkdir()
    for number in range(1, layers + 1):
        (build / f"L{number:04}{frames.suffix}").symlink_to(frames)
        (build / f"XYPT_L{number:04}.csv").symlink_to(commands)
    usage = build.with_suffix(".usage")
    timed: list[str | Path] = ["time", "-f", "%e %M", "-o", usage, binary]
    arguments: list[str | Path] = ["score", build, "--model", model, "--out", build.with_suffix(".out"), "--strict"]
    subprocess.run([*timed, *arguments], check=True, stdout=subprocess.DEVNULL)
    seconds, kibibytes = map(float, usage.read_text().split())
    return seconds, kibibytes * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the meltwatch program, built with --release")
    parser.add_argument("--model", type=Path, default=DEMO_MODEL, help="a model of the simulator's camera")
    parser.add_argument("--frames", type=int, default=95_000, help="frames in a layer")
    parser.add_argument("--form", choices=["npy", "bmp", "zip", "avi"], default="npy")
    args = parser.parse_args()
    binary = args.binary.resolve()

    with tempfile.TemporaryDirectory() as folder:
        frames, commands = write_layer(binary, Path(folder), args.frames, args.form)
        runs = {layers: score(binary, args.model, frames, commands, layers) for layers in (1, LAYERS)}
    print("layers    frames  seconds  frames/s  peak MB")
    for layers, (seconds, megabytes) in runs.items():
        total = layers * args.frames
        print(f"{layers:6} {total:9} {seconds:8.1f} {total / seconds:9.0f} {megabytes:8.0f}")

    (one_s, one_mb), (ten_s, ten_mb) = runs.values()
    # The allowances are for the allocator and for a machine that is not quite idle.
    if one_mb >= 300 or ten_mb > 1.1 * one_mb + 10 or ten_s > 1.2 * LAYERS * one_s:
        sys.exit("score does not scale as it should")


if __name__ == "__main__":
    main()
