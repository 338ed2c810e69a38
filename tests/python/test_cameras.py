"""Recordings of other cameras train and score without a word about size, depth or pool."""

import csv
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pytest

from conftest import Meltwatch
from recordings import Camera, Frames, hatch, save_pictures, save_video

Save = Callable[[Path, Iterator[Frames]], None]


def stack(build: Path, frames: Iterator[Frames]) -> None:
    np.save(build / "recording.npy", np.stack(list(frames)))


def bmp(build: Path, frames: Iterator[Frames]) -> None:
    save_pictures(build / "frame%05d.bmp", frames, "P")


def jpeg(build: Path, frames: Iterator[Frames]) -> None:
    save_pictures(build / "frame%d.JPG", frames, quality=90)


def png(build: Path, frames: Iterator[Frames]) -> None:
    save_pictures(build / "%d.png", frames, compress_level=0)


def h264(build: Path, frames: Iterator[Frames]) -> None:
    save_video(build / "recording.mp4", frames, "-c:v", "libx264", "-preset", "superfast", "-pix_fmt", "yuv420p")


CAMERAS: dict[str, tuple[Camera, Save]] = {
    "32x32 npy": (Camera(32, 32, pool_px=2.5), stack),
    "120x128 BMP": (Camera(120, 128), bmp),
    "120x128 JPEG": (Camera(120, 128), jpeg),
    "512x512 12-bit PNG": (Camera(512, 512, bits=12, pool_px=25), png),
    "1280x800 H.264": (Camera(1280, 800, pool_px=40), h264),
}


@pytest.mark.parametrize("name", CAMERAS)
def test_camera(meltwatch: Meltwatch, name: str, tmp_path: Path) -> None:
    camera, save = CAMERAS[name]
    build, path = tmp_path / "build", hatch(tracks=18, seed=1)
    build.mkdir()
    save(build, camera.film(path, seed=1))

    found = json.loads(meltwatch.succeeds("inspect", build, "--json").stdout)
    optics, lit = found["optics"], np.flatnonzero(path[:, 2])
    assert (found["frames"], found["layers"][0]["lit_frames"]) == (len(path), len(lit))
    assert (optics["width"], optics["height"], optics["bits"]) == (camera.width, camera.height, camera.bits)
    assert (optics["pool_x_px"], optics["pool_y_px"]) == pytest.approx(camera.centre, abs=1)

    model = meltwatch.train(build, tmp_path / "model")
    windows = list(csv.DictReader(meltwatch.windows(build, model, tmp_path / "out").splitlines()))
    scored = {frame for row in windows for frame in range(int(row["first_frame"]), int(row["last_frame"]) + 1)}
    assert scored >= set(lit)
    assert np.isfinite([[float(row["t2"]), float(row["s2"])] for row in windows]).all()
    assert np.mean([row["signal"] == "1" for row in windows]) < 0.1
