"""Processes that run beside a check and end with it."""

import json
import random
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import IO, Any

import numpy as np

from conftest import Meltwatch

ROOT = Path(__file__).resolve().parents[2]
MODEL = ROOT / "models" / "demo.model"
# Below the range that the system hands out, so that nothing takes a port while its server is down.
PORTS = iter(random.SystemRandom().sample(range(20_000, 30_000), 10_000))


def free_port() -> int:
    for port in PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


@contextmanager
def running(
    *command: str | Path,
    stdout: IO[str] | int = subprocess.DEVNULL,
    stderr: IO[str] | None = None,
    env: Mapping[str, str] | None = None,
) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, stdout=stdout, stderr=stderr, text=True, env=env) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass
class Service:
    process: subprocess.Popen[str]
    url: str
    http: str
    opcua: str | None

    def get(self, route: str) -> tuple[int, str]:
        """The status and body of an HTTP route."""
        with closing(HTTPConnection(self.http.removeprefix("http://"), timeout=60)) as connection:
            connection.request("GET", route)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def post(self, route: str, **body: object) -> tuple[int, Any]:
        """The status and the JSON that answer a `body`."""
        with closing(HTTPConnection(self.http.removeprefix("http://"), timeout=60)) as connection:
            connection.request("POST", route, json.dumps(body), {"Content-Type": "application/json"})
            response = connection.getresponse()
            return response.status, json.load(response)

    def stop(self) -> None:
        self.process.terminate()
        assert self.process.wait() == 0


@contextmanager
def serving(
    meltwatch: Meltwatch,
    data: Path,
    *flags: str | Path,
    log: Path | None = None,
    model: Path | None = MODEL,
    port: int = 0,
) -> Iterator[Service]:
    """The service, on free loopback ports."""
    ports = ["--listen", f"127.0.0.1:{port}", *([] if "--http" in flags else ["--http", "127.0.0.1:0"])]
    serve: list[str | Path] = ["serve", *([f"--model={model}"] if model else []), "--data", data, "--json"]
    with (
        log.open("w") if log else nullcontext() as stderr,
        running(meltwatch.binary, *serve, *ports, *flags, stdout=subprocess.PIPE, stderr=stderr) as process,
    ):
        assert process.stdout
        line = process.stdout.readline()
        assert line, "the service did not start"
        urls = json.loads(line)
        yield Service(process, urls["grpc"], urls["http"], urls.get("opcua"))


def faulty_layer(meltwatch: Meltwatch, folder: Path) -> Path:
    """A build of one layer with one plain fault."""
    scenario = folder / "scenario.toml"
    scenario.write_text(
        'layers = 1\n[[placed]]\nkind = "plume"\nstrength = 1.0\n'
        "extent.run = { layer = 1, first_frame = 500, frames = 100 }\n"
    )
    meltwatch.succeeds("simulate", folder / "build", "--scenario", scenario)
    return folder / "build"


def raise_alarms(meltwatch: Meltwatch, url: str, folder: Path, *machines: str) -> None:
    """Streams a frozen picture from each machine: the quickest way to an alarm, which clears at the end."""
    y, x = np.mgrid[-60:60, -60:60]
    pool = (250 * np.exp(-(x**2 + y**2) / 100)).astype(np.uint8)
    (folder / "frozen").mkdir(exist_ok=True)
    np.save(folder / "frozen" / "layer_1.npy", np.stack([pool] * 45))
    for machine in machines:
        meltwatch.succeeds("replay", folder / "frozen", "--rate", "0", "--machine", machine, "--to", url)


def listed(meltwatch: Meltwatch, url: str, *arguments: str | Path) -> list[Any]:
    """What a command such as `alarms list` prints."""
    lines = meltwatch.succeeds(*arguments, "--json", "--to", url).stdout.splitlines()
    return [json.loads(line) for line in lines]


def generate_client(folder: Path) -> None:
    """Writes the package `meltwatch.v1`, as grpcio makes it from `proto/`."""
    protos = [path.relative_to(ROOT) for path in ROOT.glob("proto/meltwatch/v1/*.proto")]
    outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-Iproto", *outputs, *protos], cwd=ROOT, check=True)


def until(holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
