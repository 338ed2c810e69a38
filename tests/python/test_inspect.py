"""What `inspect` says of recordings that are damaged, oddly named or out of step."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pytest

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
