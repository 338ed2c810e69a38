"""Publishing to a real Mosquitto, read with its own client."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from conftest import Meltwatch
from serving import faulty_layer, free_port, running, serving, until

TOPIC = "plant/printer-1"


class Broker:
    """Keeps its subscribers' sessions across a restart, as a plant's broker does."""

    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        self.port = free_port()
        self.heard_file = folder / "heard"
        self.config = folder / "mosquitto.conf"
        self.config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    @contextmanager
    def up(self) -> Iterator[subprocess.Popen[str]]:
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "install mosquitto and mosquitto-clients"
        with running(program, "-c", self.config) as process:
            until(self.is_listening)
            yield process
            process.terminate()
            process.wait()

    def is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    @contextmanager
    def subscriber(self, name: str, *flags: str | Path) -> Iterator[None]:
        address = ["-h", "127.0.0.1", "-p", str(self.port)]
        session = ["-t", f"{TOPIC}/#", "-q", "1", "-c", "-i", name, "-F", "%t %q %p"]
        with self.heard_file.open("w") as heard, running("mosquitto_sub", *address, *session, *flags, stdout=heard):
            until(lambda: self.heard("status"))
            yield

    def heard(self, name: str) -> list[Any]:
        """What the latest subscriber got on one topic, with QoS 1."""
        prefix = f"{TOPIC}/{name} 1 "
        whole_lines = self.heard_file.read_text().split("\n")[:-1]
        return [json.loads(line.removeprefix(prefix)) for line in whole_lines if line.startswith(prefix)]


def test_stopping_the_broker_in_mid_stream_loses_no_alarm(meltwatch: Meltwatch, tmp_path: Path) -> None:
    broker, build, data = Broker(tmp_path), faulty_layer(meltwatch, tmp_path), tmp_path / "data"
    # Each layer's fault is an alarm of its own.
    (tmp_path / "policy.toml").write_text(
        "alarms.off_delay_frames = 500\nrecurring.layers = 1000000\nsilent_camera.within_layer_s = 600\n"
        # A restart would clear an alarm of overload, at a moment of its own.
        "overload.on_delay_s = 600\n"
    )
    flags: list[str | Path] = ["--policy", tmp_path / "policy.toml", "--mqtt-topic", TOPIC]
    flags += ["--mqtt", f"mqtt://127.0.0.1:{broker.port}"]

    def history(url: str) -> list[Any]:
        lines = meltwatch.succeeds("alarms", "list", "--after", "0", "--json", "--to", url).stdout.splitlines()
        return [json.loads(line) for line in lines]

    def wait_for_alarms(url: str) -> None:
        before = len(history(url))
        until(lambda: len(history(url)) >= before + 4)

    with broker.up() as first_broker, serving(meltwatch, data, *flags) as service, broker.subscriber("mes"):
        replay = ["replay", str(build), "--repeat", "1000", "--to", service.url]
        with running(meltwatch.binary, *replay):
            until(lambda: broker.heard("alarms"))
            first_broker.terminate()
            first_broker.wait()
            wait_for_alarms(service.url)
            with broker.up():
                wait_for_alarms(service.url)
            wait_for_alarms(service.url)
        # The service itself goes down while the broker is away.
        service.process.kill()
        service.process.wait()

        with serving(meltwatch, data, *flags) as restarted, broker.up():
            expected = history(restarted.url)
            until(lambda: expected[-1] in broker.heard("alarms"))
            assert list({alarm["sequence"]: alarm for alarm in broker.heard("alarms")}.values()) == expected
            until(lambda: broker.heard("layers"))

            with broker.subscriber("latecomer"):
                until(lambda: broker.heard("active") and broker.heard("active")[-1]["alarms"][-1] == expected[-1])
                assert broker.heard("status")[-1]["online"]
                restarted.process.kill()
                until(lambda: broker.heard("status")[-1] == {"online": False})


def test_another_broker_or_topic_gets_the_whole_journal(meltwatch: Meltwatch, tmp_path: Path) -> None:
    build = faulty_layer(meltwatch, tmp_path)
    (tmp_path / "other").mkdir()
    first, other = Broker(tmp_path), Broker(tmp_path / "other")

    def hear_first_alarm(broker: Broker, below: str, *, replay: bool = False) -> None:
        flags = ["--mqtt", f"mqtt://127.0.0.1:{broker.port}", "--mqtt-topic", f"{TOPIC}/{below}"]
        with serving(meltwatch, tmp_path / "data", *flags) as service:
            if replay:
                meltwatch.succeeds("replay", build, "--rate", "0", "--to", service.url)
            until(lambda: broker.heard(f"{below}/alarms") and broker.heard(f"{below}/layers"))
            service.process.terminate()
            assert service.process.wait() == 0
        assert broker.heard(f"{below}/alarms")[0]["sequence"] == 1

    for broker in (first, other):
        with broker.up():
            # The subscriber waits for a status, to know that it is listening.
            status = ["-h", "127.0.0.1", "-p", str(broker.port), "-t", f"{TOPIC}/status", "-q", "1", "-r", "-m", "{}"]
            subprocess.run(["mosquitto_pub", *status], check=True)
            with broker.subscriber("mes"):
                hear_first_alarm(broker, "a", replay=broker is first)
                hear_first_alarm(broker, "b")


def test_tls_and_credentials(meltwatch: Meltwatch, tmp_path: Path) -> None:
    def certificate(name: str, *flags: str | Path) -> Path:
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        command: list[str | Path] = ["openssl", "req", "-x509", *key, "-out", name, "-subj", f"/CN={name}", *flags]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        return tmp_path / name

    ca, other_ca = certificate("ca"), certificate("other")
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    own = certificate("own", "-CA", ca, "-CAkey", f"{ca}.key", *leaf)
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "kim", "sesame"], check=True)
    (tmp_path / "password").write_text("sesame\n")
    (tmp_path / "wrong").write_text("barley\n")
    tls = f"cafile {ca}\ncertfile {own}\nkeyfile {own}.key\nrequire_certificate true"
    broker = Broker(tmp_path, f"{tls}\npassword_file {tmp_path}/users")

    def flags(topic: str, authority: Path, password: str) -> list[str | Path]:
        return [
            *("--mqtt", f"mqtts://127.0.0.1:{broker.port}", "--mqtt-topic", topic, "--mqtt-ca", authority),
            *("--mqtt-cert", own, "--mqtt-key", f"{own}.key"),
            *("--mqtt-user", "kim", "--mqtt-password-file", tmp_path / password),
        ]

    with (
        broker.up(),
        serving(meltwatch, tmp_path / "a", *flags(f"{TOPIC}/untrusting", other_ca, "password")),
        serving(meltwatch, tmp_path / "b", *flags(f"{TOPIC}/mistaken", ca, "wrong")),
        serving(meltwatch, tmp_path / "c", *flags(TOPIC, ca, "password")) as service,
        broker.subscriber("mes", "--cafile", ca, "--cert", own, "--key", f"{own}.key", "-u", "kim", "-P", "sesame"),
    ):
        meltwatch.succeeds("replay", faulty_layer(meltwatch, tmp_path), "--rate", "0", "--to", service.url)
        service.process.send_signal(signal.SIGTERM)
        assert service.process.wait() == 0
        until(lambda: broker.heard("status")[-1] == {"online": False})
        assert broker.heard("alarms")[0]["change"] == "raised"
        assert broker.heard("untrusting/status") == broker.heard("mistaken/status") == []
