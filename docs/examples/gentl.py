#!/usr/bin/env python3
"""Streams a GenICam camera into meltwatch, through its maker's GenTL producer and `meltwatch feed`.

    pip install harvesters
    python docs/examples/gentl.py producer.cti --size 120x120 -- --camera coaxial --name job-17

What follows `--` goes to `feed`. Set the exposure and the trigger with the maker's own tools.
"""

import argparse
import contextlib
import signal
import struct
import subprocess
import sys
import threading
from typing import IO, Any

from genicam.gentl import TimeoutException  # type: ignore[import-untyped, unused-ignore]
from harvesters.core import Harvester  # type: ignore[import-untyped, unused-ignore]

# The producer counts frames, so those that it loses show as missing.
RECORD, RECORD_FIELDS = struct.Struct("<Q"), "counter:u64"
# `feed` takes an end that follows a frame by less than a second for the death of this program.
LAST_PAUSE_S = 2


def step(previous: int, frame_id: int) -> int:
    """How many frames on `frame_id` is. GigE Vision 1 counts from 1 to 65,535, and then from 1 again."""
    if frame_id < previous <= 0xFFFF:
        lap = frame_id + 0xFFFF - previous if frame_id else 0x10000 - previous
        if lap < 0x8000:
            return lap
    return frame_id - previous


def pixels(image: Any) -> bytes:
    """Without the padding of its rows, which GenTL counts in bytes and harvesters leaves in."""
    data, row_bytes = image.data.view("uint8").ravel(), image.width * image.data.itemsize
    if data.size == row_bytes * image.height:
        return bytes(data)
    stride = row_bytes + image.x_padding
    return bytes(data[: stride * image.height].reshape(image.height, stride)[:, :row_bytes].tobytes())


def grab(camera: Any, pipe: IO[bytes], most: int | None) -> None:
    """Writes frames until there have been `most`, or until Ctrl-C."""
    # An exception in the middle of a fetch would leave the producer unable to close.
    stop = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    count, counter, previous = 0, 0, None
    while count != most and not stop.is_set():
        try:
            with camera.fetch(timeout=0.5) as buffer:
                frame_id = buffer.module.frame_id
                counter += frame_id if previous is None else step(previous, frame_id)
                previous = frame_id
                pipe.write(RECORD.pack(counter) + pixels(buffer.payload.components[0]))
        except TimeoutException:
            continue  # recoating
        count += 1
        # A frame that stayed in the pipe's buffer through a pause would fall into the next layer.
        pipe.flush()
    stop.wait(LAST_PAUSE_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("producer", help="the .cti file")
    parser.add_argument("--size", default="120x120", help="width x height, as in training")
    parser.add_argument("--format", default="Mono8", choices=["Mono8", "Mono10", "Mono12", "Mono16"])
    parser.add_argument("--device", type=int, default=0, help="which of the producer's cameras")
    parser.add_argument("--buffers", type=int, default=256, help="frames that the producer can hold")
    parser.add_argument("--frames", type=int, help="stop after this many")
    parser.add_argument("--meltwatch", default="meltwatch", help="the program")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    args, flags = parser.parse_args(sys.argv[1:split]), sys.argv[split + 1 :]

    with Harvester() as harvester:
        harvester.add_file(args.producer, check_existence=True, check_validity=True)
        harvester.update()
        with harvester.create(args.device) as camera:
            settings = camera.remote_device.node_map
            settings.PixelFormat.value = args.format
            settings.Width.value, settings.Height.value = map(int, args.size.split("x"))
            camera.num_buffers = args.buffers
            frames = ["--size", args.size, "--format", args.format, "--record", RECORD_FIELDS]
            feed = subprocess.Popen([args.meltwatch, "feed", *frames, *flags], stdin=subprocess.PIPE)
            assert feed.stdin
            camera.start()
            # If `feed` has ended, it has said why.
            with contextlib.suppress(BrokenPipeError), feed.stdin:
                grab(camera, feed.stdin, args.frames)
    sys.exit(feed.wait())


if __name__ == "__main__":
    main()
