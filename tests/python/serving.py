"""Processes that run beside a check and end with it."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from conftest import Meltwatch

ROOT = Path(__file__).resolve().parents[2]


@contextmanager
def running(
    *command: str | Path, stdout: IO[str] | int = subprocess.DEVNULL, env: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, stdout=stdout, text=True, env=env) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass
class Service:
    process: subprocess.Popen[str]
    url: str


@contextmanager
def serving(meltwatch: Meltwatch, data: Path, *flags: str | Path) -> Iterator[Service]:
    """The service with the demo model, on free loopback ports."""
    ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    serve: list[str | Path] = ["serve", "--model", ROOT / "models" / "demo.model", "--data", data, "--json"]
    with running(meltwatch.binary, *serve, *ports, *flags, stdout=subprocess.PIPE) as process:
        assert process.stdout
        yield Service(process, json.loads(process.stdout.readline())["grpc"])


def faulty_layer(meltwatch: Meltwatch, folder: Path) -> Path:
    """A build of one layer with one plain fault."""
    scenario = folder / "scenario.toml"
    scenario.write_text(
        'layers = 1\n[[placed]]\nkind = "plume"\nstrength = 1.0\n'
        "extent.run = { layer = 1, first_frame = 500, frames = 100 }\n"
    )
    meltwatch.succeeds("simulate", folder / "build", "--scenario", scenario)
    return folder / "build"


def until(holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
