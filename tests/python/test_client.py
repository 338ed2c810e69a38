"""The integrator's example, with a client that grpcio generates from `proto/`."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from conftest import Meltwatch
from serving import ROOT, faulty_layer, generate_client, serving


def test_the_example_streams_frames_and_receives_an_alarm(meltwatch: Meltwatch, tmp_path: Path) -> None:
    generate_client(tmp_path)
    layer = next(faulty_layer(meltwatch, tmp_path).glob("*.npy"))
    np.save(tmp_path / "narrow.npy", np.load(layer)[:50, :, :64])
    secret = "0123456789abcdef"
    (tmp_path / "tokens").write_text(f"example ingest,read {secret}\n")

    with serving(meltwatch, tmp_path / "data", "--tokens-file", tmp_path / "tokens") as service:

        def example(stack: Path, token: str) -> subprocess.CompletedProcess[str]:
            script, address = ROOT / "docs/examples/camera.py", service.url.removeprefix("http://")
            env = os.environ | {"PYTHONPATH": str(tmp_path), "MELTWATCH_TOKEN": token}
            command: list[str | Path] = [sys.executable, script, stack, "--to", address]
            return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120, check=False)

        assert "UNAUTHENTICATED" in example(layer, "").stderr
        assert re.search("INVALID_ARGUMENT.*64.120", example(tmp_path / "narrow.npy", secret).stderr)
        done = example(layer, secret)

    assert done.returncode == 0, done.stderr
    assert "alarm 1 CHANGE_RAISED" in done.stdout
    totals = re.search(r"(\d+) frames scored, (\d+) dark, 0 unscored", done.stdout)
    assert totals
    assert sum(map(int, totals.groups())) == len(np.load(layer))
