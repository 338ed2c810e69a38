"""What a program can rely on in a meltwatch binary: its flags, JSON fields and CSV columns.

To record a release, with its own binary, demo model and proto files:

    python tests/python/interface.py BINARY MODEL > tests/python/release/interface.json
    buf build proto --exclude-source-info -o tests/python/release/proto.binpb
"""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from conftest import Meltwatch
from serving import Service, faulty_layer, listed, running

Interface = dict[str, dict[str, list[str]]]


def flags(meltwatch: Meltwatch, *command: str) -> Iterator[tuple[str, list[str]]]:
    """Each command below `command`, with its flags, whether they take a value, and their variables."""
    text = meltwatch.succeeds(*command, "--help").stdout
    found = re.findall(r"^ {2,6}(?:(-\w), )?(--[\w-]+)( <)?", text, re.MULTILINE)
    names = {flag + (" VALUE" if value else "") for short, long, value in found for flag in (short, long) if flag}
    yield " ".join(("meltwatch", *command)), sorted(names | set(re.findall(r"\[env:\s+(\w+)", text)))
    listing = text.partition("Commands:\n")[2].partition("\n\n")[0]
    for name in re.findall(r"^  (\w+)", listing, re.MULTILINE):
        if name != "help":
            yield from flags(meltwatch, *command, name)


def fields(value: object, path: str = "") -> set[str]:
    """As `.layers[].frames: number`. A null says nothing of the type, so it gives only the path."""
    if isinstance(value, dict):
        return {path}.union(*(fields(inner, f"{path}.{key}") for key, inner in value.items()))
    if isinstance(value, list):
        # A list of words, such as warnings, may well be empty on another run.
        entries = [inner for inner in value if not isinstance(inner, str)]
        return {path, f"{path}: list"}.union(*(fields(inner, f"{path}[]") for inner in entries))
    kinds: dict[type, str] = {bool: "boolean", int: "number", float: "number", str: "string"}
    return {path} if value is None else {path, f"{path}: {kinds[type(value)]}"}


def describe(meltwatch: Meltwatch, model: Path, folder: Path) -> Interface:
    """Runs the commands on a small build in `folder`."""
    build = faulty_layer(meltwatch, folder)

    def answer(*arguments: str | Path) -> object:
        return json.loads(meltwatch.succeeds(*arguments, "--json", cwd=folder).stdout)

    answers = {
        "simulate": answer("simulate", "other", "--scenario", "sound", "--layers", "1"),
        "inspect": answer("inspect", build),
        "train": answer("train", build, "--out", "brief.model", "--steps", "2"),
        "score": answer("score", build, "--model", model, "--out", "."),
        "evaluate": answer("evaluate", build, "--model", model),
    }
    serve = ["serve", "--data", str(folder / "data"), "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--json"]
    with running(meltwatch.binary, *serve, "--model", model, stdout=subprocess.PIPE) as process:
        assert process.stdout
        answers["serve"] = urls = json.loads(process.stdout.readline())
        service = Service(process, urls["grpc"], urls["http"], None)
        names = ["--name", "b", "--machine", "m", "--verdicts", "verdicts.csv"]
        answers["replay"] = answer("replay", build, "--rate", "0", "--to", service.url, *names)
        for route in ("/api/status", "/api/builds", "/api/live?machine=m&camera=camera-1"):
            answers[route] = json.loads(service.get(route)[1])
        answers["events"] = listed(meltwatch, service.url, "events", "list")
        answer("alarms", "shelve", "1", "--by", "kim", "--to", service.url)
        answer("alarms", "ack", "1", "--by", "kim", "--to", service.url)
        answers["alarms"] = listed(meltwatch, service.url, "alarms", "list", "--after", "0")
        answers["report"] = answer("report", "--data", "data", "--build", "b", "--out", "b.html")
    tables = ["windows.csv", "events.csv", "verdicts.csv", "brief.annotation.csv", "build/labels.csv"]
    return {
        "flags": dict(flags(meltwatch)),
        "json": {name: sorted(shortest(fields(value))) for name, value in answers.items()},
        "csv": {name: (folder / name).read_text().partition("\n")[0].split(",") for name in tables},
    }


def shortest(entries: set[str]) -> set[str]:
    """Without the paths that others imply."""
    return {entry for entry in entries if not any(implies(other, entry) for other in entries - {entry})}


def implies(entry: str, path: str) -> bool:
    return entry == path or entry.startswith((f"{path}.", f"{path}[", f"{path}:"))


if __name__ == "__main__":
    binary, demo_model = (Path(argument).resolve() for argument in sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        json.dump(describe(Meltwatch(binary), demo_model, Path(scratch)), sys.stdout, indent=1)
    sys.stdout.write("\n")
