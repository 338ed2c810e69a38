"""The dashboard's views of builds and alarms, in a real Chromium and against a real service."""

import json
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import pytest
from playwright.sync_api import Browser, Route, expect

import browsing
from browsing import MARKUP, Means, User, assert_fits, in_every_way, opened, picture, redrawing, until_redrawn
from conftest import Meltwatch
from serving import Service, faulty_layer, raise_alarms, running, serving

browser = browsing.browser

JOB = """
base = "job-next"
layers = 2
first_layer = 1
layer_step = 1
parts = [
    { shape = "block", size_mm = [2.4, 2.0], at_mm = [-20.0, 0.0] },
    { shape = "bracket", size_mm = [2.6, 2.2], at_mm = [20.0, 0.0] },
]
"""
FAULT = '[random]\nkinds = ["plume"]\nper_layer = 1\nduration_ms = [9.0, 12.0]\nstrength = [0.9, 1.0]\nparts = [2]\n'
LAST = f"Friday {MARKUP}"


@pytest.fixture(scope="module")
def week(meltwatch: Meltwatch, plate_model: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Service]:
    """Five prints of one job, with a laser that fades. In the last, part 2 has an acknowledged fault."""
    folder = tmp_path_factory.mktemp("week")
    with serving(meltwatch, folder / "data", model=plate_model) as service:
        for day, name in enumerate(["Monday", "Tuesday", "Wednesday", "Thursday", LAST]):
            (folder / "day.toml").write_text(f"{JOB}[laser]\ndelivered = {0.98**day}\n{FAULT * (name == LAST)}")
            meltwatch.succeeds("simulate", folder / str(day), "--scenario", folder / "day.toml", "--seed", str(day))
            meltwatch.succeeds("replay", folder / str(day), "--rate", "0", "--name", name, "--to", service.url)
        why = ["--by", "kim", "--comment", "Gas flow was low"]
        meltwatch.succeeds("alarms", "ack", "1", *why, "--to", service.url)
        yield service


@pytest.fixture
def user(browser: Browser, week: Service, means: Means) -> Iterator[User]:
    """Who has gone to the list of builds."""
    with opened(browser, week.http, means) as page:
        User(page, means).follow("Builds")
        yield User(page, means)


def latest_mark(service: Service) -> Any:
    return json.loads(service.get("/api/marks")[1])[-1]


@in_every_way
def test_builds_are_listed_with_dates_and_verdicts_and_lead_to_their_parts_and_alarms(user: User) -> None:
    page = user.page
    rows = page.locator("#build-list tbody tr")
    expect(rows.locator("a")).to_have_text([LAST, "Thursday", "Wednesday", "Tuesday", "Monday"])
    expect(rows.first).to_contain_text(re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d"))
    expect(rows.first.locator(".badge")).to_have_text(["1 to inspect", "1 clear"])
    expect(rows.last.locator(".badge")).to_have_text(["2 clear"])
    assert_fits(page, user.means)
    user.write("Find", "friday")
    expect(rows).to_have_count(1)

    user.follow(LAST, rows)
    expect(page.locator("#build-title")).to_have_text(LAST)
    expect(page.locator("#build-parts .badge")).to_have_text([re.compile("Inspect"), "Clear"])
    expect(page.locator("#build-indications")).to_contain_text("Plume in layer")
    expect(page.locator("#build-alarms")).to_contain_text("Acknowledged by kim: “Gas flow was low”")
    assert_fits(page, user.means)
    user.follow("Open report")
    expect(page.locator("#alarm-table")).to_contain_text("Acknowledged by kim")


@in_every_way
def test_an_alarm_opens_its_film_chart_and_place_and_its_event_is_marked(user: User, week: Service) -> None:
    page = user.page
    blank = [picture(page.locator(f"#evidence-{name} canvas")) for name in ("map", "chart")]
    user.follow(LAST)
    user.follow("Review", page.locator("#build-alarms"))
    expect(page.locator("#evidence-film canvas")).to_have_count(11)
    expect(page.locator("#evidence-part")).to_contain_text("Part 2")
    for name, before in zip(("map", "chart"), blank, strict=True):
        expect(page.locator(f"#evidence-{name} canvas")).to_be_visible()
        assert picture(page.locator(f"#evidence-{name} canvas")) != before
    assert_fits(page, user.means)

    marking = page.locator("#evidence-actions").get_by_role("button", name=re.compile("mark", re.IGNORECASE))
    user.press(marking)
    page.get_by_label("Real:").check()
    user.choose("#mark-trouble", "Spatter")
    user.write("What you found", f"{user.means} {MARKUP}")
    user.write("Reviewer", "lee")
    assert_fits(page, user.means)
    user.press_button("Save mark")
    expect(page.locator("#evidence-mark")).to_contain_text(f"Real Spatter by lee: “{user.means} {MARKUP}”")
    expect(marking).to_be_focused()
    mark, event = latest_mark(week), json.loads(week.get("/api/evidence?alarm=1")[1])["event"]
    assert (mark["event_sequence"], mark["judgement"], mark["trouble"]) == (event["sequence"], "real", "spatter")
    page.go_back()
    expect(page.locator("#build-alarms")).to_contain_text(f"{user.means} {MARKUP}")


@in_every_way
def test_an_indication_is_marked_as_false(user: User, week: Service) -> None:
    user.follow(LAST)
    row = user.page.locator("#build-indications tbody tr").first
    user.press(row.get_by_role("button"))
    user.page.get_by_label("False:").check()
    user.write("What you found", f"CT is clean by {user.means}")
    user.write("Reviewer", "lee")
    user.press_button("Save mark")
    expect(row).to_contain_text(f"False by lee: “CT is clean by {user.means}”")
    expect(row.get_by_role("button", name="Change mark")).to_be_focused()
    assert [latest_mark(week)[name] for name in ("subject", "part", "judgement")] == ["indication", 2, "false"]


@in_every_way
def test_each_part_is_shown_against_its_earlier_prints(user: User, week: Service) -> None:
    page = user.page
    user.follow(LAST)
    trends = json.loads(week.get(f"/api/build?{urlencode({'build': LAST})}")[1])["history"]["trends"]
    assert trends
    expect(page.locator("#trends li")).to_have_text([f"Trend {sentence}" for sentence in trends])
    expect(page.locator("#history-prints tbody tr")).to_have_count(5)
    expect(page.locator("#history-parts tbody tr")).to_have_text([re.compile(f"^Part {n}.*4 clear$") for n in (1, 2)])
    with redrawing(page.locator("#history-signals canvas")):
        user.choose("#history-part", "Part 1")
    user.follow("Monday", page.locator("#history-prints"))
    expect(page.locator("#history-note")).to_contain_text("no earlier print")
    expect(page.locator("#trends li")).to_have_count(0)


def test_a_view_that_cannot_be_had_says_why_until_it_can(
    meltwatch: Meltwatch, browser: Browser, tmp_path: Path
) -> None:
    with (
        serving(meltwatch, tmp_path / "data") as service,
        opened(browser, f"{service.http}/#alarm?id=1", refusals_expected=True) as page,
    ):
        expect(page.locator("#view-state")).to_contain_text("no alarm 1")
        raise_alarms(meltwatch, service.url, tmp_path, "m1")
        expect(page.locator("#evidence-title")).to_contain_text("Frozen camera")
        expect(page.locator("#view-state")).to_be_hidden()


def test_without_a_model_it_shows_the_recording_and_claims_no_verdict(
    meltwatch: Meltwatch, browser: Browser, tmp_path: Path
) -> None:
    def fill_the_disk(route: Route) -> None:
        status = route.fetch().json()
        status["cameras"][0]["recording"] |= {"dropped": 1200, "error": "no space left on device"}
        route.fulfill(json=status)

    ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    serve: list[str | Path] = ["serve", "--record", tmp_path / "recorded", "--data", tmp_path / "data", "--json"]
    with running(meltwatch.binary, *serve, *ports, stdout=subprocess.PIPE) as process:
        assert process.stdout
        at = json.loads(process.stdout.readline())
        replay: list[str | Path] = ["replay", faulty_layer(meltwatch, tmp_path), "--rate", "1000", "--repeat", "9"]
        with opened(browser, at["http"], "tablet") as page, running(meltwatch.binary, *replay, "--to", at["grpc"]):
            expect(page.get_by_text("Recording only: nothing is judged")).to_be_visible()
            until_redrawn(page.locator("#frame"))
            expect(page.locator("#figures")).to_contain_text(re.compile(r"Frames recorded[1-9]"))
            expect(page.locator("#figures")).not_to_contain_text("signal")
            page.route("**/api/status", fill_the_disk)
            expect(page.locator("#figures .attention")).to_contain_text("1,200 dropped")
            expect(page.locator("#problem")).to_contain_text("not recorded: no space left on device")
            assert_fits(page, "tablet")
            page.unroute_all(behavior="ignoreErrors")
