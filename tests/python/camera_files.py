"""Ways to save frames as high-speed cameras and laboratories do. They share no code with meltwatch."""

import struct
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from recordings import ROWS_PER_FRAME, Frames, made_room_for


def packed(frames: Frames, bits: int) -> bytes:
    """One stream of samples, each with its high bit first."""
    digits = np.unpackbits(frames.astype(">u2").view("u1").reshape(-1, 2), axis=1)
    return np.packbits(digits[:, 16 - bits :]).tobytes()


def save_cine(file: Path, frames: Frames, pack: bool = False) -> None:
    count, height, width = frames.shape
    images = [packed(frame, 12) if pack else frame[::-1].tobytes() for frame in frames]
    setup = bytearray(900)
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    struct.pack_into("<I", setup, 768, 10_000)
    offsets_at = 84 + len(setup)
    header = struct.pack("<2s3HiIi4IQ", b"CI", 44, 0, 1, -9, count, -9, count, 44, 84, offsets_at, 0)
    bitmap = struct.pack("<I2i2H6I", 40, width, height, 1, 8 * frames.itemsize, 1024 * pack, len(images[0]), 0, 0, 0, 0)
    offsets = offsets_at + 8 * count + np.arange(count, dtype="<u8") * (12 + len(images[0]))
    annotated = (struct.pack("<3I", 12, 0, len(image)) + image for image in images)
    file.write_bytes(b"".join([header, bitmap, setup, offsets.tobytes(), *annotated]))


def save_mraw(file: Path, frames: Frames, bits: int) -> None:
    file.write_bytes(packed(frames, 12) if bits == 12 else frames.tobytes())
    keys = ["Total Frame", "Image Height", "Image Width", "Color Bit", "Record Rate(fps)"]
    lines = (f"{key} : {value}\r\n" for key, value in zip(keys, [*frames.shape, bits, 10_000], strict=True))
    file.with_suffix(".cih").write_text("#Camera Information Header\r\n" + "".join(lines))


def save_hdf5(file: Path, name: str, frames: Frames, libver: str = "earliest", **options: Any) -> None:
    with h5py.File(made_room_for(file), "a", libver=libver) as hdf5:
        hdf5.create_dataset(name, data=frames, **options)


def save_raise_layer(file: Path, group: str, frames: Frames) -> None:
    save_hdf5(file, f"{group}/frame", frames, chunks=(16, *frames.shape[1:]), compression="gzip", shuffle=True)
    lines = np.arange(len(frames)) // 50
    save_hdf5(file, f"{group}/scan_line_index", lines)
    save_hdf5(file, f"{group}/laser_params", np.tile([800.0, 195.0], (lines[-1] + 1, 1)))


def save_am_bench_layer(file: Path, layer: int, path: NDArray[np.float64]) -> None:
    trigger = np.zeros(len(path) * ROWS_PER_FRAME, "u1")
    trigger[::ROWS_PER_FRAME] = 2
    trigger[3::7] += 4
    for name, column in zip("XYPT", [*np.repeat(path, ROWS_PER_FRAME, axis=0).T, trigger], strict=True):
        save_hdf5(file, f"XYPT/{layer}/{name}", column[None], compression="gzip")
