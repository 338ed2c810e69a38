"""The training report, the build report and the dashboard, in a real Chromium."""

import json
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

from conftest import Meltwatch
from serving import MODEL, faulty_layer, free_port, running, until

MARKUP = "<img src=x onerror=alert(1)> & <!--"
RECURRING = """
layers = 5
[[placed]]
kind = "overheating"
strength = 1.0
extent.through = { layers = [2, 4], at_mm = [2.0, 0.5], frames = 100 }
"""

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these checks need chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@contextmanager
def opened(browser: Browser, url: str, *, refusals_expected: bool = False) -> Iterator[Page]:
    """A page that must log no error and ask nothing of anybody else."""
    errors: list[str] = []
    logged: list[str] = []
    asked: list[str] = []
    with browser.new_page(viewport={"width": 1360, "height": 900}) as page:
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: logged.append(message.text))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        yield page
    # The browser itself logs each request that fails.
    errors += [text for text in logged if not (refusals_expected and text.startswith("Failed to load resource"))]
    assert errors == []
    assert [address for address in asked if not address.startswith(url)] == []


@contextmanager
def service(
    meltwatch: Meltwatch, data: Path, *flags: str | Path, http: str = "127.0.0.1:0"
) -> Iterator[dict[str, str]]:
    """Gives the service's addresses."""
    serve: list[str | Path] = ["serve", "--model", MODEL, "--data", data, "--listen", "127.0.0.1:0", "--http", http]
    with running(meltwatch.binary, *serve, "--json", *flags, stdout=subprocess.PIPE) as process:
        assert process.stdout
        yield json.loads(process.stdout.readline())


def picture(canvas: Locator) -> str:
    return str(canvas.evaluate("canvas => canvas.toDataURL()"))


def until_redrawn(canvas: Locator) -> None:
    """Waits for three different pictures, which a canvas that is not live never shows."""
    seen: set[str] = set()

    def look() -> bool:
        seen.add(picture(canvas))
        return len(seen) >= 3

    until(look)


@contextmanager
def redrawing(canvas: Locator) -> Iterator[None]:
    """What is done within must change the picture."""
    canvas.evaluate("() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    before = picture(canvas)
    yield
    until(lambda: picture(canvas) != before)


def zoom_drag_and_go_back(canvas: Locator, surface: Locator) -> None:
    # A double click also chooses the nearest event, so both pictures follow one at the same place.
    surface.dblclick(position={"x": 5, "y": 5})
    whole = picture(canvas)
    with redrawing(canvas):
        surface.page.mouse.wheel(0, -100)
    with redrawing(canvas):
        surface.page.mouse.down()
        surface.hover(position={"x": 25, "y": 25})
        surface.page.mouse.up()
    for _ in range(2):
        surface.dblclick(position={"x": 5, "y": 5})
    until(lambda: picture(canvas) == whole)


def test_the_training_report_draws_its_evidence(meltwatch: Meltwatch, browser: Browser, tmp_path: Path) -> None:
    model = meltwatch.train(faulty_layer(meltwatch, tmp_path).rename(tmp_path / MARKUP), tmp_path / "brief.model")
    with opened(browser, model.with_suffix(".html").as_uri()) as page:
        expect(page.locator("#findings")).to_contain_text("a process in control should signal")
        expect(page.locator("#model")).to_contain_text(MARKUP)
        for part in ("histograms", "losses", "reconstructions", "dendrogram", "clusters"):
            expect(page.locator(f"#{part} canvas").first).to_be_visible()


def test_the_build_report_shows_each_layer_and_sorts_its_events(
    meltwatch: Meltwatch, browser: Browser, tmp_path: Path
) -> None:
    build, scenario = tmp_path / MARKUP, tmp_path / "recurring.toml"
    scenario.write_text(RECURRING)
    meltwatch.succeeds("simulate", build, "--scenario", scenario, "--seed", "7")
    meltwatch.succeeds("score", build, "--model", MODEL, "--out", tmp_path)
    with opened(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#name")).to_contain_text(MARKUP)
        expect(page.locator("#headline")).to_have_text("This build needs a closer look")

        # Resized, the map is as true to scale as when it is drawn at that size.
        wide = picture(page.locator("#map canvas"))
        page.set_viewport_size({"width": 600, "height": 900})
        page.reload()
        page.set_viewport_size({"width": 1360, "height": 900})
        until(lambda: picture(page.locator("#map canvas")) == wide)

        page.get_by_role("button", name="Layers 2 to 4").click()
        expect(page.locator("#layer-title")).to_have_text("Layer 2")
        expect(page.locator("#event canvas")).to_have_count(11)
        before = picture(page.locator("#map canvas"))
        page.locator("#layer").press("End")
        expect(page.locator("#layer-title")).to_have_text("Layer 5")
        assert picture(page.locator("#map canvas")) != before

        page.get_by_label("Chosen layer only").check()
        page.get_by_label("All layers").check()
        expect(page.locator("#layer-title")).to_have_text("All layers")

        page.get_by_label("Only those that stand out").uncheck()
        for first_layer in ("1", "5"):
            page.locator("th").get_by_role("button", name="Layer").click()
            expect(page.locator("#event-rows .link").first).to_have_text(first_layer)


def test_the_build_report_shows_each_part_in_the_table_the_map_and_in_3d(
    meltwatch: Meltwatch, browser: Browser, twelve_parts: Path, plate_model: Path, tmp_path: Path
) -> None:
    meltwatch.succeeds("score", twelve_parts, "--model", plate_model, "--out", tmp_path)
    with opened(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#findings")).to_contain_text("Inspect 2 of 12 parts")
        rows, plan, solid = (page.locator(name) for name in ("#part-rows tr", "#map canvas", "#solid"))
        expect(rows).to_have_count(12)
        expect(rows.filter(has_text="Inspect")).to_have_text([re.compile("^Part [47]")] * 2)

        with redrawing(plan), redrawing(solid):
            page.get_by_role("button", name="Part 7", exact=True).click()
        expect(page.locator("#map-part")).to_have_value("7")
        expect(page.locator("#event")).to_contain_text("in part 7")
        with redrawing(plan):
            page.get_by_label("Colour by").select_option("area")
        expect(page.locator("#map-legend")).to_contain_text("expected")

        zoom_drag_and_go_back(plan, page.locator("#map .u-over"))
        zoom_drag_and_go_back(solid, solid)

        for cut in ("Cut from above", "Cut in x"):
            with redrawing(solid):
                page.get_by_label(cut).press("Home")
        expect(page.locator("#cut-facts")).to_contain_text("Up to layer 40")


def test_a_build_in_control_without_positions_has_no_map_and_no_finding(
    meltwatch: Meltwatch, browser: Browser, tmp_path: Path
) -> None:
    meltwatch.succeeds("simulate", tmp_path / "build", "--scenario", "sound", "--layers", "2", "--seed", "7")
    for commands in (tmp_path / "build").glob("XYPT*"):
        commands.unlink()
    meltwatch.succeeds("score", tmp_path / "build", "--model", MODEL, "--out", tmp_path / "out")
    with opened(browser, (tmp_path / "out" / "report.html").as_uri()) as page:
        expect(page.locator("#findings")).to_contain_text("No event is long or severe")
        expect(page.locator("#no-map")).to_be_visible()
        page.locator("#layer").press("Home")
        expect(page.locator("#layer-title")).to_have_text("Layer 1")


def test_the_dashboard_follows_a_camera_and_shelves_and_acknowledges_an_alarm(
    meltwatch: Meltwatch, browser: Browser, tmp_path: Path
) -> None:
    with service(meltwatch, tmp_path / "data") as at, opened(browser, at["http"]) as page:
        expect(page.get_by_text("No camera has connected yet")).to_be_visible()
        replay: list[str | Path] = ["replay", faulty_layer(meltwatch, tmp_path), "--to", at["grpc"], "--name", MARKUP]
        with running(meltwatch.binary, *replay, "--rate", "2000", "--repeat", "30"):
            expect(page.locator("#figures")).to_contain_text(MARKUP)
            for canvas in ("#frame", "#map canvas", "#score canvas"):
                until_redrawn(page.locator(canvas))

            until(lambda: page.request.get(f"{at['http']}/api/builds").json())
            with page.expect_download() as saving:
                page.get_by_role("button", name="Save build report").click()
            assert "Build report" in saving.value.path().read_text()

        # Only once the camera has gone, as its next fault would withdraw the acknowledgement.
        until(lambda: not page.request.get(f"{at['http']}/api/status").json()["cameras"][0]["connected"])
        alarm = page.locator("#alarms li").filter(has=page.get_by_text("#1", exact=True))
        alarm.get_by_role("button", name="Shelve").click()
        page.get_by_label("Your name").fill(MARKUP)
        page.locator("#alarm-duration").select_option(label="2 hours")
        page.get_by_role("button", name="Confirm").click()
        expect(alarm).to_contain_text("shelved until")
        expect(alarm.get_by_role("button", name="Shelve")).to_have_count(0)

        alarm.get_by_role("button", name="Acknowledge").click()
        page.get_by_label("Comment").fill("Checked the gas flow")
        page.get_by_role("button", name="Confirm").click()
        expect(alarm).to_contain_text(f"acknowledged by {MARKUP}")

        history = meltwatch.succeeds("alarms", "list", "--after", "0", "--to", at["grpc"], "--json").stdout
        changes = [json.loads(line) for line in history.splitlines()]
        notes = [change["acknowledged"] for change in changes if change["change"] == "acknowledged"]
        assert [(note["by"], note["comment"]) for note in notes] == [(MARKUP, "Checked the gas flow")]
        (shelved,) = [change for change in changes if change["change"] == "shelved"]
        shelf = datetime.fromisoformat(shelved["shelved_until"]) - datetime.fromisoformat(shelved["shelved"]["time"])
        assert shelf == timedelta(hours=2)


def test_the_dashboard_asks_for_a_token_and_outlives_the_service(
    meltwatch: Meltwatch, browser: Browser, tmp_path: Path
) -> None:
    secret = "a-secret-for-this-check"
    (tmp_path / "tokens").write_text(f"panel read {secret}\n")
    flags: list[str | Path] = ["--tokens-file", tmp_path / "tokens"]
    with ExitStack() as first:
        address = f"127.0.0.1:{free_port()}"
        url = first.enter_context(service(meltwatch, tmp_path / "data", *flags, http=address))["http"]
        with opened(browser, url, refusals_expected=True) as page:
            page.locator("#token").fill("not-the-right-secret")
            page.get_by_role("button", name="Use token").click()
            expect(page.locator("#token-error")).not_to_be_empty()
            page.locator("#token").fill(secret)
            page.get_by_role("button", name="Use token").click()
            expect(page.locator("#connection")).to_have_text("Connected")

            first.close()
            expect(page.locator("#connection")).to_have_text("Reconnecting")
            with service(meltwatch, tmp_path / "data", *flags, http=address):
                expect(page.locator("#connection")).to_have_text("Connected")
