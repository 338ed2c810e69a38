"""A signal ends a command, and leaves none of its temporary files."""

import os
import signal
import zipfile
from pathlib import Path

import numpy as np
import pytest

from conftest import Meltwatch
from serving import MODEL, running, serving, until


@pytest.fixture(scope="module")
def zipped(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Archives within an archive, which are unpacked into temporary files."""
    folder = tmp_path_factory.mktemp("zipped")
    meltwatch.succeeds("simulate", folder / "build", "--layers", "2")
    for layer in list((folder / "build").glob("*.npy")):
        np.savez(layer.with_suffix(".npz"), frames=np.load(layer))
        layer.unlink()
    with zipfile.ZipFile(folder / "build.zip", "w") as archive:
        for file in (folder / "build").iterdir():
            archive.write(file, file.name)
    return folder / "build.zip"


def interrupted(command: list[str | Path], temporary: Path, watched: Path, *signals: signal.Signals) -> int:
    """The exit status after these signals, which come once there is something in `watched`."""
    temporary.mkdir()
    with running(*command, env={**os.environ, "TMPDIR": str(temporary)}) as process:
        until(lambda: any(watched.glob("*")))
        for number in signals:
            process.send_signal(number)
        status = process.wait(60)
    assert list(temporary.iterdir()) == []
    return status


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_score(meltwatch: Meltwatch, zipped: Path, tmp_path: Path, number: signal.Signals) -> None:
    out = tmp_path / "out"
    command: list[str | Path] = ["env", "--default-signal", meltwatch.binary, "score", zipped, "--model", MODEL]
    assert interrupted([*command, "--out", out], tmp_path / "tmp", out, number) == -number
    assert list(out.iterdir()) == []


def test_nohup_is_heeded(meltwatch: Meltwatch, zipped: Path, tmp_path: Path) -> None:
    command: list[str | Path] = [
        "nohup",
        meltwatch.binary,
        "score",
        zipped,
        "--model",
        MODEL,
        "--out",
        tmp_path / "out",
    ]
    assert interrupted(command, tmp_path / "tmp", tmp_path / "out", signal.SIGHUP) == 0
    assert (tmp_path / "out/windows.csv").exists()


@pytest.mark.parametrize("name", ["train", "demo", "replay"])
def test_other_commands(meltwatch: Meltwatch, zipped: Path, tmp_path: Path, name: str) -> None:
    with serving(meltwatch, tmp_path / "data") as service:
        flags: dict[str, list[str | Path]] = {
            "train": [zipped, "--out", tmp_path / "model"],
            "demo": ["--out", tmp_path / "report.html"],
            "replay": [zipped, "--rate", "100", "--to", service.url],
        }
        command: list[str | Path] = ["env", "--default-signal", meltwatch.binary, name, *flags[name]]
        assert interrupted(command, tmp_path / "tmp", tmp_path / "tmp", signal.SIGHUP) == -signal.SIGHUP
