#!/usr/bin/env python3
"""Marks five alarms of a harmless new look as false, trains again, and tries both models on builds that neither has seen."""

import argparse
import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

MARKS = 5
LOOK = 'base = "job-next"\n[random]\nkinds = ["{}"]\nper_layer = 3\nduration_ms = [4.0, 10.0]\nstrength = [0.5, 0.9]\n'


def run(binary: str, *arguments: str | Path | int) -> list[Any]:
    lines = subprocess.check_output([binary, *map(str, arguments), "--json"], stderr=subprocess.DEVNULL, text=True)
    return [json.loads(line) for line in lines.splitlines()]


def review(binary: str, folder: Path, model: Path) -> Path:
    """Streams the build `look`, marks its longest events, and gives its recording."""
    serve: list[str | Path] = [binary, "serve", "--model", model, "--data", folder / "data", "--record", folder / "rec"]
    ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--json"]
    with subprocess.Popen([*serve, *ports], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as service:
        try:
            urls = json.loads(next(iter(service.stdout or [])))
            run(binary, "replay", folder / "look", "--rate", 0, "--to", urls["grpc"])
            events = run(binary, "events", "list", "--to", urls["grpc"])
            for event in sorted(events, key=lambda event: -event["windows"])[:MARKS]:
                mark = json.dumps({"event_sequence": event["sequence"], "judgement": "false", "by": "a script"})
                urlopen(
                    Request(f"{urls['http']}/api/marks", mark.encode(), {"Content-Type": "application/json"})
                ).close()
        finally:
            service.terminate()
    return next((folder / "rec").iterdir())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--look", default="ring", help="the simulator's kind of fault that counts as harmless")
    parser.add_argument("--seed", type=int, default=9000)
    parser.add_argument("--model", type=Path, help="one that was trained on job-training with this seed")
    args = parser.parse_args()
    meltwatch = partial(run, args.binary)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "look.toml").write_text(LOOK.format(args.look))
        scenarios: dict[str, str | Path] = {"training": "job-training", "look": folder / "look.toml"}
        scenarios |= {"again": folder / "look.toml"} | {f"faulty-{at}": "job-faulty" for at in range(3)}
        for seed, (name, scenario) in enumerate(scenarios.items(), args.seed):
            meltwatch("simulate", folder / name, "--scenario", scenario, "--seed", seed)
        old, new = args.model or folder / "old.model", folder / "new.model"
        if not args.model:
            meltwatch("train", folder / "training", "--out", old)
        meltwatch("train", folder / "training", review(args.binary, folder, old), "--out", new)

        for name in list(scenarios)[1:]:
            tried = meltwatch("evaluate", folder / name, "--model", new, "--against", old)[0]["against"]
            figures = ("alarms", "indications", "faults", "faults_found", "faults_flagged")
            print(f"{name:9}", ", ".join(f"{it} {tried['old'][it]} → {tried['new'][it]}" for it in figures))


if __name__ == "__main__":
    main()
