"""The training report, the build report and the parts' records, in a real Chromium."""

import csv
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path

import pytest
from playwright.sync_api import Browser, Locator, expect

import browsing
from browsing import MARKUP, Means, User, assert_fits, in_every_way, opened, picture, redrawing
from conftest import Meltwatch
from serving import MODEL, faulty_layer, until

browser = browsing.browser

RECURRING = """
layers = 5
[[placed]]
kind = "overheating"
strength = 1.0
extent.through = { layers = [2, 4], at_mm = [2.0, 0.5], frames = 100 }
"""
# Counts a canvas's pixels that have the ink of the map's ring.
INKED = """canvas => {
    const pen = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    pen.drawImage(canvas, 0, 0);
    const { data } = pen.getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 === 0 && red === 0x1d && data[at + 1] === 0x27 && data[at + 3] > 200).length;
}"""


@pytest.fixture(scope="module")
def results(
    meltwatch: Meltwatch, twelve_parts: Path, plate_model: Path, tmp_path_factory: pytest.TempPathFactory
) -> Path:
    out = tmp_path_factory.mktemp("results")
    done = meltwatch.succeeds("score", twelve_parts, "--model", plate_model, "--out", out, "--json")
    (out / "summary.json").write_text(done.stdout)
    return out


@pytest.fixture
def user(browser: Browser, results: Path, means: Means) -> Iterator[User]:
    """With the report on twelve parts before them."""
    with opened(browser, (results / "report.html").as_uri(), means) as page:
        yield User(page, means)


def events(results: Path) -> list[dict[str, str]]:
    return list(csv.DictReader((results / "events.csv").read_text().splitlines()))


def frames(event: dict[str, str]) -> str:
    return f"frames {int(event['first_frame']):,}\u2013{int(event['last_frame']):,}"


def middle(surface: Locator) -> tuple[float, float]:
    surface.scroll_into_view_if_needed()
    box = surface.bounding_box()
    assert box
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def zoom_in(user: User, surface: Locator, steps: int) -> None:
    """Around its middle."""
    user.reach(surface)
    (x, y), page = middle(surface), user.page
    if user.means == "keyboard":
        for _ in range(steps):
            page.keyboard.press("+")
    elif user.means == "mouse":
        page.mouse.move(x, y)
        page.keyboard.down("Control")
        for _ in range(steps):
            page.mouse.wheel(0, -100)
        page.keyboard.up("Control")
    else:
        screen = page.context.new_cdp_session(page)
        for step in range(steps + 1):
            fingers = [{"x": x + side * 12 * 1.3**step, "y": y, "id": side + 1} for side in (-1, 1)]
            screen.send(
                "Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": fingers}
            )
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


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


@in_every_way
def test_each_part_has_its_verdict_and_reason_and_is_shown_alone(user: User) -> None:
    page = user.page
    expect(page.locator("#findings")).to_contain_text("Inspect 2 of 12 parts")
    rows, plan, solid = (page.locator(name) for name in ("#part-rows tr", "#map canvas", "#solid"))
    expect(rows.filter(has_text="Inspect")).to_have_text([re.compile("^Part [47]")] * 2)
    expect(rows.filter(has_text="Not assessed")).to_have_text([re.compile("39 of 43 layers were missing")] * 10)
    assert_fits(page, user.means)

    with redrawing(plan), redrawing(solid):
        user.press_button("Part 7")
    expect(page.locator("#map-part")).to_have_value("7")
    expect(page.locator("#event")).to_contain_text("in part 7")
    for cut in ("Cut from above", "Cut in x"):
        with redrawing(solid):
            page.get_by_label(cut).press("Home")
    expect(page.locator("#cut-facts")).to_contain_text("Up to layer 40")


@in_every_way
def test_paper_gets_every_part_and_every_event(user: User, results: Path) -> None:
    page = user.page
    page.evaluate(
        "addEventListener('beforeprint', () => { printed = document.getElementById('event-rows').rows.length })"
    )
    page.pdf()
    assert page.evaluate("printed") == len(events(results)) > 10
    assert page.locator("#event-rows tr").count() <= 10

    page.set_viewport_size({"width": 718, "height": 1047})  # A4 within its margins
    page.emulate_media(media="print")
    expect(page.locator("#event-rows tr")).to_have_count(len(events(results)))
    expect(page.locator("#part-rows tr")).to_have_count(12)
    assert_fits(page, "mouse")


@in_every_way
def test_an_address_leads_to_the_chosen_event(user: User, results: Path) -> None:
    page = user.page
    user.press(page.get_by_label("Only those that stand out"))
    user.press_button("Next")
    user.press(page.locator("#event-rows button").first)
    chosen, address = page.locator("#event").inner_text(), page.url
    assert page.get_by_role("link", name="Link to this event").evaluate("link => link.href") == address
    page.goto("about:blank")
    page.goto(address)
    expect(page.locator("#event")).to_have_text(chosen, use_inner_text=True)
    expect(page.locator("#event")).to_be_in_viewport()

    # One can also be written from a row of the table of events.
    event, report = events(results)[5], address.split("#")[0]
    page.goto(f"{report}#layer={event['layer']}&frame={event['first_frame']}")
    expect(page.locator("#event")).to_contain_text(frames(event))
    page.goto(f"{report}#layer=999&frame=5")
    expect(page.locator("#event")).to_have_text("No listed event holds frame 5 of layer 999.")


@in_every_way
def test_events_are_filtered_by_part_layer_and_trouble(user: User, results: Path) -> None:
    def expect_only(wanted: list[dict[str, str]]) -> None:
        assert 0 < len(wanted) < len(events(results))
        expect(user.page.locator("#event-range")).to_contain_text(f" of {len(wanted)};")

    user.press(user.page.get_by_label("Only those that stand out"))
    user.write("Filter by layer", "41-42")
    expect_only(wanted := [event for event in events(results) if event["layer"] in ("41", "42")])
    user.choose("#only-part", "Part 7")
    expect_only(wanted := [event for event in wanted if event["part"] == "7"])
    user.choose("#only-trouble", "Low energy")
    expect_only(wanted := [event for event in wanted if event["diagnosis"] == "low_energy"])
    expect(user.page.locator("#event-rows tr")).to_have_text([re.compile("Low energy in part 7")] * len(wanted))
    user.write("Filter by layer", "many")
    expect(user.page.get_by_label("Filter by layer")).to_have_attribute("aria-invalid", "true")


@in_every_way
def test_alarms_are_listed_and_lead_to_their_events(user: User, results: Path) -> None:
    alarms = json.loads((results / "summary.json").read_text())["alarms"]
    rows = user.page.locator("#alarm-table tbody tr")
    expect(rows).to_have_count(len(alarms))
    assert alarms
    for alarm in alarms:
        place = alarm["place"]
        user.press_button(f"Layer {place['layer']}", rows.filter(has_text=alarm["message"][:30]))
        expect(user.page.locator("#event")).to_contain_text(f"in part {place['part']}, layer {place['layer']}")


@in_every_way
def test_a_recurring_place_opens_its_own_part(user: User) -> None:
    places = user.page.locator("#places li")
    expect(places).to_have_count(2)
    # The scenario has part 4 at x = 66 mm and part 7 at 22 mm.
    for x_mm, part, other in ((r"6[5-7]", 4, 7), (r"2[1-3]", 7, 4)):
        user.press_button(f"Part {other}")
        user.press(places.filter(has_text=re.compile(rf"around \({x_mm}\.")).get_by_role("button"))
        expect(user.page.locator("#map-part")).to_have_value(str(part))
        expect(user.page.locator("#event")).to_contain_text(f"in part {part}")


@in_every_way
def test_a_zoomed_map_follows_the_chosen_event_and_its_colour_leaves_that_alone(user: User) -> None:
    page, plan = user.page, user.page.locator("#map canvas")
    zoom_in(user, page.locator("#map .u-over"), 10)
    until(lambda: plan.evaluate(INKED) == 0)
    user.press(page.get_by_label("Only those that stand out"))
    user.press(page.locator("th").get_by_role("button", name="Score"))
    user.press(page.locator("#event-rows button").first)
    until(lambda: plan.evaluate(INKED) > 0)

    weakest = page.locator("#event").inner_text()
    with redrawing(plan):
        user.choose("#map-measure", "Area against expected")
    expect(page.locator("#map-legend")).to_contain_text("expected")
    user.press(page.get_by_label("All layers"))
    expect(page.locator("#event")).to_have_text(weakest, use_inner_text=True)


@in_every_way
@pytest.mark.parametrize(("canvas", "surface"), [("#map canvas", "#map .u-over"), ("#solid", "#solid")])
def test_a_view_zooms_and_moves_but_leaves_scrolling_to_the_page(user: User, canvas: str, surface: str) -> None:
    page, drawn, touched = user.page, user.page.locator(canvas), user.page.locator(surface)
    (x, y), top = middle(touched), page.evaluate("scrollY")
    whole = picture(drawn)
    page.mouse.move(x, y)
    page.mouse.wheel(0, 120)
    until(lambda: page.evaluate("scrollY") > top)
    assert picture(drawn) == whole

    with redrawing(drawn):
        zoom_in(user, touched, 2)
    with redrawing(drawn):
        if user.means == "keyboard":
            page.keyboard.press("ArrowLeft")
        else:
            touched.drag_to(touched, source_position={"x": 90, "y": 90}, target_position={"x": 150, "y": 99})
    touched.press("0")
    until(lambda: picture(drawn) == whole)


@pytest.mark.parametrize("means", ["mouse", "tablet"])
def test_a_click_in_3d_takes_the_nearest_dot(user: User) -> None:
    page, solid = user.page, user.page.locator("#solid")
    # Each dot is one arc, and the worst is drawn last.
    page.evaluate("""() => {
        const pen = document.getElementById("solid").getContext("2d");
        const [arc, put] = [pen.arc, pen.putImageData];
        pen.putImageData = (...image) => { window.dots = []; put.apply(pen, image); };
        pen.arc = (x, y, ...rest) => { dots.unshift([x, y]); arc.call(pen, x, y, ...rest); };
    }""")
    for _ in range(8):
        with redrawing(solid):
            solid.press("ArrowUp" if _ < 6 else "ArrowLeft")
    dots = page.evaluate("dots")
    assert min(math.dist(one, other) for at, one in enumerate(dots) for other in dots[:at]) < 8
    for (x, y), row in zip(dots, page.locator("#event-rows tr").all(), strict=True):
        (solid.tap if user.means == "tablet" else solid.click)(position={"x": x, "y": y})
        expect(page.locator("#event .badge")).to_have_text(row.locator(".badge").inner_text())


@pytest.mark.parametrize("means", ["mouse", "tablet"])
def test_the_record_of_a_part_fits_the_screen_and_one_sheet(browser: Browser, results: Path, means: Means) -> None:
    with opened(browser, (results / "parts" / "part-7.html").as_uri(), means) as page:
        expect(page.locator("figcaption").first.locator("small")).to_have_text(["Pool area", "Light", "Score"])
        assert_fits(page, means)
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1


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
