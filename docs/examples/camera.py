#!/usr/bin/env python3
"""Streams layers to meltwatch as a camera would, and prints the alarms that they raise.

Each layer is a NumPy stack of 8-bit frames. First generate the client from `proto/`:

    pip install grpcio grpcio-tools numpy
    mkdir generated
    python -m grpc_tools.protoc -I proto --python_out=generated --grpc_python_out=generated proto/meltwatch/v1/*.proto
    PYTHONPATH=generated python docs/examples/camera.py builds/job-17/*.npy
"""

import argparse
import os
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

import grpc
import numpy as np
from meltwatch.v1 import (  # type: ignore[import-not-found, unused-ignore]
    ingest_pb2,
    ingest_pb2_grpc,
    monitor_pb2,
    monitor_pb2_grpc,
    records_pb2,
)

BATCH_FRAMES = 30
# Without pings, a call waits for ever on a service that has gone silent.
KEEPALIVE = [
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
]
Metadata = Sequence[tuple[str, str]]


def messages(layers: list[Path], build: str, rate_hz: float) -> Iterator[ingest_pb2.StreamFramesRequest]:
    """A Start, the frames as they fall due, and a Finish."""
    height, width = np.load(layers[0], mmap_mode="r").shape[1:]
    start = ingest_pb2.Start(
        machine="example",
        build=build,
        stream_id=str(uuid.uuid4()),  # send the same Start again to resume after a broken connection
        pace=ingest_pb2.PACE_LIVE if rate_hz else ingest_pb2.PACE_RECORDING,
        width=width,
        height=height,
        pixel_format=ingest_pb2.PIXEL_FORMAT_MONO8,
        marks_layer_ends=True,
    )
    yield ingest_pb2.StreamFramesRequest(start=start)

    due = time.monotonic()
    for layer, path in enumerate(layers, start=1):
        stack = np.load(path, mmap_mode="r")
        for first in range(0, len(stack), BATCH_FRAMES):
            frames = stack[first : first + BATCH_FRAMES]
            if rate_hz:
                due += len(frames) / rate_hz
                time.sleep(max(0.0, due - time.monotonic()))
            batch = ingest_pb2.FrameBatch(
                layer=layer,
                # Give position and power_w too if you have them: alarms then have a place in mm.
                frames=[ingest_pb2.FrameInfo(index=first + n) for n in range(len(frames))],
                pixels=frames.tobytes(),
                ends_layer=first + len(frames) == len(stack),
            )
            yield ingest_pb2.StreamFramesRequest(batch=batch)
    yield ingest_pb2.StreamFramesRequest(finish=ingest_pb2.Finish())


class AlarmPrinter(threading.Thread):
    """Follows the alarms of one build, as an MES would."""

    def __init__(self, channel: grpc.Channel, build: str, metadata: Metadata) -> None:
        super().__init__(daemon=True)
        self.monitor = monitor_pb2_grpc.MonitorServiceStub(channel)
        self.filter = monitor_pb2.Filter(build=build)
        self.metadata = metadata
        self.progress = threading.Condition()
        # An MES stores this number, and passes it again after any outage.
        self.after = self.latest()

    def latest(self) -> int:
        request = monitor_pb2.ListActiveAlarmsRequest(filter=self.filter)
        changes = self.monitor.ListActiveAlarms(request, metadata=self.metadata).changes
        return int(changes[-1].sequence) if changes else 0

    def run(self) -> None:
        request = monitor_pb2.WatchAlarmsRequest(filter=self.filter, after=self.after)
        for page in self.monitor.WatchAlarms(request, metadata=self.metadata):
            for alarm in page.changes:
                change, severity = records_pb2.Change.Name(alarm.change), records_pb2.Severity.Name(alarm.severity)
                print(f"alarm {alarm.id} {change} {severity} in layer {alarm.place.layer}: {alarm.message}")
            with self.progress:
                self.after = page.cursor.after
                self.progress.notify()

    def catch_up(self) -> None:
        latest = self.latest()
        with self.progress:
            self.progress.wait_for(lambda: self.after >= latest, timeout=10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("layers", type=Path, nargs="+", help="one .npy stack for each layer")
    parser.add_argument("--to", default="127.0.0.1:50051", help="the service's host and port")
    parser.add_argument("--build", default="example", help="the build's name")
    parser.add_argument("--rate", type=float, default=0, help="frames a second; 0 sends a recording")
    parser.add_argument("--ca", type=Path, help="use TLS, and trust this authority")
    args = parser.parse_args()

    token = os.environ.get("MELTWATCH_TOKEN")
    metadata = [("authorization", f"Bearer {token}")] if token else []
    if args.ca:
        channel = grpc.secure_channel(args.to, grpc.ssl_channel_credentials(args.ca.read_bytes()), KEEPALIVE)
    else:
        channel = grpc.insecure_channel(args.to, KEEPALIVE)
    try:
        alarms = AlarmPrinter(channel, args.build, metadata)
        alarms.start()
        ingest, verdicts = ingest_pb2_grpc.IngestServiceStub(channel), 0
        for answer in ingest.StreamFrames(messages(args.layers, args.build, args.rate), metadata=metadata):
            verdicts += len(answer.progress.verdicts)
        alarms.catch_up()
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
    counts = answer.progress.counts
    print(f"{verdicts} verdicts; {counts.scored} frames scored, {counts.dark} dark, {counts.unscored} unscored")


if __name__ == "__main__":
    main()
