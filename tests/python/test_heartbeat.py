"""Heartbeats on the watch streams, with grpcio as the client."""

import importlib
import os
import signal
import sys
from pathlib import Path

import grpc
import pytest

from conftest import Meltwatch
from serving import ROOT, generate_client, listed, raise_alarms, running, serving, until

KEY = "meltwatch-heartbeat-s"


@pytest.mark.parametrize("log", ["Alarms", "Events"])
def test_only_those_who_ask_get_heartbeats(
    meltwatch: Meltwatch, tmp_path: Path, monkeypatch: pytest.MonkeyPatch, log: str
) -> None:
    generate_client(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    messages, stubs = (importlib.import_module(f"meltwatch.v1.monitor_pb2{part}") for part in ("", "_grpc"))
    with (
        serving(meltwatch, tmp_path / "data") as service,
        grpc.insecure_channel(service.url.removeprefix("http://")) as channel,
    ):
        watch = getattr(stubs.MonitorServiceStub(channel), f"Watch{log}")
        request = getattr(messages, f"Watch{log}Request")(filter=messages.Filter(machine="wanted"))
        plain, beating = watch(request, timeout=120), watch(request, metadata=[(KEY, "1")], timeout=120)
        assert next(plain) == next(beating)
        assert (dict(plain.initial_metadata()).get(KEY), dict(beating.initial_metadata())[KEY]) == (None, "1")

        # A heartbeat carries the cursor past what the filter holds back.
        raise_alarms(meltwatch, service.url, tmp_path, "other")
        last = listed(meltwatch, service.url, log.lower(), "list", "--after", "0")[-1]["sequence"]
        beat = next(page for page in beating if page.cursor.after == last)
        assert next(beating) == beat == type(beat)(cursor=messages.Cursor(after=last))

        raise_alarms(meltwatch, service.url, tmp_path, "wanted")
        news = next(plain)
        assert (news.changes if log == "Alarms" else news.events)[0].machine == "wanted"

        for wrong in ("0", "0.5", "5s", "3601"):
            with pytest.raises(grpc.RpcError, match=f"{KEY}` must be a whole number"):
                next(watch(request, metadata=[(KEY, wrong)]))


def test_the_example_notices_a_frozen_service_and_misses_nothing(meltwatch: Meltwatch, tmp_path: Path) -> None:
    generate_client(tmp_path)
    heard = tmp_path / "heard"
    with serving(meltwatch, tmp_path / "data") as service, heard.open("w") as out:
        flags = ["--to", service.url.removeprefix("http://"), "--after", "0", "--heartbeat", "1"]
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        with running(sys.executable, ROOT / "docs/examples/alarms.py", *flags, stdout=out, env=env):
            raise_alarms(meltwatch, service.url, tmp_path, "before")
            until(lambda: "CHANGE_CLEARED" in heard.read_text())
            service.process.send_signal(signal.SIGSTOP)
            until(lambda: "silent" in heard.read_text())
            service.process.send_signal(signal.SIGCONT)
            raise_alarms(meltwatch, service.url, tmp_path, "after")
            count = len(listed(meltwatch, service.url, "alarms", "list", "--after", "0"))
            until(lambda: f"\n{count}: " in heard.read_text())
    sequences = [int(line.split(":")[0]) for line in heard.read_text().splitlines() if ": alarm" in line]
    assert sequences == list(range(1, count + 1))
