"""Looking back at builds: the evidence of alarms, marks, earlier prints, and what a report costs."""

import base64
import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import pytest

from conftest import Meltwatch
from serving import Service, faulty_layer, listed, raise_alarms, serving
from test_verdicts import FLAW, PLATE, simulate


def get(service: Service, route: str) -> Any:
    status, body = service.get(route)
    assert status == 200, body
    return json.loads(body)


def replay(meltwatch: Meltwatch, service: Service, build: Path, name: str = "b") -> None:
    meltwatch.succeeds("replay", build, "--rate", "0", "--name", name, "--machine", "m", "--to", service.url)


def test_an_alarm_leads_to_its_frames_and_its_mark_outlives_a_kill(meltwatch: Meltwatch, tmp_path: Path) -> None:
    build = faulty_layer(meltwatch, tmp_path)
    with serving(meltwatch, tmp_path / "data") as service:
        replay(meltwatch, service, build)
        replay(meltwatch, service, build)
        assert service.post("/api/alarms/1/acknowledge") == (400, {"error": "a name is needed, to record who did this"})
        assert service.post("/api/alarms/1/acknowledge", by="kim", comment="filter changed")[0] == 200

        first, second = (get(service, f"/api/evidence?alarm={alarm}") for alarm in (1, 2))
        event, film, chart = first["event"], first["film"], first["chart"]
        assert event["first_frame"] < 550 < event["last_frame"]
        assert event["sequence"] < second["event"]["sequence"]
        assert len(base64.b64decode(film["frames"])) == 10 * film["side"] ** 2
        peak = chart["first_frames"][chart["scores"].index(max(chart["scores"]))]
        assert 480 < peak < 650
        assert len(first["outline"]) > 50
        assert first["part"]["verdict"] == "inspect"
        assert first["indication"]
        assert first["mark"] is None
        assert "t2" not in first["alarm"]["message"]
        assert first["alarm"]["troubles"] == [{"diagnosis": first["alarm"]["diagnosis"], "occurrences": 1}]

        mistakes: list[tuple[dict[str, object], int, str]] = [
            ({"judgement": "maybe"}, 400, "real, false or unsure"),
            ({"trouble": "gremlins"}, 400, "overheating"),
            ({"event_sequence": 1}, 400, "name one"),
            ({"alarm_id": 2**63}, 404, "no alarm"),
            ({"coment": ""}, 400, "coment"),
        ]
        for wrong, status, cause in mistakes:
            refusal = service.post("/api/marks", **{"alarm_id": 1, "judgement": "real", "by": "kim", **wrong})
            assert refusal[0] == status
            assert cause in refusal[1]["error"]
        assert service.post("/api/marks", event_sequence=event["sequence"], judgement="unsure", by="kim")[0] == 200
        words = ("alarms", "mark", "1", "false", "--trouble", "plume", "--by", "lee", "--comment", "'; --")
        (mark,) = listed(meltwatch, service.url, *words)
        (later,) = listed(meltwatch, service.url, "events", "mark", str(second["event"]["sequence"]), "real")
        assert (mark["event_sequence"], mark["run"], later["run"]) == (event["sequence"], 1, 2)

        raise_alarms(meltwatch, service.url, tmp_path, "frozen")
        assert get(service, "/api/evidence?alarm=3")["alarm"]["kind"] == "frozen_camera"

    with serving(meltwatch, tmp_path / "data") as service:
        assert get(service, "/api/evidence?alarm=1")["mark"] == mark
        assert listed(meltwatch, service.url, "marks", "list") == get(service, "/api/marks") == [mark, later]
        assert "false plume by lee" in meltwatch.succeeds("marks", "list", "--to", service.url).stdout
        run = get(service, "/api/build?build=b&run=1")
        assert run["marks"] == get(service, "/api/marks?build=b&run=1") == [mark]
        assert [(alarm["id"], alarm["acknowledged"]["comment"]) for alarm in run["alarms"]] == [(1, "filter changed")]
        assert run["parts"] == get(service, "/api/parts?build=b&run=1")
        builds = [(it["run"], it["alarms"], it["verdicts"]) for it in get(service, "/api/builds") if it["build"] == "b"]
        assert builds == [(number, 1, {"clear": 0, "inspect": 1, "not_assessed": 0}) for number in (2, 1)]
        assert "raised 1 alarm" in service.get("/report?build=b&run=1")[1]


def test_an_acknowledgement_does_not_cover_a_fault_that_came_after_the_look(
    meltwatch: Meltwatch, tmp_path: Path
) -> None:
    run = '[[placed]]\nkind = "plume"\nstrength = 1.0\nextent.run = {{ layer = {}, first_frame = 500, frames = 100 }}\n'
    build = simulate(meltwatch, tmp_path, "layers = 2\n" + run.format(1) + run.format(2))
    with serving(meltwatch, tmp_path / "data") as service:
        replay(meltwatch, service, build)
        raised, *_, latest = listed(meltwatch, service.url, "alarms", "list", "--after", "0")
        status, refusal = service.post("/api/alarms/1/acknowledge", by="kim", seen=raised["sequence"])
        assert status == 409
        assert "newer or worse fault" in refusal["error"]
        ack = ("alarms", "ack", "1", "--to", service.url, "--seen")
        assert "newer or worse fault" in meltwatch.fails(*ack, str(raised["sequence"]))
        assert "no change 99" in meltwatch.fails(*ack, "99")
        assert get(service, "/api/status")["alarms"][0]["acknowledged"] is None
        meltwatch.succeeds(*ack, str(latest["sequence"]))


def test_a_faint_spot_is_marked_by_its_place(meltwatch: Meltwatch, plate_model: Path, tmp_path: Path) -> None:
    with serving(meltwatch, tmp_path / "data", model=plate_model) as service:
        replay(meltwatch, service, simulate(meltwatch, tmp_path, PLATE + FLAW))
        (spot,) = get(service, "/api/build?build=b")["parts"][0]["indications"]
        assert get(service, "/api/evidence?alarm=1")["indication"] == spot
        status, mark = service.post("/api/marks", build="b", part=2, indication=spot, judgement="unsure", by="kim")
        assert (status, mark["subject"], mark["first_layer"], mark["last_layer"]) == (200, "indication", 2, 4)
        add = ("marks", "add", "real", "--build", "b", "--part", "2", "--layer", "3")
        assert "no indication" in meltwatch.fails(*add, "--at", "-20,10", "--to", service.url)
        for words in (add, ("alarms", "mark", "1", "false")):
            (mark,) = listed(meltwatch, service.url, *words)
            assert get(service, "/api/marks") == [mark] == [get(service, "/api/evidence?alarm=1")["mark"]]


@pytest.mark.parametrize("loss", [0.02, 0.0])
def test_a_laser_that_loses_2_percent_a_build_is_pointed_out_by_the_fifth(
    meltwatch: Meltwatch, plate_model: Path, tmp_path: Path, loss: float
) -> None:
    # On sound days the gain falls, and on ageing ones it hides the loss at first.
    gains = [0.97, 1.03, 1.03, 0.97, 0.97] if loss else [1.03, 1.03, 1.0, 0.97, 0.97]
    with serving(meltwatch, tmp_path / "data", model=plate_model) as service:
        for day, gain in enumerate(gains):
            scenario, build = tmp_path / "day.toml", tmp_path / f"day-{day}"
            camera = f"[camera]\ngain = {gain}\nblack_level = {5 + day % 3}\n"
            scenario.write_text(f"{PLATE}{camera}[laser]\ndelivered = {(1 - loss) ** day}\n")
            meltwatch.succeeds("simulate", build, "--scenario", scenario, "--seed", str(day))
            replay(meltwatch, service, build, build.name)
        history = get(service, "/api/build?build=day-4")["history"]
        assert [(it["build"], len(it["parts"])) for it in history["prints"]] == [(f"day-{day}", 2) for day in range(5)]
        assert ["The pools have shrunk" in it for it in history["trends"]] == [True] * bool(loss), history
        assert ("From print to print, the pools have shrunk" in service.get("/report?build=day-4")[1]) == bool(loss)


def repeat_runs(data: Path, runs: range) -> None:
    """Adds copies of the journal's first stream, as further `runs` under its name."""
    entry = "bytes, time_ms, machine, camera, build, rank"
    with closing(sqlite3.connect(data / "journal.sqlite")) as db, db:
        (first,) = db.execute("SELECT min(stream) FROM streams").fetchone()
        for run in runs:
            for copy in (
                "INTO streams SELECT :new, machine, camera, build, started_ms, :run, first_layer, body FROM streams",
                "INTO part_totals SELECT :new, body FROM part_totals",
                f"INTO layers SELECT NULL, {entry}, json_set(body, '$.stream', :new) FROM layers",
                f"INTO events SELECT NULL, {entry}, json_set(body, '$.stream', :new) FROM events",
            ):
                db.execute(f"INSERT {copy} WHERE stream = :first", {"new": first + run, "run": run, "first": first})
        for log in ("layers", "events"):
            db.execute(f"UPDATE extents SET last = (SELECT max(sequence) FROM {log}) WHERE name = ?", [log])


def test_a_report_costs_no_more_from_a_journal_of_ten_times_the_size(meltwatch: Meltwatch, tmp_path: Path) -> None:
    block = '{{ shape = "block", size_mm = [0.5, 0.5], at_mm = [{}, {}] }}'
    parts = ", ".join(block.format(4.0 * (at % 10), 4.0 * (at // 10)) for at in range(40))
    data, costs = tmp_path / "data", []
    with serving(meltwatch, data) as service:
        replay(meltwatch, service, simulate(meltwatch, tmp_path, f"layers = 2\nparts = [{parts}]\n"))
        service.stop()
    for runs in (range(2, 56), range(56, 551)):
        repeat_runs(data, runs)
        with serving(meltwatch, data) as service:
            for route in ("/report", "/api/parts"):
                assert service.get(f"{route}?build=b&run={runs[-1]}")[0] == 200
            process = Path(f"/proc/{service.process.pid}")
            figures = (process / "status").read_text() + (process / "io").read_text()
            costs.append([int(figures.partition(name)[2].split()[0]) for name in ("VmHWM:", "rchar:")])
    (peak_kb, read_bytes), tenfold = costs
    assert tenfold[0] < 1.3 * peak_kb, costs
    assert tenfold[1] < 1.5 * read_bytes, costs
