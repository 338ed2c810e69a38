"""A real Mosquitto that denies, limits, retains nothing or seems to speak only MQTT 3.1.1."""

import json
import select
import signal
import socket
import socketserver
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import grpc
import pytest

from conftest import Meltwatch
from serving import Service, listed, raise_alarms, running, serving, until
from test_mqtt import TOPIC, Broker

MACHINES = [f"machine-{number}" for number in range(6)]


def to(port: int) -> list[str]:
    return ["--mqtt", f"mqtt://127.0.0.1:{port}", "--mqtt-topic", TOPIC, "--mqtt-events"]


def history(meltwatch: Meltwatch, service: Service) -> list[Any]:
    return listed(meltwatch, service.url, "alarms", "list", "--after", "0")


def undelivered(service: Service) -> Any:
    return json.loads(service.get("/api/status")[1])["undelivered"]


def is_serving(service: Service, name: str = "") -> bool:
    """Asks gRPC's standard health service, whose two messages have one field each."""
    with grpc.insecure_channel(service.url.removeprefix("http://")) as channel:
        request = b"\x0a" + bytes([len(name)]) + name.encode()
        check: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary("/grpc.health.v1.Health/Check")
        return check(request) == b"\x08\x01"


def test_a_denied_topic_shows_in_health_holds_up_no_other_and_is_sent_once_allowed(
    meltwatch: Meltwatch, tmp_path: Path
) -> None:
    acl, log = tmp_path / "acl", tmp_path / "log"
    acl.write_text(f"topic deny {TOPIC}/alarms\ntopic readwrite {TOPIC}/#\n")
    broker = Broker(tmp_path, f"allow_anonymous true\nacl_file {acl}")
    with broker.up() as mosquitto:
        with serving(meltwatch, tmp_path / "data", *to(broker.port), log=log) as service, broker.subscriber("mes"):
            raise_alarms(meltwatch, service.url, tmp_path, "a", "b")
            until(lambda: len(broker.heard("layers")) == 2 and len(broker.heard("active")[-1]["alarms"]) >= 2)
            until(lambda: broker.heard("status")[-1]["undelivered"] == ["mqtt alarms"])
            assert f"refuses {TOPIC}/alarms: not authorised" in undelivered(service)["mqtt alarms"]
            assert service.get("/healthz")[0] == 503
            assert 'meltwatch_undelivered{outlet="mqtt alarms"} 1' in service.get("/metrics")[1]
            assert not is_serving(service)
            assert is_serving(service, "meltwatch.v1.IngestService")
            service.stop()
        assert log.read_text().count("not authorised") == 1

        # What was refused is still owed after a restart.
        with serving(meltwatch, tmp_path / "data", *to(broker.port)) as service, broker.subscriber("mes"):
            until(lambda: undelivered(service))
            acl.write_text(f"topic readwrite {TOPIC}/#\n")
            mosquitto.send_signal(signal.SIGHUP)
            until(lambda: broker.heard("alarms") == history(meltwatch, service))
            until(lambda: service.get("/healthz")[0] == 200 and is_serving(service))


def test_a_refused_login_fails_health_but_an_absent_broker_does_not(meltwatch: Meltwatch, tmp_path: Path) -> None:
    broker, log = Broker(tmp_path, "allow_anonymous false"), tmp_path / "log"
    with serving(meltwatch, tmp_path / "data", *to(broker.port), log=log) as service:
        until(lambda: "out of reach" in log.read_text())
        assert service.get("/healthz")[0] == 200
        with broker.up():
            until(lambda: "not authorised" in undelivered(service).get("mqtt", ""))
            assert service.get("/healthz")[0] == 503


@pytest.mark.parametrize("limit", ["max_packet_size 1500", "message_size_limit 1024"])
def test_a_size_limit_cuts_the_active_list_and_long_comments(meltwatch: Meltwatch, tmp_path: Path, limit: str) -> None:
    broker, log = Broker(tmp_path, f"allow_anonymous true\n{limit}"), tmp_path / "log"
    with (
        broker.up(),
        serving(meltwatch, tmp_path / "data", *to(broker.port), log=log) as service,
        broker.subscriber("mes"),
    ):
        raise_alarms(meltwatch, service.url, tmp_path, *MACHINES)
        meltwatch.succeeds("alarms", "ack", "1", "--by", "kim", "--comment", "ü" * 500, "--to", service.url)
        meltwatch.succeeds("alarms", "ack", "2", "--by", "kim", "--to", service.url)
        expected = history(meltwatch, service)
        until(lambda: len(broker.heard("alarms")) == len(expected) == broker.heard("active")[-1]["sequence"])
        events = listed(meltwatch, service.url, "events", "list")
        until(lambda: len(broker.heard("events")) == len(events))

        for heard, event in zip(broker.heard("events"), events, strict=True):
            if heard.pop("shortened", False):
                event["reason"] = event["reason"][:48]
                event["peak"] |= {"statistics": None, "limits": None}
            assert heard == event
        *earlier, long, last = broker.heard("alarms")
        assert [*earlier, last] == [*expected[:-2], expected[-1]]
        assert (long["id"], long["shortened"], long["acknowledged"]["comment"]) == (1, True, "ü" * 24)
        active, whole = broker.heard("active")[-1], listed(meltwatch, service.url, "alarms", "list")
        assert active["omitted"] == len(whole) - len(active["alarms"]) > 0
        assert active["alarms"]
        assert all(alarm in whole for alarm in active["alarms"])
        assert service.get("/healthz")[0] == 200
    assert log.read_text().count("connected to the MQTT broker") == 1


def test_alarms_that_cannot_fit_wait_for_a_higher_limit(meltwatch: Meltwatch, tmp_path: Path) -> None:
    broker = Broker(tmp_path, "allow_anonymous true\nmax_packet_size 300")
    with serving(meltwatch, tmp_path / "data", *to(broker.port)) as service:
        with broker.up(), broker.subscriber("mes"):
            raise_alarms(meltwatch, service.url, tmp_path, "a")
            until(lambda: "larger than it allows" in undelivered(service).get("mqtt alarms", ""))
        broker.config.write_text(broker.config.read_text().replace("max_packet_size 300", ""))
        with broker.up(), broker.subscriber("mes"):
            until(lambda: broker.heard("alarms") == history(meltwatch, service) and not undelivered(service))


def test_without_retained_messages_a_latecomer_still_learns_the_state(meltwatch: Meltwatch, tmp_path: Path) -> None:
    broker = Broker(tmp_path, "allow_anonymous true\nretain_available false")
    with broker.up(), serving(meltwatch, tmp_path / "data", *to(broker.port)) as service:
        raise_alarms(meltwatch, service.url, tmp_path, "a")
        expected = listed(meltwatch, service.url, "alarms", "list")

        def next_message(name: str) -> Any:
            command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-C", "1", "-W", "60"]
            return json.loads(subprocess.check_output([*command, "-t", f"{TOPIC}/{name}"]))

        until(lambda: next_message("active")["alarms"] == expected)
        assert next_message("status") == {"online": True, "journal_error": None, "undelivered": []}


@contextmanager
def without_mqtt_5(port: int, answer: bytes) -> Iterator[int]:
    """A port that leads to the broker, but gives `answer` to an MQTT 5 greeting and hangs up."""

    class Gate(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            greeting = self.request.recv(4096)
            if b"MQTT\x05" in greeting:
                self.request.sendall(answer)
                return
            with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)) as broker:
                broker.sendall(greeting)
                while data := (source := select.select([broker, self.request], [], [])[0][0]).recv(65536):
                    (self.request if source is broker else broker).sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Gate) as gate:
        threading.Thread(target=gate.serve_forever).start()
        try:
            yield gate.server_address[1]
        finally:
            gate.shutdown()


@pytest.mark.parametrize(
    ("answer", "settings"),
    [(b"\x20\x02\x00\x01", "max_packet_size 1500"), (b"", "retain_available false")],
    ids=["says so, and has a limit", "hangs up, and retains nothing"],
)
def test_a_broker_without_mqtt_5(meltwatch: Meltwatch, tmp_path: Path, answer: bytes, settings: str) -> None:
    broker, log = Broker(tmp_path, f"allow_anonymous true\n{settings}"), tmp_path / "log"
    with (
        broker.up(),
        without_mqtt_5(broker.port, answer) as port,
        serving(meltwatch, tmp_path / "data", *to(port), log=log) as service,
        subscribed(broker, "mes", f"{TOPIC}/#"),
    ):
        raise_alarms(meltwatch, service.url, tmp_path, *MACHINES)
        expected = history(meltwatch, service)
        until(lambda: list({alarm["sequence"]: alarm for alarm in broker.heard("alarms")}.values()) == expected)
        until(lambda: [active for active in broker.heard("active") if active["sequence"] == len(expected)])
    assert "speaks only MQTT 3.1.1, so it may acknowledge messages that it drops" in log.read_text()


def subscribe(broker: Broker, name: str, topic: str, qos: int, *flags: str) -> list[str]:
    session = ["-c", "-i", name, "-t", topic, "-q", str(qos), "-F", "%t %q %p"]
    return ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), *session, *flags]


@contextmanager
def subscribed(broker: Broker, name: str, topic: str) -> Iterator[None]:
    """Unlike `Broker.subscriber`, this needs no retained status."""
    subprocess.run(subscribe(broker, name, topic, 1, "-E"), check=True, stdout=subprocess.DEVNULL)
    with resumed(broker, name, topic):
        yield


@contextmanager
def resumed(broker: Broker, name: str, topic: str) -> Iterator[None]:
    """Goes on with a session in one connection, so that all its queued messages are heard."""
    with broker.heard_file.open("w") as heard, running(*subscribe(broker, name, topic, 1), stdout=heard):
        yield


def test_events_crowd_out_alarms_unless_subscribed_to_as_the_manual_says(meltwatch: Meltwatch, tmp_path: Path) -> None:
    broker, alarms = Broker(tmp_path), f"{TOPIC}/alarms"
    publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-m", "{}", "-t"]
    with broker.up():
        for session in [("careless", f"{TOPIC}/#", 1), ("careful", alarms, 1), ("careful", f"{TOPIC}/events", 0)]:
            subprocess.run(subscribe(broker, *session, "-E"), check=True)
        # While both are away: a minute's worth of events, and then an alarm.
        subprocess.run([*publish, f"{TOPIC}/events", "--repeat", "1200"], check=True)
        with serving(meltwatch, tmp_path / "data", *to(broker.port)) as service:
            raise_alarms(meltwatch, service.url, tmp_path, "a")
            expected = history(meltwatch, service)
            with resumed(broker, "careful", alarms):
                until(lambda: broker.heard("alarms") == expected)
        with resumed(broker, "careless", f"{TOPIC}/#"):
            until(lambda: subprocess.run([*publish, f"{TOPIC}/end"], check=True) and broker.heard("end"))
            assert (len(broker.heard("events")), broker.heard("alarms")) == (1000, [])
