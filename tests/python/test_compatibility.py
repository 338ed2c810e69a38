"""A program that was written against the latest release still works. `release/` holds what that one offered."""

import json
import subprocess
import sys
from pathlib import Path

from interface import describe, implies

from conftest import Meltwatch
from serving import ROOT

RELEASE = Path(__file__).parent / "release"


def test_flags_json_fields_and_csv_columns_are_still_there(meltwatch: Meltwatch, tmp_path: Path) -> None:
    released = json.loads((RELEASE / "interface.json").read_text())
    today = describe(meltwatch, ROOT / "models" / "demo.model", tmp_path)
    gone = [
        f"{name}: {entry}"
        for kind in ("flags", "json")
        for name, entries in released[kind].items()
        for entry in entries
        if not any(implies(offered, entry) for offered in today[kind].get(name, []))
    ]
    assert gone == []
    assert {name: today["csv"][name][: len(columns)] for name, columns in released["csv"].items()} == released["csv"]


def test_the_proto_files_break_no_generated_client() -> None:
    buf = Path(sys.executable).with_name("buf")
    command: list[str | Path] = [buf, "breaking", ROOT / "proto", "--against", RELEASE / "proto.binpb"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
