"""The dashboard's live view, in a real Chromium and against a real service."""

import json
import re
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from playwright.sync_api import Browser, Locator, Page, Route, expect

import browsing
from browsing import MARKUP, Means, User, assert_fits, in_every_way, opened, picture, until_redrawn
from conftest import Meltwatch
from serving import Service, faulty_layer, free_port, listed, raise_alarms, running, serving, until
from test_mqtt import TOPIC, Broker

browser = browsing.browser

READER, OPERATOR = "a-secret-for-reading", "a-secret-for-everything"


@pytest.fixture(scope="module")
def build(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    """One layer with a plume in frames 500 to 599."""
    return faulty_layer(meltwatch, tmp_path_factory.mktemp("plume"))


@pytest.fixture
def service(meltwatch: Meltwatch, tmp_path: Path) -> Iterator[Service]:
    (tmp_path / "policy.toml").write_text("[fault]\ncritical_score = 1e6\ncritical_frames = 300\n")
    with serving(meltwatch, tmp_path / "data", "--policy", tmp_path / "policy.toml") as service:
        yield service


@pytest.fixture
def user(browser: Browser, service: Service, means: Means) -> Iterator[User]:
    with opened(browser, service.http, means, refusals_expected=True) as page:
        yield User(page, means)


@contextmanager
def camera(meltwatch: Meltwatch, service: Service, machine: str, *flags: str) -> Iterator[Callable[[Any], object]]:
    """Stays connected, and sends the frames that it is given."""
    feed = ["feed", "--size", "120x120", "--pace", "recording", "--layer-end", "never", "--machine", machine, *flags]
    with subprocess.Popen([meltwatch.binary, *feed, "--to", service.url], stdin=subprocess.PIPE) as process:
        pipe = process.stdin
        assert pipe
        try:
            yield lambda frames: (pipe.write(frames.tobytes()), pipe.flush())
        finally:
            process.kill()


def frames_of(build: Path) -> Any:
    return np.load(next(build.glob("*.npy")))


def card(page: Page, number: int) -> Locator:
    return page.locator("#alarms li").filter(has=page.get_by_text(f"#{number}", exact=True))


def changes(meltwatch: Meltwatch, service: Service, name: str) -> list[Any]:
    history = listed(meltwatch, service.url, "alarms", "list", "--after", "0")
    return [change for change in history if change["change"] == name]


def updates(page: Page, number: int = 2) -> None:
    """Waits until the page has shown the status again."""
    for _ in range(number):
        page.wait_for_event("requestfinished", lambda request: request.url.endswith("/api/status"))


def test_it_follows_a_camera_and_saves_its_report(
    meltwatch: Meltwatch, browser: Browser, service: Service, build: Path
) -> None:
    with opened(browser, service.http) as page:
        expect(page.get_by_text("No camera has connected yet")).to_be_visible()
        replay: list[str | Path] = ["replay", build, "--to", service.url, "--name", MARKUP]
        with running(meltwatch.binary, *replay, "--rate", "2000", "--repeat", "30"):
            expect(page.locator("#figures")).to_contain_text(MARKUP)
            for canvas in ("#frame", "#map canvas", "#score canvas"):
                until_redrawn(page.locator(canvas))
            until(lambda: json.loads(service.get("/api/builds")[1]))
            with page.expect_download() as saving:
                page.get_by_role("button", name="Save build report").click()
            assert "Build report" in saving.value.path().read_text()


@in_every_way
def test_an_alarm_is_shelved_unshelved_and_acknowledged(
    meltwatch: Meltwatch, service: Service, user: User, build: Path
) -> None:
    with camera(meltwatch, service, "m1", "--name", MARKUP) as send:
        send(frames_of(build)[:1500])
        alarm = card(user.page, 1)
        expect(alarm).to_contain_text(f"build {MARKUP}")
        expect(alarm).to_contain_text(re.compile(r"raised \d{4}-\d\d-\d\d \d\d:\d\d"))
        expect(alarm).not_to_contain_text(re.compile(r"t2|s2_|seen \d"))

        user.press_button("Shelve", alarm)
        assert_fits(user.page, user.means)
        user.press_button("Confirm")
        assert user.page.get_by_label("Your name").evaluate("field => field.validity.valueMissing")
        user.write("Your name", MARKUP)
        user.choose("#alarm-duration", "2 hours")
        if user.means == "mouse":
            # So soon after the first click that the browser counts it as the second.
            user.page.get_by_role("button", name="Confirm").hover()
            user.page.mouse.down(click_count=2)
            user.page.mouse.up(click_count=2)
        else:
            user.press_button("Confirm")
        expect(alarm).to_contain_text("shelved until")
        user.press_button("Unshelve", alarm)
        user.press_button("Confirm")
        expect(alarm).not_to_contain_text("shelved until")

        user.press_button("Acknowledge", alarm)
        user.write("Comment", "Checked the gas flow")
        user.press_button("Confirm")
        expect(alarm).to_contain_text(f"acknowledged by {MARKUP}: “Checked the gas flow”")

    (shelved,), (seen,) = (changes(meltwatch, service, name) for name in ("shelved", "acknowledged"))
    assert (seen["acknowledged"]["by"], seen["acknowledged"]["comment"]) == (MARKUP, "Checked the gas flow")
    shelf = datetime.fromisoformat(shelved["shelved_until"]) - datetime.fromisoformat(shelved["shelved"]["time"])
    assert shelf == timedelta(hours=2)


@in_every_way
def test_a_worse_fault_is_not_acknowledged_unseen_even_by_a_double_click(
    meltwatch: Meltwatch, service: Service, user: User, build: Path
) -> None:
    page, frames = user.page, frames_of(build)
    posts: list[str] = []
    page.on("request", lambda request: posts.append(request.url) if request.method == "POST" else None)

    def confirm_twice() -> None:
        if user.means == "keyboard":
            page.get_by_label("Comment").focus()
            page.keyboard.press("Enter")
            page.keyboard.press("Enter")
        else:
            page.get_by_role("button", name="Confirm").dblclick(delay=40)

    with camera(meltwatch, service, "m1") as send:
        send(frames[:1500])
        user.press_button("Acknowledge", card(page, 1))
        user.write("Your name", "kim")
        expect(page.locator("#alarm-message")).to_contain_text("warning")
        # With noise of their own, or the same frames again would be a camera's replay.
        plume = np.concatenate([frames[500:600]] * 6)
        send(
            np.concatenate([plume ^ np.random.default_rng(1).integers(0, 2, plume.shape, np.uint8), frames[1500:2000]])
        )
        expect(card(page, 1)).to_contain_text("critical")

        confirm_twice()
        expect(page.locator("#alarm-error")).not_to_be_empty()
        expect(page.locator("#alarm-message")).to_contain_text("critical")
        assert (len(posts), changes(meltwatch, service, "acknowledged")) == (1, [])
    until(lambda: not json.loads(service.get("/api/status")[1])["cameras"][0]["connected"])

    raise_alarms(meltwatch, service.url, build.parent, "m2")
    user.press_button("Cancel", page.locator("#alarm-dialog"))
    user.press_button("Acknowledge", page.locator("#alarms li").filter(has_text="m2 /"))
    confirm_twice()
    expect(page.locator("#alarm-dialog")).to_be_hidden()
    assert (len(posts), len(changes(meltwatch, service, "acknowledged"))) == (2, 1)


@in_every_way
def test_each_camera_shows_its_own_picture_and_its_trouble(
    meltwatch: Meltwatch, service: Service, user: User, build: Path
) -> None:
    page, named = user.page, ["--camera", "c"]
    with camera(meltwatch, service, "idle", *named), camera(meltwatch, service, "m1", *named) as send:
        send(frames_of(build)[:1500])
        expect(page.locator("#camera option")).to_have_text(["idle / c", "⚠ m1 / c: 1 alarm"])
        user.press_button("⚠ m1 / c: 1 alarm")
        expect(page.locator("#frame-facts")).to_contain_text("of layer 1")
        pool = picture(page.locator("#frame"))

        user.choose("#camera", "idle / c")
        expect(page.locator("#frame-facts")).to_have_text("No frame yet")
        assert picture(page.locator("#frame")) != pool

        if user.means == "keyboard":
            user.press_button("m1 / c", card(page, 1))
        else:
            user.press(card(page, 1).locator("p"))
        expect(page.locator("#camera option:checked")).to_contain_text("m1 / c")
        expect(page.locator("#frame-facts")).to_contain_text("of layer 1")


@in_every_way
def test_updates_neither_take_the_focus_nor_move_a_card_from_under_the_pointer(
    meltwatch: Meltwatch, service: Service, user: User, tmp_path: Path
) -> None:
    page = user.page
    raise_alarms(meltwatch, service.url, tmp_path, "a", "b")
    expect(page.locator("#alarms li")).to_have_count(2)
    target = card(page, 1).get_by_role("button", name="Acknowledge")
    user.reach(target)
    target.focus()
    if user.means != "keyboard":
        target.hover()
    before = target.bounding_box()

    # One card above it leaves, and six others come that belong above it.
    meltwatch.succeeds("alarms", "ack", "2", "--by", "kim", "--to", service.url)
    for machine in "cdefgh":
        raise_alarms(meltwatch, service.url, tmp_path, machine)
    expect(card(page, 8)).to_be_attached()
    expect(target).to_be_focused()
    if user.means != "keyboard":
        assert target.bounding_box() == before
        expect(page.locator("#alarms-late")).to_contain_text("further down")
        page.mouse.move(0, 0)
    expect(page.locator("#alarms li b small")).to_have_text([f"#{number}" for number in (8, 7, 6, 5, 4, 3, 1)])
    expect(target).to_be_focused()
    assert_fits(page, user.means)


@in_every_way
def test_the_error_of_a_report_goes_away(meltwatch: Meltwatch, service: Service, user: User, build: Path) -> None:
    with camera(meltwatch, service, "m1"):
        user.press_button("Save build report")
        expect(user.page.locator("#notice")).to_contain_text("No report")
        expect(user.page.locator("#notice")).to_be_in_viewport()
        meltwatch.succeeds("replay", build, "--rate", "0", "--machine", "m2", "--to", service.url)
        expect(user.page.get_by_text("No report")).to_have_count(0)


@in_every_way
def test_a_warning_stands_out_among_the_notes(meltwatch: Meltwatch, service: Service, user: User, build: Path) -> None:
    def add_notes(route: Route) -> None:
        status = route.fetch().json()
        status["cameras"][0]["notes"] = [
            {"topic": "pool_shift", "message": "the pool has moved", "warning": False},
            {"topic": "frame_rate", "message": "the rate is another", "warning": True},
        ]
        route.fulfill(json=status)

    raise_alarms(meltwatch, service.url, build.parent, "m1")
    user.page.route("**/api/status", add_notes)
    expect(user.page.locator("#note-list li")).to_have_text(["Warning The rate is another.", "The pool has moved."])
    user.page.unroute_all(behavior="ignoreErrors")


@in_every_way
def test_alarms_that_the_broker_refuses_are_shown(
    meltwatch: Meltwatch, browser: Browser, tmp_path: Path, means: Means
) -> None:
    (tmp_path / "acl").write_text(f"topic deny {TOPIC}/alarms\ntopic readwrite {TOPIC}/#\n")
    broker = Broker(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}")
    mqtt = ["--mqtt", f"mqtt://127.0.0.1:{broker.port}", "--mqtt-topic", TOPIC]
    with (
        broker.up(),
        serving(meltwatch, tmp_path / "data", *mqtt) as service,
        opened(browser, service.http, means) as page,
    ):
        raise_alarms(meltwatch, service.url, tmp_path, "m1")
        expect(page.locator("#problem")).to_contain_text(f"refuses {TOPIC}/alarms")
        expect(page.locator("#problem")).to_be_in_viewport()


@in_every_way
def test_a_token_is_asked_for_kept_and_used_for_the_report(
    meltwatch: Meltwatch, browser: Browser, build: Path, tmp_path: Path, means: Means
) -> None:
    (tmp_path / "tokens").write_text(f"panel read {READER}\nall read,ingest,acknowledge {OPERATOR}\n")
    (tmp_path / "token").write_text(OPERATOR)
    with serving(meltwatch, tmp_path / "data", "--tokens-file", tmp_path / "tokens") as service:
        to: list[str | Path] = ["--to", service.url, "--token-file", tmp_path / "token"]
        with opened(browser, service.http, means, refusals_expected=True) as page:
            user, dialog = User(page, means), page.locator("#token-dialog")
            user.press_button("Cancel", dialog)
            updates(page)
            expect(dialog).to_be_hidden()
            expect(page.locator("#connection")).to_have_text("Token needed")
            user.press_button("Token")
            user.write("Token", READER)
            user.press_button("Use token")
            expect(page.locator("#connection")).to_have_text("Connected")

            # Updates go on behind the dialog, and neither an empty entry nor a wrong one costs the token.
            user.press_button("Token")
            meltwatch.succeeds("replay", build, "--rate", "0", "--name", "b7", *to)
            expect(card(page, 1)).to_be_attached()
            user.press_button("Use token")
            user.write("Token", "not-the-right-secret")
            # A second tap so soon would count as a double one.
            page.get_by_label("Token", exact=True).press("Enter")
            expect(page.locator("#token-error")).to_have_text("The token is not known.")
            user.press_button("Cancel", dialog)
            updates(page)
            expect(page.locator("#connection")).to_have_text("Connected")

            user.press_button("Acknowledge", card(page, 1))
            user.press_button("Confirm")
            expect(page.locator("#alarm-error")).to_contain_text("lacks the right acknowledge")
            page.goto(f"{service.http}/report?build=b7")
            expect(page.locator("#name")).to_have_text("b7")

        link = f"{service.http}/report?build=b7#layer=1&frame=550"
        assert service.get("/report?build=b7")[0] == 401
        with opened(browser, link, means, refusals_expected=True) as page:
            User(page, means).write("Token", READER)
            User(page, means).press_button("Use token")
            expect(page.locator("#event")).to_contain_text("Plume in layer 1")
            assert READER not in page.url


def test_it_outlives_the_service(meltwatch: Meltwatch, browser: Browser, tmp_path: Path) -> None:
    http = f"127.0.0.1:{free_port()}"
    with ExitStack() as first:
        url = first.enter_context(serving(meltwatch, tmp_path / "data", "--http", http)).http
        with opened(browser, url, refusals_expected=True) as page:
            expect(page.locator("#connection")).to_have_text("Connected")
            first.close()
            expect(page.locator("#connection")).to_have_text("Reconnecting")
            with serving(meltwatch, tmp_path / "data", "--http", http):
                expect(page.locator("#connection")).to_have_text("Connected")
                expect(page.locator("#problem")).to_be_empty()
