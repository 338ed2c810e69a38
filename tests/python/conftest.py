"""Fixtures for checks of the built binary, whose path is in MELTWATCH_BIN."""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path

import pytest


class Meltwatch:
    """Runs the binary and insists on the expected outcome."""

    def __init__(self, binary: Path) -> None:
        self.binary = binary

    def run(
        self, *args: str | Path, cwd: Path | None = None, env: Mapping[str, str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        command = [self.binary, *args]
        return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=1800, check=False)

    def succeeds(self, *args: str | Path, cwd: Path | None = None) -> subprocess.CompletedProcess[str]:
        done = self.run(*args, cwd=cwd)
        assert done.returncode == 0, done.stderr
        return done

    def fails(self, *args: str | Path, env: Mapping[str, str] | None = None) -> str:
        """The message of a refusal, which a panic is not."""
        done = self.run(*args, env=env)
        assert done.returncode in (1, 2), done.stderr
        return done.stderr

    def train(self, build: Path, model: Path) -> Path:
        """Trains briefly, or with no flag at all if MELTWATCH_FULL_TRAINING is set."""
        brief = [] if os.environ.get("MELTWATCH_FULL_TRAINING") else ["--steps", "10"]
        self.succeeds("train", build, "--out", model, *brief)
        return model

    def windows(self, build: Path, model: Path, out: Path, *flags: str) -> str:
        """The `windows.csv` of a build that has no damage."""
        self.succeeds("score", build, "--model", model, "--out", out, "--strict", *flags)
        return (out / "windows.csv").read_text()


@pytest.fixture(scope="session")
def meltwatch() -> Meltwatch:
    binary = os.environ.get("MELTWATCH_BIN")
    if not binary:
        pytest.exit("set MELTWATCH_BIN to the path of the meltwatch binary", returncode=2)
    return Meltwatch(Path(binary).resolve())


@pytest.fixture(scope="session")
def twelve_parts(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A plate on which parts 4 and 7 are faulty. It is shared, so copy it to change it."""
    build = tmp_path_factory.mktemp("shared") / "twelve-parts"
    meltwatch.succeeds("simulate", build, "--scenario", "twelve-parts")
    return build


@pytest.fixture(scope="session")
def plate_model(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Trained on an earlier job of the machine that prints `twelve_parts`."""
    folder = tmp_path_factory.mktemp("trained")
    meltwatch.succeeds("simulate", folder / "job", "--scenario", "job-training", "--layers", "5")
    meltwatch.succeeds("train", folder / "job", "--out", folder / "plate.model", "--steps", "60")
    return folder / "plate.model"
