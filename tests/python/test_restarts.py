"""What the service has learned of a stream outlasts a reload, a stop and a crash."""

import json
import os
import random
import signal
import subprocess
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from conftest import Meltwatch
from serving import Service, free_port, listed, serving, until

# More tries, for a longer check.
SEEDS = range(int(os.environ.get("MELTWATCH_RESTART_SEEDS", "1")))


def has_counted(service: Service, frames: int) -> bool:
    cameras = json.loads(service.get("/api/status")[1])["cameras"]
    return bool(sum(it["counts"][outcome] for it in cameras for outcome in ("scored", "dark", "unscored")) >= frames)


def test_a_soiling_window_raises_its_alarm_in_the_same_layer(
    meltwatch: Meltwatch, plate_model: Path, tmp_path: Path
) -> None:
    build, port = tmp_path / "soiling", free_port()
    meltwatch.succeeds("simulate", build, "--scenario", "job-soiling")
    scored = meltwatch.succeeds("score", build, "--model", plate_model, "--out", tmp_path / "out", "--json")
    (undisturbed,) = json.loads(scored.stdout)["alarms"]
    frames = np.concatenate([np.load(file) for file in sorted(build.glob("L*.npy"))])
    feed: list[str | Path] = ["feed", "--size", "120x120", "--pace", "recording", "--commands", build]

    for seed in SEEDS:
        rng, data = random.Random(seed), tmp_path / f"data-{seed}"
        # The evidence gathers in the build's second half.
        cuts = sorted(rng.sample(range(len(frames) // 2, len(frames)), 6))
        signals = rng.sample([signal.SIGHUP, signal.SIGTERM, signal.SIGKILL] * 2, 6)
        with ExitStack() as stack:
            service = stack.enter_context(serving(meltwatch, data, model=plate_model, port=port))
            command = [meltwatch.binary, *feed, "--to", service.url]
            camera = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
            assert camera.stdin
            for (start, end), sent in zip(pairwise([0, *cuts]), signals, strict=True):
                camera.stdin.write(frames[start:end].tobytes())
                camera.stdin.flush()
                until(partial(has_counted, service, end - 20))
                service.process.send_signal(sent)
                if sent != signal.SIGHUP:
                    service.process.wait()
                    service = stack.enter_context(serving(meltwatch, data, model=plate_model, port=port))
            camera.communicate(frames[cuts[-1] :].tobytes())
            (alarm,) = listed(meltwatch, service.url, "alarms", "list")
        assert (alarm["kind"], alarm["place"]["layer"]) == ("drift", undisturbed["place"]["layer"])
        assert alarm["evidence"]["occurrences"] == undisturbed["evidence"]["occurrences"]
