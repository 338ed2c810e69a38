"""One build gives the same `windows.csv` in every lossless form."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from conftest import Meltwatch
from recordings import (
    Camera,
    Frames,
    Layer,
    packed_tiff,
    save_bottom_up_avi,
    save_pictures,
    save_tiff,
    save_video,
    save_xypt,
    zip_up,
)

# Saves frames under a path that is named for their layer and lacks an extension.
Form = Callable[[Path, Frames], None]


def npy(convert: Callable[[Frames], Frames] = np.asarray) -> Form:
    return lambda stem, frames: np.save(stem, convert(frames))


def pictures(pattern: str, mode: str | None = None, **options: Any) -> Form:
    return lambda stem, frames: save_pictures(stem / pattern, frames, mode, **options)


def tiff(mode: str | None = None, **options: Any) -> Form:
    return lambda stem, frames: save_tiff(stem.with_suffix(".tif"), frames, mode, **options)


def video(suffix: str, options: str, rate: int = 30, bits: int = 8) -> Form:
    return lambda stem, frames: save_video(stem.with_suffix(suffix), frames, *options.split(), rate=rate, bits=bits)


def raw_files(suffix: str, encode: Callable[[Frames], bytes]) -> Form:
    def save(stem: Path, frames: Frames) -> None:
        stem.mkdir()
        for number, frame in enumerate(frames):
            (stem / f"{number}{suffix}").write_bytes(encode(frame))

    return save


def npy_files(stem: Path, frames: Frames) -> None:
    stem.mkdir()
    for number, frame in enumerate(frames):
        np.save(stem / f"frame_{number}", frame)


def zipped(form: Form, method: str = "Deflate64") -> Form:
    def save(stem: Path, frames: Frames) -> None:
        form(stem, frames)
        zip_up(stem.with_suffix(".ZIP"), *stem.parent.glob(f"{stem.name}*"), method=method)

    return save


def pgm_of_12_bits(frame: Frames) -> bytes:
    return b"P5\n%d %d\n4095\n" % frame.shape[::-1] + frame.astype(">u2").tobytes()


UNEVEN_TIMES = "-vf setpts=(N+9*floor(N/50))/(30*TB)"
FORMS_OF_8_BITS = {
    "npy in Fortran order": npy(np.asfortranarray),
    "npy of float32": npy(lambda frames: frames.astype("f4")),
    "npy of float16 from 0 to 1": npy(lambda frames: (frames / 255).astype("f2")),
    "npy of big-endian int32": npy(lambda frames: frames.astype(">i4")),
    "npy with one channel": npy(lambda frames: frames[..., None]),
    "npy with RGB last": npy(lambda frames: np.stack([frames] * 3, axis=-1)),
    "npy with RGB first, Fortran": npy(lambda frames: np.asfortranarray(np.stack([frames] * 3, axis=1))),
    "one npy a frame": npy_files,
    "grey BMP, unpadded numbers": pictures("frame%d.BMP"),
    "RGB BMP": pictures("%05d.bmp", "RGB"),
    "grey PNG": pictures("img_%d.png", compress_level=1),
    "palette PNG": pictures("%d.png", "P", compress_level=1),
    "RGBA PNG": pictures("%d.png", "RGBA", compress_level=1),
    "PGM": pictures("%d.pgm"),
    "TIFF files": pictures("%d.TIFF", compression="packbits"),
    "TIFF stack": tiff(),
    "TIFF stack, LZW RGB": tiff("RGB", compression="tiff_lzw"),
    "TIFF stack, palette": tiff("P"),
    "TIFF stack, grey and alpha": tiff("LA", compression="tiff_adobe_deflate"),
    "BigTIFF stack": tiff(big_tiff=True),
    "AVI, grey": video(".avi", "-c:v rawvideo"),
    "AVI, BGR": video(".AVI", "-c:v rawvideo -pix_fmt bgr24"),
    "MKV at 10 kHz": video(".mkv", "-c:v ffv1", rate=10000),
    "MKV with pauses": video(".mkv", f"-c:v ffv1 {UNEVEN_TIMES}"),
    "MP4, lossless H.264": video(".mp4", "-c:v libx264 -qp 0 -preset ultrafast -pix_fmt yuvj420p"),
    "zipped BMP": zipped(pictures("frame%d.bmp")),
    "zipped npy": zipped(npy(), method="Deflate"),
    "zipped MP4, stored": zipped(video(".mp4", "-c:v libx264rgb -qp 0 -preset ultrafast"), method="Copy"),
}
FORMS_OF_12_BITS = {
    "big-endian npy": npy(lambda frames: frames.astype(">u2")),
    "npy of int16": npy(lambda frames: frames.astype("i2")),
    "npy of float64, Fortran": npy(lambda frames: np.asfortranarray(frames, "f8")),
    "PNG": pictures("%d.png", compress_level=1),
    "PGM of 16 bits": pictures("%d.pgm"),
    "PGM of 12 bits": raw_files(".pgm", pgm_of_12_bits),
    "TIFF stack": tiff(),
    "packed TIFF": raw_files(".tif", lambda frame: packed_tiff(frame, "<")),
    "packed big-endian TIFF": raw_files(".tif", lambda frame: packed_tiff(frame, ">")),
    "MKV of 16 bits": video(".mkv", "-c:v ffv1", bits=16),
    "AVI of 12 bits": video(".avi", "-c:v ffv1", bits=12),
}


def scan_strategies(build: Path, layer: Layer) -> None:
    folder = build / f"In-situ Meas Data/Melt Pool Camera/MIA_L{layer.number:04}"
    save_pictures(folder / "frame%05d.bmp", layer.frames, "P")
    (folder / "Thumbs.db").write_bytes(bytes(99))
    (folder / "metadata.txt").write_text("Frame rate: 2000\nExposure: 20 us\n")
    save_pictures(build / f"In-situ Meas Data/Layer Camera/A{layer.number:04}_%d.PNG", layer.frames[:2, :50])
    commands = build / "Build Command Data/XYPT Commands"
    save_xypt(commands / f"T500_3D_Scan_Strategies_fused_layer{layer.number:04}.csv", layer.path)


def overhang_x4(build: Path, layer: Layer) -> None:
    save_pictures(build / f"MPM/Layer001to050/L{layer.number:04}/frame_%04d.bmp", layer.frames)
    save_xypt(build / f"XYPT/XYPT_Part01_L{layer.number:04}.csv", layer.path)
    save_xypt(build / f"DAQ/DAQ_Part01_L{layer.number:04}.csv", layer.path + 1)
    (build / "MPM/.DS_Store").write_bytes(bytes(9))


def overhang_x16(build: Path, layer: Layer) -> None:
    stem = build / f"MPMcamera_L{layer.number:04}"
    zipped(tiff() if layer.number % 2 else video(".avi", "-c:v ffv1"))(stem, layer.frames)
    commands = build / f"XYPT_L{layer.number:04}.csv"
    save_xypt(commands, layer.path)
    zip_up(build / "XYPT_L0001-L0025.zip", commands)


def rhf(build: Path, layer: Layer) -> None:
    save_bottom_up_avi(build / "RHF_MPM_P01.avi", layer.frames)
    save_xypt(build / f"RHF_P01_layer{layer.number:04}.csv", layer.path)


@dataclass(frozen=True)
class Reference:
    """A build, a model of it, and the windows that the model gives for its plainest form."""

    meltwatch: Meltwatch
    layers: list[Layer]
    model: Path
    windows: list[str]

    @classmethod
    def make(cls, meltwatch: Meltwatch, folder: Path, camera: Camera) -> "Reference":
        training = [Layer.film(number, camera, tracks=30) for number in (8, 9)]
        model = meltwatch.train(save(folder / "training", training, npy()), folder / "model")
        layers = [Layer.film(number, camera, tracks=3) for number in (1, 2)]
        windows = meltwatch.windows(save(folder / "build", layers, npy()), model, folder / "out")
        assert windows.count("\n") > 20
        return cls(meltwatch, layers, model, windows.splitlines())

    def check(self, build: Path, only_layer: int | None = None) -> None:
        header, *rows = self.windows
        rows = [row for row in rows if only_layer in (None, int(row.split(",")[0]))]
        windows = self.meltwatch.windows(build, self.model, build.with_name("out"))
        assert windows.splitlines() == [header, *rows]


def save(build: Path, layers: list[Layer], form: Form) -> Path:
    for layer in layers:
        save_xypt(build / f"XYPT_L{layer.number:04}.csv", layer.path)
        form(build / f"L{layer.number:04}", layer.frames)
    return build


@pytest.fixture(scope="module")
def shallow(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Reference:
    return Reference.make(meltwatch, tmp_path_factory.mktemp("shallow"), Camera(120, 128))


@pytest.fixture(scope="module")
def deep(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Reference:
    # Rows of an odd length show mistakes in padding and packing.
    return Reference.make(meltwatch, tmp_path_factory.mktemp("deep"), Camera(77, 64, bits=12))


@pytest.mark.parametrize("form", FORMS_OF_8_BITS)
def test_8_bits(shallow: Reference, form: str, tmp_path: Path) -> None:
    shallow.check(save(tmp_path / "build", shallow.layers, FORMS_OF_8_BITS[form]))


@pytest.mark.parametrize("form", FORMS_OF_12_BITS)
def test_12_bits(deep: Reference, form: str, tmp_path: Path) -> None:
    deep.check(save(tmp_path / "build", deep.layers, FORMS_OF_12_BITS[form]))


@pytest.mark.parametrize("layout", [scan_strategies, overhang_x4, overhang_x16])
def test_nist_layout(shallow: Reference, layout: Callable[[Path, Layer], None], tmp_path: Path) -> None:
    build = tmp_path / "build"
    for layer in shallow.layers:
        layout(build, layer)
    shallow.check(build)
    zip_up(tmp_path / "build.zip", build)
    shallow.check(tmp_path / "build.zip")


def test_nist_layout_of_one_layer(shallow: Reference, tmp_path: Path) -> None:
    rhf(tmp_path / "build", shallow.layers[1])
    shallow.check(tmp_path / "build", only_layer=2)
    shallow.check(tmp_path / "build/RHF_MPM_P01.avi", only_layer=2)


def test_table_with_one_row_a_frame(shallow: Reference, tmp_path: Path) -> None:
    layer, build = shallow.layers[0], tmp_path / "frames"
    save_pictures(build / "%d.png", layer.frames)
    rows = ["Job 7", "X [mm];Y [mm];Power [W]", *(";".join(map(str, row)) for row in layer.path)]
    (build / "scan.csv").write_text("\n".join(rows).replace(".", ","), "utf-16", newline="\r\n")
    shallow.check(build, only_layer=1)
