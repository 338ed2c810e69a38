"""One build gives the same `windows.csv` in every lossless form."""

import csv
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet
import pytest
import tifffile
from PIL import Image

from camera_files import save_am_bench_layer, save_cine, save_hdf5, save_mraw, save_raise_layer
from conftest import Meltwatch
from recordings import (
    Camera,
    Frames,
    Layer,
    made_room_for,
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


def named(name: Callable[[int], str]) -> Form:
    def save(stem: Path, frames: Frames) -> None:
        for number, frame in enumerate(frames):
            Image.fromarray(frame).save(made_room_for(stem / name(number)))

    return save


def by_tifffile(convert: Callable[[Frames], Frames] = np.asarray, **options: Any) -> Form:
    def save(stem: Path, frames: Frames) -> None:
        tifffile.imwrite(stem.with_suffix(".tif"), convert(frames), **options)

    return save


def split_ome(stem: Path, frames: Frames) -> None:
    for suffix, piece in zip(["", "_1", "_2"], np.array_split(frames, 3), strict=True):
        tifffile.imwrite(f"{stem}_MMStack_Pos0{suffix}.ome.tif", piece, metadata={"axes": "TYX"})


def turned(orientation: int, undo: Image.Transpose) -> Form:
    def save(stem: Path, frames: Frames) -> None:
        stored = np.stack([np.asarray(Image.fromarray(frame).transpose(undo)) for frame in frames])
        by_tifffile(extratags=[(274, "H", 1, orientation, False)])(stem, stored)

    return save


def hdf5(name: str, convert: Callable[[Frames], Frames] = np.asarray, **options: Any) -> Form:
    return lambda stem, frames: save_hdf5(stem.with_suffix(".h5"), name, convert(frames), **options)


def cut_video(stem: Path, frames: Frames) -> None:
    """The frames before the cut stay in the file, and an edit list hides them."""
    whole = stem.parent.with_name(f"{stem.name}.mp4")
    save_video(whole, np.concatenate([frames[-15:], frames]), *LOSSLESS_H264.split(), "yuvj420p")
    cut = ["ffmpeg", "-v", "error", "-ss", "0.5", "-i", str(whole), "-c", "copy", f"{stem}.mp4"]
    subprocess.run(cut, check=True)


def time_last(frames: Frames) -> Frames:
    return np.moveaxis(frames, 0, -1)


def second_of_two(axis: int) -> Callable[[Frames], Frames]:
    return lambda frames: np.stack([frames // 2, frames], axis)


LOSSLESS_H264 = "-c:v libx264 -qp 0 -preset ultrafast -pix_fmt"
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
    "MP4, grey H.264 without a range": video(".mp4", f"{LOSSLESS_H264} gray"),
    "MP4 with an edit list": cut_video,
    "AVI with an empty chunk after each frame": video(".avi", "-c:v ffv1 -enc_time_base 1/60 -time_base 1/60"),
    "numbered from the trigger": named(lambda number: f"Img{number - 20:06}.tif"),
    "named by time": named(lambda number: f"t_{round(number * 5e-5, 5)}.bmp"),
    "a counter that wraps": named(lambda number: f"frame_{(65500 + number) % 65536:05}.bmp"),
    "in sections": named(lambda number: f"Section_{number // 15 + 1}/{number % 15}.bmp"),
    "TIFF in LZW tiles": by_tifffile(compression="lzw", tile=(32, 32)),
    "TIFF in planar RGB tiles": by_tifffile(
        lambda frames: np.stack([frames] * 3, 1), photometric="rgb", planarconfig="separate", tile=(16, 48)
    ),
    "TIFF with one directory": by_tifffile(truncate=True),
    "ImageJ with one directory": by_tifffile(imagej=True, truncate=True),
    "OME-TIFF over three files": split_ome,
    "TIFF with the lowest bit first": pictures("%d.tif", compression="tiff_lzw", tiffinfo={266: 2}),
    "TIFF mirrored": turned(2, Image.Transpose.FLIP_LEFT_RIGHT),
    "TIFF upside down": turned(3, Image.Transpose.ROTATE_180),
    "TIFF bottom-up": turned(4, Image.Transpose.FLIP_TOP_BOTTOM),
    "TIFF transposed": turned(5, Image.Transpose.TRANSPOSE),
    "TIFF on its left side": turned(6, Image.Transpose.ROTATE_90),
    "TIFF transposed and upside down": turned(7, Image.Transpose.TRANSVERSE),
    "TIFF on its right side": turned(8, Image.Transpose.ROTATE_270),
    "npy with time last": npy(lambda frames: np.ascontiguousarray(time_last(frames))),
    "npy with time last, Fortran": npy(lambda frames: np.asfortranarray(time_last(frames))),
    "npz": lambda stem, frames: np.savez(stem, frames=frames, power=np.ones(len(frames))),
    "npz, compressed": lambda stem, frames: np.savez_compressed(stem, frames),
    "HDF5": hdf5("entry/data/data"),
    "HDF5, newest layout with LZF": hdf5("frames", libver="latest", compression="lzf", maxshape=(None, 128, 120)),
    "HDF5 with time last": hdf5("frames", time_last, compression="gzip"),
    "cine": lambda stem, frames: save_cine(stem.with_suffix(".cine"), frames),
    "zipped mraw": zipped(lambda stem, frames: save_mraw(stem.with_suffix(".mraw"), frames, 8)),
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
    "packed TIFF in tiles": by_tifffile(bitspersample=12, tile=(32, 32)),
    "big-endian BigTIFF in LZW tiles": by_tifffile(
        byteorder=">", bigtiff=True, compression="lzw", predictor=True, tile=(16, 16)
    ),
    "big-endian ImageJ with one directory": by_tifffile(byteorder=">", imagej=True, truncate=True),
    "one npy of floats a frame": lambda stem, frames: npy_files(stem, frames.astype("f4")),
    "big-endian HDF5": hdf5("frames", lambda frames: frames.astype(">u2"), compression="gzip", shuffle=True),
    "HDF5 of floats": hdf5("frames", lambda frames: frames.astype("f4")),
    "cine": lambda stem, frames: save_cine(stem.with_suffix(".cine"), frames),
    "packed cine": lambda stem, frames: save_cine(stem.with_suffix(".cine"), frames, pack=True),
    "mraw": lambda stem, frames: save_mraw(stem.with_suffix(".mraw"), frames, 16),
    "packed mraw": lambda stem, frames: save_mraw(stem.with_suffix(".mraw"), frames, 12),
    "MKV of 16 bits": video(".mkv", "-c:v ffv1", bits=16),
    "AVI of 12 bits": video(".avi", "-c:v ffv1", bits=12),
}

FORMS_WITH_CHANNELS = {
    "ImageJ": by_tifffile(second_of_two(1), imagej=True, metadata={"axes": "TCYX"}),
    "ImageJ with one directory": by_tifffile(second_of_two(1), imagej=True, truncate=True),
    "OME, channel by channel": by_tifffile(second_of_two(0), ome=True, metadata={"axes": "CTYX"}),
    "tifffile": by_tifffile(second_of_two(1)),
    "two samples a pixel": by_tifffile(
        second_of_two(3), photometric="minisblack", planarconfig="contig", extrasamples=["unspecified"]
    ),
    "npy": npy(second_of_two(1)),
}


def am_bench_and_raise(build: Path, layer: Layer) -> None:
    save_raise_layer(build / "C027.hdf5", f"layer{layer.number:04}", layer.frames)
    save_am_bench_layer(build / "AMB2022-01-AMMT-XYPT_v1.h5", layer.number, layer.path)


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

    def check(self, build: Path, *flags: str, only_layer: int | None = None) -> None:
        expected = self.windows
        if only_layer:
            # The detector follows the camera from layer to layer, so a layer alone has its own verdicts.
            plain, layers = self.model.parent / "build", ["--layers", str(only_layer)]
            expected = self.meltwatch.windows(plain, self.model, build.with_name("plain"), *layers).splitlines()
        windows = self.meltwatch.windows(build, self.model, build.with_name("out"), *flags)
        assert with_rounded_durations(windows.splitlines()) == with_rounded_durations(expected)


def with_rounded_durations(lines: list[str]) -> list[list[str]]:
    """A duration from the frames' times and one from the model's rate differ in the last bit."""
    header, *rows = (line.split(",") for line in lines)
    at = header.index("duration_ms")
    return [header, *([*row[:at], f"{float(row[at]):.4f}", *row[at + 1 :]] for row in rows)]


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


@pytest.mark.parametrize("layout", [scan_strategies, overhang_x4, overhang_x16, am_bench_and_raise])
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


@pytest.mark.parametrize("form", FORMS_WITH_CHANNELS)
def test_a_channel_has_to_be_named(shallow: Reference, form: str, tmp_path: Path) -> None:
    build = save(tmp_path / "build", shallow.layers, FORMS_WITH_CHANNELS[form])
    assert "it has 2 channels" in shallow.meltwatch.fails("inspect", build)
    shallow.check(build, "--channel", "2")


def test_raise_without_commands_scores_the_same_frames(shallow: Reference, tmp_path: Path) -> None:
    for layer in shallow.layers:
        save_raise_layer(tmp_path / "raise.hdf5", f"cylinder/layer{layer.number:04}", layer.frames)
    windows = shallow.meltwatch.windows(tmp_path / "raise.hdf5", shallow.model, tmp_path / "out")
    assert [row.split(",")[:3] for row in windows.splitlines()] == [row.split(",")[:3] for row in shallow.windows]


def test_parquet_has_the_cells_of_csv(shallow: Reference, tmp_path: Path) -> None:
    layer = shallow.layers[0]
    faulty = layer.frames.copy()
    faulty[10:30] = faulty[10:30, ::-1] // 2
    build = save(tmp_path / "build", [Layer(1, layer.path, faulty)], npy())
    for kind in ("csv", "parquet"):
        shallow.meltwatch.succeeds("score", build, "--model", shallow.model, "--out", tmp_path, "--format", kind)
    for name in ("windows", "events"):
        header, *rows = csv.reader((tmp_path / f"{name}.csv").read_text().splitlines())
        table = pyarrow.parquet.read_table(tmp_path / f"{name}.parquet")
        assert rows
        assert table.column_names == header
        for column, cells in zip(table.columns, zip(*rows, strict=True), strict=True):
            parse: Any = {"int64": int, "float": np.float32, "string": str}[str(column.type)]
            assert column.to_pylist() == [parse(cell) if cell or parse is str else None for cell in cells]
