#!/usr/bin/env python3
"""Follows meltwatch's alarms as an MES would: it misses none, and notices when the service goes silent.

Generate the client as for camera.py, then:

    PYTHONPATH=generated python docs/examples/alarms.py --to 127.0.0.1:50051
"""

import argparse
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import grpc
from meltwatch.v1 import monitor_pb2, monitor_pb2_grpc, records_pb2  # type: ignore[import-not-found, unused-ignore]

# Pings find a dead connection. The heartbeat also finds a service that is stuck behind a proxy.
KEEPALIVE = [
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_reconnect_backoff_ms", 5_000),
]
MISSED_HEARTBEATS = 3
WORTH_RETRYING = {grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.RESOURCE_EXHAUSTED}


def pages(channel: grpc.Channel, after: int | None, heartbeat_s: int) -> Iterator[monitor_pb2.WatchAlarmsResponse]:
    """The answers of one call, which is cancelled if they stop coming."""
    metadata = [("meltwatch-heartbeat-s", str(heartbeat_s))]
    if token := os.environ.get("MELTWATCH_TOKEN"):
        metadata.append(("authorization", f"Bearer {token}"))
    request = monitor_pb2.WatchAlarmsRequest(after=after)
    call = monitor_pb2_grpc.MonitorServiceStub(channel).WatchAlarms(request, metadata=metadata)
    while True:
        watchdog = threading.Timer(MISSED_HEARTBEATS * heartbeat_s, call.cancel)
        watchdog.start()
        try:
            page = next(call, None)
        finally:
            watchdog.cancel()
        if page is None:
            return
        yield page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--to", default="127.0.0.1:50051", help="the service's host and port")
    parser.add_argument("--after", type=int, help="begin after this sequence number, not with the active alarms")
    parser.add_argument("--heartbeat", type=int, default=5, help="seconds between signs of life")
    parser.add_argument("--ca", type=Path, help="use TLS, and trust this authority")
    args = parser.parse_args()

    trust = args.ca and grpc.ssl_channel_credentials(args.ca.read_bytes())
    channel = grpc.secure_channel(args.to, trust, KEEPALIVE) if trust else grpc.insecure_channel(args.to, KEEPALIVE)
    after = args.after  # an MES stores this with what it has done about the alarms
    while True:
        try:
            for page in pages(channel, after, args.heartbeat):
                for alarm in page.changes:
                    change = records_pb2.Change.Name(alarm.change)
                    print(f"{alarm.sequence}: alarm {alarm.id} {change}: {alarm.message}", flush=True)
                after = page.cursor.after
        except grpc.RpcError as error:
            if error.code() not in WORTH_RETRYING:
                sys.exit(f"{error.code().name}: {error.details()}")
            print("the service is silent or away; trying again", flush=True)
        time.sleep(1)


if __name__ == "__main__":
    main()
