"""What `inspect` says of recordings that are damaged, oddly named or out of step."""

import json
import os
import struct
import zipfile
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np
import pytest
import tifffile

from camera_files import save_raise_layer
from conftest import Meltwatch
from recordings import Camera, Layer, save_bottom_up_avi, save_pictures, save_video, save_xypt

LAYER = Layer.film(1, Camera(48, 40, pool_px=3), tracks=8)


def inspect(meltwatch: Meltwatch, *args: str | Path, cwd: Path | None = None) -> Any:
    return json.loads(meltwatch.succeeds("inspect", "--json", *args, cwd=cwd).stdout)


@pytest.mark.parametrize("name", ["-version.avi", "pipe:0.avi", "concat:a|b.avi", "take %d 'ü'.avi"])
def test_a_video_name_is_only_a_name(meltwatch: Meltwatch, name: str, tmp_path: Path) -> None:
    save_bottom_up_avi(tmp_path / name, LAYER.frames)
    assert inspect(meltwatch, "--strict", "--", name, cwd=tmp_path)["frames"] == len(LAYER.frames)


def test_a_playlist_named_like_a_video_opens_nothing(meltwatch: Meltwatch, tmp_path: Path) -> None:
    save_bottom_up_avi(tmp_path / "other.avi", LAYER.frames)
    (tmp_path / "list.avi").write_text("ffconcat version 1.0\nfile other.avi\n")
    assert "list.avi: it is no whole AVI, MP4 or MKV file" in meltwatch.fails("inspect", tmp_path / "list.avi")


def test_without_ffmpeg_the_message_says_what_to_install(meltwatch: Meltwatch, tmp_path: Path) -> None:
    save_bottom_up_avi(tmp_path / "L0001.avi", LAYER.frames)
    assert "apt install ffmpeg" in meltwatch.fails("inspect", tmp_path, env={"PATH": str(tmp_path)})


@pytest.mark.parametrize("options", [("cut.avi", "rawvideo"), ("cut.mkv", "ffv1")])
def test_a_cut_off_video_is_named(meltwatch: Meltwatch, options: tuple[str, str], tmp_path: Path) -> None:
    file, codec = tmp_path / options[0], options[1]
    save_video(file, LAYER.frames, "-c:v", codec)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    done = meltwatch.succeeds("inspect", file, "--json")
    assert json.loads(done.stdout)["frames"] == pytest.approx(len(LAYER.frames) / 2, rel=0.1)
    assert file.name in done.stderr
    assert file.name in meltwatch.fails("inspect", file, "--strict")


def test_a_video_frame_that_does_not_decode_is_a_gap_in_its_place(meltwatch: Meltwatch, tmp_path: Path) -> None:
    file = tmp_path / "L0001.avi"
    save_video(file, LAYER.frames, "-c:v", "png")
    pictures = file.read_bytes().split(b"\x89PNG")
    pictures[1 + 200] = pictures[1 + 200].replace(b"IHDR", b"????")
    file.write_bytes(b"\x89PNG".join(pictures))
    found = inspect(meltwatch, file)
    assert (found["frames"], found["damaged_frames"]) == (len(LAYER.frames), 1)
    assert "L0001.avi: frame 200 cannot be decoded" in meltwatch.fails("inspect", file, "--strict")


def test_damage_and_strays_are_listed(meltwatch: Meltwatch, tmp_path: Path) -> None:
    save_pictures(tmp_path / "L0003/frame%d.png", LAYER.frames)
    save_xypt(tmp_path / "XYPT_L0003.csv", LAYER.path)
    (tmp_path / "L0003/frame17.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    (tmp_path / "L0003/Thumbs.db").touch()
    done = meltwatch.succeeds("inspect", tmp_path)
    assert "frame17.png" in done.stderr
    for expected in ("1 damaged", "matched exactly", "48\N{MULTIPLICATION SIGN}40 Mono8", "Thumbs.db"):
        assert expected in done.stdout


def test_a_video_that_lost_frames_is_aligned(meltwatch: Meltwatch, tmp_path: Path) -> None:
    save_video(tmp_path / "L0001.avi", np.delete(LAYER.frames, [20, 150, 151, 300], axis=0), "-c:v", "mjpeg")
    save_xypt(tmp_path / "XYPT_L0001.csv", LAYER.path)
    commands = inspect(meltwatch, tmp_path, "--quick")["layers"][0]["recordings"][0]["commands"]
    assert commands == {"match": "aligned", "triggers": len(LAYER.path), "agreement": 1, "confidence": 1}


def test_an_all_dark_build_says_so(meltwatch: Meltwatch, tmp_path: Path) -> None:
    np.save(tmp_path / "dark.npy", np.tile(LAYER.frames[LAYER.path[:, 2] == 0], (30, 1, 1)))
    assert "all dark" in meltwatch.succeeds("inspect", tmp_path).stdout
    assert "dark" in meltwatch.fails("train", tmp_path, "--out", tmp_path / "model").replace("dark.npy", "")


def recording(found: Any) -> Any:
    return found["layers"][0]["recordings"][0]


def test_an_avi_keeps_the_places_of_dropped_frames(meltwatch: Meltwatch, tmp_path: Path) -> None:
    save_video(tmp_path / "L0001.avi", LAYER.frames, "-vf", "select='not(between(n,70,72))'", "-c:v", "ffv1")
    save_xypt(tmp_path / "XYPT_L0001.csv", LAYER.path)
    found = recording(inspect(meltwatch, tmp_path))
    assert (found["frames"], found["damaged_frames"], found["commands"]["match"]) == (len(LAYER.frames), 3, "exact")
    assert "3 frames from frame 70 on are marked as dropped" in meltwatch.fails("inspect", tmp_path, "--strict")


@pytest.mark.parametrize(
    ("options", "lossy", "said"),
    [
        ("-c:v libx264 -qp 0 -pix_fmt gray", False, "read as stored"),
        ("-c:v libx264 -crf 16 -pix_fmt gray", True, "read as stored"),
        ("-c:v libx264 -qp 0 -pix_fmt yuv420p", False, "stretched"),
        ("-c:v libx264 -qp 0 -pix_fmt yuv444p", False, "stretched"),
        ("-c:v libx264 -crf 16 -pix_fmt yuv444p", True, "stretched"),
        ("-c:v mjpeg -q:v 2", True, ""),
    ],
)
def test_the_range_of_a_video_follows_from_its_levels(
    meltwatch: Meltwatch, options: str, lossy: bool, said: str, tmp_path: Path
) -> None:
    save_video(tmp_path / "L0001.mp4", LAYER.frames, *options.split())
    found = inspect(meltwatch, tmp_path)
    assert found["optics"]["dark_level"] == pytest.approx(6, abs=1.5)
    assert recording(found)["lossy"] == lossy
    assert said in "".join(recording(found)["notes"])
    if said == "stretched":
        as_stored = inspect(meltwatch, tmp_path, "--video-range", "full")["optics"]
        assert as_stored["dark_level"] == pytest.approx(16 + 6 * 219 / 255, abs=1.5)


def test_the_crop_of_a_container_changes_nothing(meltwatch: Meltwatch, tmp_path: Path) -> None:
    file = tmp_path / "build/L0001.mov"
    save_video(file, LAYER.frames, "-c:v", "png", "-aspect", "1:1")
    whole = inspect(meltwatch, file)
    # A clean aperture of 32 by 32 goes before the aspect, and the boxes around it grow.
    movie = bytearray(file.read_bytes())
    at = movie.rindex(b"pasp") - 4
    movie[at:at] = struct.pack(">I4s8I", 40, b"clap", 32, 1, 32, 1, 0, 1, 0, 1)
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"png "):
        size_at = movie.rindex(box, 0, at) - 4
        struct.pack_into(">I", movie, size_at, struct.unpack_from(">I", movie, size_at)[0] + 40)
    file.write_bytes(movie)
    # This ffmpeg is newer than 7.1, and would crop.
    (tmp_path / "ffmpeg").symlink_to(imageio_ffmpeg.get_ffmpeg_exe())
    done = meltwatch.run("inspect", file, "--json", "--strict", env={"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert json.loads(done.stdout) == whole


@pytest.mark.parametrize("stated", [70_000 % 65_536, 65_535])
def test_a_zip_file_without_zip64_is_read_whole(meltwatch: Meltwatch, stated: int, tmp_path: Path) -> None:
    file = tmp_path / "L0001.zip"
    with zipfile.ZipFile(file, "w") as archive:
        for number in range(70_000):
            archive.writestr(f"{number}.pgm", b"P5 4 4 255 " + bytes(16))
    data = file.read_bytes()
    file.write_bytes(data[: data.rindex(b"PK\x06\x06")] + data[-22:-14] + 2 * struct.pack("<H", stated) + data[-10:])
    assert inspect(meltwatch, file, "--quick", "--strict")["frames"] == 70_000


def test_a_cut_off_stack_with_one_directory_counts_what_it_lost(meltwatch: Meltwatch, tmp_path: Path) -> None:
    file = tmp_path / "L0001.tif"
    tifffile.imwrite(file, LAYER.frames, imagej=True, truncate=True)
    os.truncate(file, file.stat().st_size - LAYER.frames[:30].nbytes)
    found = inspect(meltwatch, file)
    assert (found["frames"], found["damaged_frames"]) == (len(LAYER.frames), 30)


@pytest.mark.parametrize("form", ["after each", "before each", "first", "a file each"])
def test_thumbnails_without_a_tag_are_no_frames(meltwatch: Meltwatch, form: str, tmp_path: Path) -> None:
    for index, frame in enumerate(LAYER.frames[:20]):
        small = frame[::4, ::4]
        pages = {"before each": [small, frame], "first": [small, frame][index > 0 :]}.get(form, [frame, small])
        with tifffile.TiffWriter(tmp_path / f"frame_{index * (form == 'a file each')}.tif", append=True) as file:
            for page in pages:
                file.write(page, metadata=None)
    report = inspect(meltwatch, tmp_path, "--strict")
    assert (report["frames"], len(report["layers"])) == (20, 1)


def test_a_mangled_hdf5_file_is_read_or_refused(meltwatch: Meltwatch, tmp_path: Path) -> None:
    file, rng = tmp_path / "L0001.h5", np.random.default_rng(1)
    save_raise_layer(file, "layer0001", np.zeros((40, 8, 8), "u1"))
    whole = np.fromfile(file, "u1")
    outcomes = set()
    for _ in range(int(os.environ.get("MELTWATCH_MANGLINGS", "150"))):
        mangled = whole.copy()
        mangled[rng.choice(np.flatnonzero(whole), 2) + rng.integers(-3, 1)] = rng.choice([0, 1, 64, 127, 255], 2)
        mangled.tofile(file)
        outcomes.add(meltwatch.run("inspect", file).returncode)
    assert outcomes == {0, 1}


def test_a_missing_layer_is_counted_and_shown(meltwatch: Meltwatch, tmp_path: Path) -> None:
    build, model = tmp_path / "build", Path(__file__).parents[2] / "models/demo.model"
    layer = Layer.film(1, Camera(120, 120), tracks=1)
    for number in (1, 2):
        save_xypt(build / f"XYPT_L000{number}.csv", layer.path)
    np.save(build / "L0001.npy", layer.frames)
    np.save(build / "retake.npy", layer.frames[:9])
    assert [missing["layer"] for missing in inspect(meltwatch, build)["missing_layers"]] == [2]

    scored = json.loads(meltwatch.succeeds("score", build, "--model", model, "--out", tmp_path, "--json").stdout)
    assert (scored["frames_missing"], scored["frames_passed_over"]) == (len(layer.frames) + 9, 9)
    report = (tmp_path / "report.html").read_text()
    assert "Layer 2 is missing" in report
    assert "retake.npy were passed over" in report


@pytest.mark.parametrize("cause", ["inverted", "byte order", "mosaic"])
def test_a_spoilt_picture_is_named_without_a_model(meltwatch: Meltwatch, tmp_path: Path, cause: str) -> None:
    (y, x), rng = np.mgrid[-32:32, -32:32], np.random.default_rng(1)
    sound = 3000 + 50_000 * np.exp(-(x**2 + y**2) / 80) + rng.normal(0, 300, (40, 64, 64))
    spoilt = {
        "inverted": (65_535 - sound).astype("u2"),
        "byte order": sound.astype("u2").byteswap(),
        "mosaic": (sound * 0.6 ** (x % 2 + y % 2)).astype("u2"),
    }
    for name, frames in (("sound", sound.astype("u2")), ("spoilt", spoilt[cause])):
        np.save(tmp_path / f"{name}.npy", frames)
        warnings = json.loads(meltwatch.succeeds("inspect", tmp_path / f"{name}.npy", "--json").stdout)["warnings"]
        assert [cause in warning["message"] for warning in warnings] == [True] * (name == "spoilt")
