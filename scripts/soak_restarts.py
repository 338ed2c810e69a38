#!/usr/bin/env python3
"""Kills the service and the broker again and again, while a camera streams and two subscribers listen.

At the end, the gRPC and the MQTT subscriber must each have exactly the journal's alarms, and the journal must have
counted every frame and event once. Everything runs on loopback, in a temporary folder, and stops by itself. It needs
NumPy, mosquitto and mosquitto_sub.
"""

import argparse
import getpass
import itertools
import json
import os
import random
import shutil
import socket
import sqlite3
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO, Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
TOPIC = "soak"
PATIENCE_S = 120
# Each fault is an alarm of its own.
POLICY = "alarms.off_delay_frames = 100\nrecurring.layers = 1_000_000\n"
# Unless it saves after each change, a broker that is killed forgets what it has acknowledged.
BROKER = (
    "persistence true\nautosave_on_changes true\nautosave_interval 1\nmax_queued_messages 0\nallow_anonymous true\n"
)


def until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not holds():
        if time.monotonic() > deadline:
            sys.exit(f"waited {PATIENCE_S} s in vain for {what}")
        time.sleep(0.02)


def free_port() -> int:
    """One below the range that the system hands out, so that nothing takes it while its server is down."""
    for port in random.SystemRandom().sample(range(20_000, 30_000), 100):
        try:
            with socket.create_server(("127.0.0.1", port)):
                return port
        except OSError:
            continue
    sys.exit("found no free port")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def whole_lines(path: Path) -> list[str]:
    return path.read_text().split("\n")[:-1]


class Program:
    """A process that can be killed and started again. It writes to NAME.out and NAME.log."""

    def __init__(self, stack: ExitStack, name: Path, *command: str | Path) -> None:
        self.command, self.out, self.log = command, name.with_suffix(".out"), name.with_suffix(".log")
        self.process = self.start()
        stack.callback(self.kill)

    def start(self) -> subprocess.Popen[bytes]:
        with self.out.open("a") as out, self.log.open("a") as log:
            return subprocess.Popen(self.command, stdin=subprocess.PIPE, stdout=out, stderr=log, bufsize=0)

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()

    def check(self) -> None:
        if self.process.poll() is not None:
            sys.exit(f"{self.log.stem} has ended by itself:\n{self.log.read_text()[-2000:]}")

    def restart(self, down_s: float) -> None:
        self.check()
        self.kill()
        time.sleep(down_s)
        self.process = self.start()


class Camera(threading.Thread):
    """Writes the layers of a build round and round, each frame behind its index and layer, and waits for nothing."""

    def __init__(self, build: Path, pipe: IO[bytes], rate_hz: float) -> None:
        super().__init__(daemon=True)
        self.stacks = [np.load(path) for path in sorted(build.glob("*.npy"))]
        self.pipe, self.rate_hz = pipe, rate_hz
        self.taken: Counter[int] = Counter()
        self.stop = threading.Event()

    def run(self) -> None:
        due = time.monotonic()
        for layer, stack in enumerate(itertools.cycle(self.stacks), start=1):
            for index, frame in enumerate(stack):
                if self.stop.is_set():
                    return
                due += 1 / self.rate_hz
                if (early_s := due - time.monotonic()) > 0.005:
                    time.sleep(early_s)
                self.pipe.write(struct.pack("<II", index, layer) + frame.tobytes())
                self.taken[layer] += 1


def check_frames(journal: Path, taken: Counter[int]) -> dict[str, int]:
    with closing(sqlite3.connect(f"file:{journal}?mode=ro", uri=True)) as db:
        layers = [json.loads(body)["summary"] for (body,) in db.execute("SELECT body FROM layers")]
        events = [json.loads(body)["event"] for (body,) in db.execute("SELECT body FROM events")]
    totals: Counter[str] = Counter()
    for layer in layers:
        totals.update(layer["counts"])
    counted = [(layer["layer"], sum(map(layer["counts"].get, ("scored", "dark", "unscored")))) for layer in layers]
    if counted != list(taken.items()) or totals["missing"]:
        sys.exit(f"the camera took {dict(taken)}, but the journal has {counted} and {totals['missing']} missing")
    spans = [(event["layer"], event["first_frame"], event["last_frame"]) for event in events]
    recorded = Counter({layer["layer"]: layer["events"] for layer in layers})
    if len(spans) != len(set(spans)) or Counter(span[0] for span in spans) != recorded:
        sys.exit("an event is in the journal twice, or its layer does not count it")
    return {"frames": taken.total(), "layers": len(layers), "events": len(events), "unscored": totals["unscored"]}


def soak(args: argparse.Namespace, folder: Path, stack: ExitStack) -> dict[str, Any]:
    def meltwatch(*words: str | Path) -> str:
        return subprocess.run([args.binary, *words], check=True, capture_output=True, text=True).stdout

    meltwatch("simulate", folder / "build", "--scenario", "faulty", "--layers", "2")
    (folder / "policy.toml").write_text(POLICY)
    broker_port = free_port()
    place = f"user {getpass.getuser()}\npersistence_location {folder}/\nlistener {broker_port} 127.0.0.1\n"
    (folder / "mosquitto.conf").write_text(place + BROKER)
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or sys.exit("install mosquitto")
    broker = Program(stack, folder / "broker", mosquitto, "-c", folder / "mosquitto.conf")
    until("the broker", lambda: is_listening(broker_port))
    session = ["-h", "127.0.0.1", "-p", str(broker_port), "-c", "-i", "mes", "-q", "1", "-v"]
    topics = ["-t", f"{TOPIC}/alarms", "-t", f"{TOPIC}/status"]
    over_mqtt = Program(stack, folder / "mqtt", "mosquitto_sub", *session, *topics)

    port = free_port()
    serve: list[str | Path] = ["--model", args.model, "--data", folder / "data", "--policy", folder / "policy.toml"]
    serve += ["--listen", f"127.0.0.1:{port}", "--http", "127.0.0.1:0", "--json"]
    serve += ["--mqtt", f"mqtt://127.0.0.1:{broker_port}", "--mqtt-topic", TOPIC]
    service = Program(stack, folder / "service", args.binary, "serve", *serve)
    until("the subscriber's session", lambda: whole_lines(over_mqtt.out))
    to = ["--json", "--to", f"http://127.0.0.1:{port}"]
    over_grpc = Program(stack, folder / "grpc", args.binary, "alarms", "watch", "--after", "0", *to)
    frames = ["--size", "120x120", "--record", "index:u32,layer:u32", "--pace", "live", "--buffer-mb", "1024"]
    feed = Program(stack, folder / "feed", args.binary, "feed", *frames, *to)
    assert feed.process.stdin
    camera = Camera(folder / "build", feed.process.stdin, args.rate)
    camera.start()
    stack.callback(camera.stop.set)
    until("the first alarm", lambda: whole_lines(over_grpc.out))

    chance, began = random.Random(args.seed), time.monotonic()
    victims = [service] * args.service_kills + [broker] * args.broker_kills
    chance.shuffle(victims)
    for victim in victims:
        time.sleep(chance.uniform(0, 1.5))
        for program in (feed, over_grpc, over_mqtt):
            program.check()
        starts = len(whole_lines(service.out))
        victim.restart(down_s=chance.uniform(0, 0.1 if victim is service else 1))
        wanted = starts + (victim is service)
        until("a restart", lambda: len(whole_lines(service.out)) == wanted and is_listening(broker_port))  # noqa: B023

    camera.stop.set()
    camera.join(PATIENCE_S)
    time.sleep(3)  # without a pause, the input would end within a layer
    feed.process.communicate(timeout=PATIENCE_S)
    if feed.process.returncode:
        sys.exit(f"feed has failed:\n{feed.log.read_text()[-2000:]}")
    fed = json.loads(feed.out.read_text())
    result: dict[str, Any] = check_frames(folder / "data/journal.sqlite", camera.taken)

    def heard_over_mqtt() -> list[Any]:
        lines = [line.split(" ", 1) for line in whole_lines(over_mqtt.out)]
        return [json.loads(message) for topic, message in lines if topic == f"{TOPIC}/alarms"]

    journal = [json.loads(line) for line in meltwatch("alarms", "list", "--after", "0", *to).splitlines()]
    until("the last alarm over gRPC", lambda: len(whole_lines(over_grpc.out)) >= len(journal))
    until("the last alarm over MQTT", lambda: journal[-1] in heard_over_mqtt())
    if [json.loads(line) for line in whole_lines(over_grpc.out)] != journal:
        sys.exit("the gRPC subscriber's alarms are not the journal's")
    # MQTT may repeat an entry, which a subscriber passes over by its number.
    heard = heard_over_mqtt()
    if list({change["sequence"]: change for change in heard}.values()) != journal:
        lost = [change["sequence"] for change in journal if change not in heard]
        sys.exit(f"the MQTT subscriber's alarms are not the journal's; it lacks {lost}")
    return result | {
        "shed": fed["frames_shed"],
        "reconnections": fed["reconnections"],
        "alarm_changes": len(journal),
        "mqtt_repeats": len(heard) - len(journal),
        "seconds": round(time.monotonic() - began),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/meltwatch")
    parser.add_argument("--model", type=Path, default=ROOT / "models/demo.model")
    parser.add_argument("--service-kills", type=int, default=200)
    parser.add_argument("--broker-kills", type=int, default=20)
    parser.add_argument("--rate", type=float, default=2000, help="the camera's frames a second")
    parser.add_argument("--seed", type=int, default=1, help="sets the order and the moments of the kills")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="meltwatch-soak-") as folder, ExitStack() as stack:
        result = soak(args, Path(folder), stack)
    print(json.dumps({"service_kills": args.service_kills, "broker_kills": args.broker_kills} | result))


if __name__ == "__main__":
    main()
