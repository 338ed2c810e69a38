"""The journal's file, read with Python's own SQLite."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from conftest import Meltwatch
from serving import listed, raise_alarms, serving


def rows(database: Path, table: str) -> int:
    with closing(sqlite3.connect(database)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        return int(connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0])


def test_a_backup_while_running_and_the_file_after_a_stop_are_both_whole(meltwatch: Meltwatch, tmp_path: Path) -> None:
    data, backup = tmp_path / "data", tmp_path / "backups" / "monday"
    with serving(meltwatch, data) as service:
        raise_alarms(meltwatch, service.url, tmp_path, "a", "b")
        alarms, events = (listed(meltwatch, service.url, log, "list", "--after", "0") for log in ("alarms", "events"))
        written = json.loads(meltwatch.succeeds("backup", "--data", data, "--out", backup, "--json").stdout)
        assert "has a journal already" in meltwatch.fails("backup", "--data", data, "--out", backup)
        service.stop()

    assert Path(written["backup"]).stat().st_size == written["bytes"]
    for copy in (Path(written["backup"]), Path(shutil.copy(data / "journal.sqlite", tmp_path))):
        assert (rows(copy, "alarms"), rows(copy, "events")) == (len(alarms), len(events)) > (0, 0)
    with serving(meltwatch, backup) as restored:
        assert listed(meltwatch, restored.url, "alarms", "list", "--after", "0") == alarms


def test_a_lower_limit_shrinks_the_file(meltwatch: Meltwatch, tmp_path: Path) -> None:
    data = tmp_path / "data"
    with serving(meltwatch, data) as service:
        raise_alarms(meltwatch, service.url, tmp_path, "a")
        active = listed(meltwatch, service.url, "alarms", "list")
        service.stop()
    # Films of 20 MB in all, as the service would have counted them.
    with closing(sqlite3.connect(data / "journal.sqlite")) as connection, connection:
        films = [(sequence, 25_000, bytes(20_000)) for sequence in range(1000, 2000)]
        connection.executemany("INSERT INTO films VALUES (?, ?, ?)", films)
        connection.execute("UPDATE extents SET bytes = bytes + 25000000 WHERE name = 'films'")

    def megabytes() -> float:
        return sum(file.stat().st_size for file in data.glob("journal.sqlite*")) / 2**20

    assert megabytes() > 19
    with serving(meltwatch, data, "--journal-mb", "2") as service:
        assert megabytes() < 2
        assert listed(meltwatch, service.url, "alarms", "list") == active != []
