"""HDF5 files with links, virtual datasets and filters, and files that lack frames."""

import json
import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np
import pytest

from camera_files import save_am_bench_layer, save_hdf5
from conftest import Meltwatch
from recordings import Camera, Frames, Layer, made_room_for, save_xypt

LAYER = Layer.film(1, Camera(48, 40, pool_px=3), tracks=8)
FRAMES, COUNT, HALF = LAYER.frames, len(LAYER.frames), 203
Form = Callable[[Path], object]


@pytest.fixture
def file(tmp_path: Path) -> Path:
    """Where a layer's frames go, beside its commands."""
    save_xypt(tmp_path / "build/XYPT_L0001.csv", LAYER.path)
    return tmp_path / "build/L0001.h5"


def inspect(meltwatch: Meltwatch, *args: str | Path) -> Any:
    return json.loads(meltwatch.succeeds("inspect", "--json", *args).stdout)


def link(file: Path, links: dict[str, Any]) -> None:
    with h5py.File(made_room_for(file), "a") as hdf5:
        for name, target in links.items():
            hdf5[name] = target


def virtual(file: Path, places: list[Any], name: str = "../source%d.h5") -> None:
    """Each of `places` in the frames comes from a file of its own."""
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    for number, place in enumerate(places):
        save_hdf5(file.parent / (name % number), "data", FRAMES[place], chunks=True)
        layout[place] = h5py.VirtualSource(name % number, "data", FRAMES[place].shape)
    with h5py.File(file, "w") as hdf5:
        hdf5.create_virtual_dataset("frames", layout)


def external(file: Path, target: str, stored: str = "../a.h5", named: str = "") -> None:
    save_hdf5(file.parent / stored, "entry/data", FRAMES)
    link(file, {"camera": h5py.ExternalLink(named or stored, target)})


def soft(file: Path) -> None:
    save_hdf5(file, "entry/instrument/detector/data", FRAMES)
    link(file, {"entry/data/data": h5py.SoftLink("/entry/instrument/detector/data")})


def linked_pieces(file: Path) -> None:
    for number, frames in enumerate(np.split(FRAMES, [100, HALF]), 1):
        save_hdf5(file.with_name(f"L0001_data_{number}.h5"), "data", frames)
        link(file, {f"entry/data_{number}": h5py.ExternalLink(f"L0001_data_{number}.h5", "data")})


def filtered(plugin: Any) -> Form:
    return lambda file: save_hdf5(file, "frames", FRAMES, chunks=(16, 40, 48), **plugin)


HALVES = [np.s_[:HALF], np.s_[HALF:]]
FORMS: dict[str, Form] = {
    "lz4": filtered(hdf5plugin.LZ4()),
    "zstd": filtered(hdf5plugin.Zstd()),
    "blosc": filtered(hdf5plugin.Blosc()),
    "blosc with zstd": filtered(hdf5plugin.Blosc("zstd", shuffle=hdf5plugin.Blosc.BITSHUFFLE)),
    "bitshuffle": filtered(hdf5plugin.Bitshuffle()),
    "soft link": soft,
    "external link": lambda file: external(file, "entry/data"),
    "link to a group": lambda file: external(file, "/"),
    "moved link": lambda file: external(file, "entry/data", "a.h5", "D:\\camera\\a.h5"),
    "linked pieces": linked_pieces,
    "virtual halves": lambda file: virtual(file, HALVES),
    "sources within the build": lambda file: virtual(file, HALVES, "L0001_%d.h5"),
    "sources in turn": lambda file: virtual(file, [np.s_[::2], np.s_[1::2]]),
    "a source for each frame": lambda file: virtual(file, list(range(COUNT))),
    "virtual tiles": lambda file: virtual(file, [np.s_[:, :20], np.s_[:, 20:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_frames_are_those_of_a_plain_array(meltwatch: Meltwatch, form: str, file: Path) -> None:
    def read() -> Any:
        report = inspect(meltwatch, file.parent, "--strict")
        (layer,) = report["layers"]
        commands = [recording["commands"] for recording in layer.pop("recordings")]
        return commands, {**report, "passed_over": None}

    np.save(file.with_suffix(".npy"), FRAMES)
    expected = read()
    file.with_suffix(".npy").unlink()
    FORMS[form](file)
    assert read() == expected


def partly_written(place: Any, count: int = COUNT, **options: Any) -> Form:
    def save(file: Path) -> None:
        with h5py.File(file, "w") as hdf5:
            stack = hdf5.create_dataset("frames", (count, 40, 48), "u1", **options)
            times = hdf5.create_dataset("time_us", (count,), "u8", chunks=True)
            for rows in place:
                stack[rows], times[rows] = FRAMES[rows], 100 * np.arange(COUNT)[rows]

    return save


def without(form: Form, name: str) -> Form:
    def save(file: Path) -> None:
        form(file)
        (file.parent / name).unlink()

    return save


START, REST = [np.s_[:HALF]], COUNT - HALF
LACKS: dict[str, tuple[Form, int, str]] = {
    "chunks": (partly_written(START, chunks=(16, 40, 48)), REST, f"cut off after {HALF}"),
    "tiles": (partly_written(START, chunks=(50, 8, 12), compression="gzip", fillvalue=7), REST, f"after {HALF}"),
    "no chunks": (partly_written(START), REST, f"cut off after {HALF}"),
    "a hole": (partly_written([np.s_[:96], np.s_[160:COUNT]], chunks=(16, 40, 48)), 64, "frames 96 to 159"),
    "last source": (without(FORMS["virtual halves"], "../source1.h5"), REST, "source1.h5 is not there"),
    "first source": (without(FORMS["virtual halves"], "../source0.h5"), HALF, "source0.h5 is not there"),
    "no source": (lambda file: virtual(file, START), REST, f"cut off after {HALF}"),
    "a linked piece": (without(linked_pieces, "L0001_data_2.h5"), 1, "L0001_data_2.h5 is not there"),
}


@pytest.mark.parametrize("lack", LACKS)
def test_frames_that_are_not_there_are_missing_and_not_dark(meltwatch: Meltwatch, lack: str, file: Path) -> None:
    form, damaged, cause = LACKS[lack]
    form(file)
    assert inspect(meltwatch, file.parent)["damaged_frames"] == damaged
    assert cause in meltwatch.fails("inspect", file.parent, "--strict")


REFUSALS: dict[str, Form] = {
    "never written": partly_written([]),
    "filter bzip2": filtered(hdf5plugin.BZip2()),
    "a.h5 is not there": without(FORMS["external link"], "../a.h5"),
    "source1.h5 is not there": without(FORMS["virtual tiles"], "../source1.h5"),
    "in a loop": lambda file: link(file, {"frames": h5py.ExternalLink(file.name, "frames")}),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_file_without_any_frame_is_refused_with_the_cause(meltwatch: Meltwatch, cause: str, file: Path) -> None:
    REFUSALS[cause](file)
    assert cause in meltwatch.fails("inspect", file.parent)


def test_a_layer_whose_link_is_broken_is_missing(meltwatch: Meltwatch, tmp_path: Path) -> None:
    link(tmp_path / "build.h5", {f"layer{n}": h5py.ExternalLink(f"{n}.h5", "/") for n in (1, 2, 3)})
    for number in (1, 3):
        save_hdf5(tmp_path / f"{number}.h5", "frames", FRAMES)
    report = inspect(meltwatch, tmp_path / "build.h5")
    assert (report["frames"], [layer["layer"] for layer in report["missing_layers"]]) == (2 * COUNT, [2])


def test_a_virtual_dataset_of_all_layers_does_not_replace_them(meltwatch: Meltwatch, tmp_path: Path) -> None:
    virtual(tmp_path / "all.h5", HALVES, "L000%d.h5")
    report = inspect(meltwatch, tmp_path, "--strict")
    assert [layer["frames"] for layer in report["layers"]] == [HALF, REST]


def test_a_camera_whose_dark_frames_are_blank_loses_none(meltwatch: Meltwatch, file: Path) -> None:
    blanked: Frames = FRAMES * (LAYER.path[:, 2] > 0)[:, None, None]
    save_hdf5(file, "frames", blanked, chunks=(1, 40, 48))
    assert inspect(meltwatch, file.parent, "--strict")["frames"] == COUNT


def test_frames_that_are_only_declared_take_no_memory(meltwatch: Meltwatch, file: Path) -> None:
    partly_written(START, 99_000_000, chunks=(1, 40, 48))(file)

    # A child's peak counts that of the process which forked it.
    def peak_kib(*args: str | Path) -> int:
        with subprocess.Popen([meltwatch.binary, *args], stdout=subprocess.DEVNULL) as process:
            return os.wait4(process.pid, 0)[2].ru_maxrss

    assert peak_kib("inspect", file, "--quick") < peak_kib("--version") + 200_000
    assert inspect(meltwatch, file)["damaged_frames"] == 99_000_000 - HALF


def test_a_file_is_not_opened_again_for_each_layer(meltwatch: Meltwatch, tmp_path: Path) -> None:
    """Linux counts the bytes that a process reads, and adds them to its parent's."""

    def bytes_read() -> int:
        return int(Path("/proc/self/io").read_text().split()[1])

    def cost(layers: int) -> int:
        file = tmp_path / f"{layers}/build.h5"
        for layer in range(1, layers + 1):
            save_hdf5(file, f"layer{layer}/frames", FRAMES[:12, 12:28, 14:30])
            save_am_bench_layer(file, layer, LAYER.path[:12])
        before = bytes_read()
        assert inspect(meltwatch, file, "--strict")["frames"] == 12 * layers
        return bytes_read() - before

    assert cost(300) < 12 * cost(30)
