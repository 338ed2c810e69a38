"""Made-up recordings, and ways to save them that share no code with meltwatch."""

import struct
import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Frames = NDArray[Any]

ROWS_PER_FRAME = 10
TURN_FRAMES = 4


@dataclass(frozen=True)
class Camera:
    width: int
    height: int
    bits: int = 8
    pool_px: float = 6.0

    @property
    def centre(self) -> tuple[float, float]:
        return 0.46 * self.width, 0.52 * self.height

    def film(self, path: NDArray[np.float64], seed: int) -> Iterator[Frames]:
        """A saturating pool on a noisy background for each row of `hatch`."""
        rng = np.random.default_rng(seed)
        x = (np.arange(self.width, dtype="f4") + 0.5 - self.centre[0]) / self.pool_px
        y = (np.arange(self.height, dtype="f4") + 0.5 - self.centre[1]) / self.pool_px
        noise = rng.normal(6, 1.5, (self.height + 64, self.width)).astype("f4")
        top = 2**self.bits - 1
        for power in path[:, 2]:
            length, breadth = rng.normal(1, 0.05, 2)
            pool = np.outer(np.exp(-((y / breadth) ** 2) / 2), np.exp(-((x / length) ** 2) / 2.6))
            light = 2 * power * pool + noise[rng.integers(64) :][: self.height]
            yield np.clip(light * top / 255, 0, top).round().astype("u1" if self.bits == 8 else "u2")


def hatch(tracks: int, seed: int) -> NDArray[np.float64]:
    """The x, y and power of each frame along serpentine tracks of uneven length."""
    rng = np.random.default_rng(seed)
    rows = []
    for track in range(tracks):
        xs = (0.08 * np.arange(rng.integers(35, 70)))[:: -1 if track % 2 else 1]
        rows += [(x, 0.1 * track, 195.0) for x in xs] + [(xs[-1], 0.1 * track, 0.0)] * TURN_FRAMES
    return np.array(rows).round(4)


@dataclass(frozen=True)
class Layer:
    number: int
    path: NDArray[np.float64]
    frames: Frames

    @classmethod
    def film(cls, number: int, camera: Camera, tracks: int) -> "Layer":
        path = hatch(tracks, seed=number)
        return cls(number, path, np.stack(list(camera.film(path, seed=number))))


def made_room_for(file: Path) -> Path:
    file.parent.mkdir(parents=True, exist_ok=True)
    return file


def save_xypt(file: Path, path: NDArray[np.float64]) -> None:
    rows = np.repeat(np.column_stack([path, np.zeros(len(path))]), ROWS_PER_FRAME, axis=0)
    rows[::ROWS_PER_FRAME, 3] = 2
    rows[3::7, 3] += 1  # another instrument's trigger bit
    np.savetxt(made_room_for(file), rows, fmt="%f", delimiter=",")


def save_pictures(pattern: Path, frames: Iterable[Frames], mode: str | None = None, **options: Any) -> None:
    for number, frame in enumerate(frames, 1):
        file = made_room_for(pattern.with_name(pattern.name % number))
        picture(frame, mode).save(file, **options)


def save_tiff(file: Path, frames: Frames, mode: str | None = None, **options: Any) -> None:
    first, *rest = (picture(frame, mode) for frame in frames)
    first.save(made_room_for(file), save_all=True, append_images=rest, **options)


def picture(frame: Frames, mode: str | None) -> Image.Image:
    if mode != "P":
        return Image.fromarray(frame).convert(mode) if mode else Image.fromarray(frame)
    # A palette that runs backwards, so that an index cannot pass for a grey level.
    image = Image.fromarray(255 - frame)
    image.putpalette([255 - index for index in range(256) for _ in "RGB"])
    return image


def save_video(file: Path, frames: Iterable[Frames], *options: str, rate: int = 30, bits: int = 8) -> None:
    film = iter(frames)
    first = next(film)
    stored = "gray" if bits == 8 else f"gray{bits}le"
    size = f"{first.shape[1]}x{first.shape[0]}"
    source = ["-f", "rawvideo", "-pix_fmt", stored, "-s", size, "-r", str(rate), "-i", "-"]
    command = ["ffmpeg", "-v", "error", *source, "-vsync", "passthrough", *options, f"file:{made_room_for(file)}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as ffmpeg:
        assert ffmpeg.stdin is not None
        ffmpeg.stdin.write(first.tobytes())
        ffmpeg.stdin.writelines(frame.tobytes() for frame in film)
    assert ffmpeg.returncode == 0


def save_bottom_up_avi(file: Path, frames: Frames) -> None:
    """24-bit BGR with the last row first, as Windows programs write it and ffmpeg does not."""

    def chunk(name: bytes, *parts: bytes) -> bytes:
        return name + struct.pack("<I", sum(map(len, parts))) + b"".join(parts)

    count, height, width = frames.shape
    size = 3 * width * height
    main = struct.pack("<14I", 33333, 0, 0, 0, count, 0, 1, size, width, height, 0, 0, 0, 0)
    stream = b"vidsDIB " + struct.pack("<10I4H", 0, 0, 0, 1, 30, 0, count, size, 0, 0, 0, 0, width, height)
    bitmap = struct.pack("<3I2H6I", 40, width, height, 1, 24, 0, size, 0, 0, 0, 0)
    streams = chunk(b"LIST", b"strl", chunk(b"strh", stream), chunk(b"strf", bitmap))
    pictures = (chunk(b"00db", np.repeat(frame[::-1], 3).tobytes()) for frame in frames)
    header = chunk(b"LIST", b"hdrl", chunk(b"avih", main), streams)
    made_room_for(file).write_bytes(chunk(b"RIFF", b"AVI ", header, chunk(b"LIST", b"movi", *pictures)))


def packed_tiff(frame: Frames, order: str) -> bytes:
    """Twelve bits a sample, which Pillow reads but cannot write. `order` is < or >."""
    height, width = frame.shape
    bits = np.unpackbits(frame.astype(">u2").view("u1").reshape(height, width, 2), axis=2)
    data = np.packbits(bits[:, :, 4:].reshape(height, -1), axis=1).tobytes()
    tags = {256: width, 257: height, 258: 12, 259: 1, 262: 1, 273: 8, 278: height, 279: len(data)}
    entries = b"".join(struct.pack(f"{order}HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    start = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(data))
    return start + data + struct.pack(f"{order}H", len(tags)) + entries + bytes(4)


def zip_up(archive: Path, *members: Path, method: str = "Deflate64") -> None:
    """Moves files or folders into a zip file."""
    command = ["7z", "a", "-tzip", f"-mm={method}", "-mx=1", "-sdel", str(archive), *map(str, members)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
