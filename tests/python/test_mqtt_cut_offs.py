"""A broker that refuses by ending the connection: Mosquitto, behind a gate that does so."""

import select
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from conftest import Meltwatch
from serving import Service, raise_alarms, serving, until
from test_mqtt import TOPIC, Broker
from test_mqtt_limits import history, subscribed, to, undelivered

CONNECT, PUBLISH, RETAIN = 1, 3, 1
MACHINES = ["a", "b", "c"]


@dataclass
class Gate:
    """Answers a packet that it `refuses` with a DISCONNECT that has this `code`, or else just hangs up."""

    refuses: Callable[[bytes], bool]
    code: int | None
    has_mqtt_5: bool = True
    refusals: int = 0

    def answer(self, packet: bytes) -> bytes | None:
        if packet[0] >> 4 == CONNECT:
            return b"\x20\x02\x00\x01" if b"MQTT\x05" in packet and not self.has_mqtt_5 else None
        if not self.refuses(packet):
            return None
        self.refusals += 1
        return b"" if self.code is None else bytes([0xE0, 1, self.code])


def read_packet(client: socket.socket) -> bytes:
    def read(count: int) -> bytes:
        if len(data := client.recv(count, socket.MSG_WAITALL)) < count:
            raise ConnectionError
        return data

    header = read(2)
    while header[-1] & 0x80:
        header += read(1)
    length = sum((byte & 0x7F) << 7 * at for at, byte in enumerate(header[1:]))
    return header + (read(length) if length else b"")


@contextmanager
def behind(gate: Gate, meltwatch: Meltwatch, folder: Path) -> Iterator[tuple[Service, Broker]]:
    broker = Broker(folder)

    class Connection(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with suppress(ConnectionError), socket.create_connection(("127.0.0.1", broker.port)) as onward:
                while True:
                    if onward in select.select([onward, self.request], [], [])[0]:
                        if not (data := onward.recv(65536)):
                            return
                        self.request.sendall(data)
                    elif (answer := gate.answer(packet := read_packet(self.request))) is None:
                        onward.sendall(packet)
                    else:
                        self.request.sendall(answer)
                        return

    with broker.up(), socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            with (
                subscribed(broker, "mes", f"{TOPIC}/#"),
                serving(meltwatch, folder / "data", *to(server.server_address[1])) as service,
            ):
                yield service, broker
        finally:
            server.shutdown()


def on(name: str) -> Callable[[bytes], bool]:
    return lambda packet: packet[0] >> 4 == PUBLISH and f"{TOPIC}/{name}".encode() in packet[:40]


def heard_alarms(broker: Broker) -> list[Any]:
    return list({alarm["sequence"]: alarm for alarm in broker.heard("alarms")}.values())


@pytest.mark.parametrize(
    ("name", "code", "has_mqtt_5", "cause"),
    [
        ("status", 0x87, True, "not authorised"),
        ("active", 0x90, True, "the topic's name"),
        ("alarms", 0x9B, True, "QoS 1"),
        ("events", 0x97, True, "quota"),
        ("layers", None, True, "hangs up"),
        ("alarms", None, False, "hangs up"),
    ],
)
def test_a_refused_topic_shows_in_health_holds_up_no_other_and_is_sent_once_allowed(
    meltwatch: Meltwatch, tmp_path: Path, *, name: str, code: int | None, has_mqtt_5: bool, cause: str
) -> None:
    gate = Gate(on(name), code, has_mqtt_5)
    with behind(gate, meltwatch, tmp_path) as (service, broker):
        raise_alarms(meltwatch, service.url, tmp_path, *MACHINES)
        until(lambda: cause in undelivered(service).get(f"mqtt {name}", ""))
        assert service.get("/healthz")[0] == 503
        expected = history(meltwatch, service)
        until(
            lambda: (
                len(broker.heard("layers")) >= len(MACHINES) if name == "alarms" else heard_alarms(broker) == expected
            )
        )
        assert list(undelivered(service)) == [f"mqtt {name}"]
        assert gate.refusals < 10

        gate.refuses = lambda _: False
        until(lambda: service.get("/healthz")[0] == 200 and broker.heard(name))
        until(lambda: len(heard_alarms(broker)) == len(expected))


@pytest.mark.parametrize(("code", "has_mqtt_5"), [(0x95, True), (None, False)])
def test_a_size_limit_that_is_not_stated_is_learnt(
    meltwatch: Meltwatch, tmp_path: Path, code: int | None, *, has_mqtt_5: bool
) -> None:
    with behind(Gate(lambda packet: len(packet) > 1500, code, has_mqtt_5), meltwatch, tmp_path) as (service, broker):
        raise_alarms(meltwatch, service.url, tmp_path, *MACHINES)
        meltwatch.succeeds("alarms", "ack", "1", "--by", "kim", "--comment", "ü" * 500, "--to", service.url)
        meltwatch.succeeds("alarms", "ack", "2", "--by", "kim", "--to", service.url)
        expected = history(meltwatch, service)
        until(lambda: len(heard_alarms(broker)) == len(expected))
        *earlier, long, last = heard_alarms(broker)
        assert ([*earlier, last], long["shortened"]) == ([*expected[:-2], expected[-1]], True)
        until(lambda: [active for active in broker.heard("active") if active["sequence"] == len(expected)])
        assert service.get("/healthz")[0] == 200


def test_a_broker_that_refuses_retained_messages_gets_them_unretained(meltwatch: Meltwatch, tmp_path: Path) -> None:
    gate = Gate(lambda packet: packet[0] >> 4 == PUBLISH and bool(packet[0] & RETAIN), 0x9A)
    with behind(gate, meltwatch, tmp_path) as (service, broker):
        raise_alarms(meltwatch, service.url, tmp_path, "a")
        until(lambda: heard_alarms(broker) == history(meltwatch, service))
        until(lambda: broker.heard("active") and broker.heard("status")[-1]["online"])
        assert (service.get("/healthz")[0], gate.refusals) == (200, 1)


@pytest.mark.parametrize("code", [0x87, None])
def test_a_broker_that_accepts_and_then_takes_nothing_fails_health(
    meltwatch: Meltwatch, tmp_path: Path, code: int | None
) -> None:
    with behind(Gate(lambda _: True, code), meltwatch, tmp_path) as (service, _):
        until(lambda: "refused the connection" in undelivered(service).get("mqtt", ""))
        assert service.get("/healthz")[0] == 503


def test_one_hang_up_is_no_refusal(meltwatch: Meltwatch, tmp_path: Path) -> None:
    gate: Gate = Gate(lambda packet: on("alarms")(packet) and not gate.refusals, None)
    with behind(gate, meltwatch, tmp_path) as (service, broker):
        raise_alarms(meltwatch, service.url, tmp_path, "a")
        until(lambda: heard_alarms(broker) == history(meltwatch, service))
        assert (gate.refusals, undelivered(service)) == (1, {})
