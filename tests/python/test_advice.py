"""`advise` on the manual's tables and on a simulated build: flags, JSON, and pages in Chromium."""

import csv
import json
import statistics
from pathlib import Path
from typing import Any

import pytest
from playwright.sync_api import Browser, expect

import browsing
from conftest import Meltwatch
from serving import MODEL, ROOT

browser = browsing.browser

TABLES = ROOT / "docs" / "examples" / "advice"
MARKUP = "<img src=x onerror=alert(1)>"
LIMITS = ["--ambient", "24", "--range", "120:150", "--best", "135"]
TRACKS = ["--factors", "power,speed,spot", "--responses", "width,depth", "--log", "power,speed,spot,width,depth"]


def advise(meltwatch: Meltwatch, out: Path, *args: str | Path) -> Any:
    return json.loads(meltwatch.succeeds("advise", *args, "--out", out, "--json").stdout)


def with_markup(table: str, word: str, folder: Path) -> Path:
    (folder / table).write_text((TABLES / table).read_text().replace(word, MARKUP))
    return folder / table


def test_the_simulator_shows_the_loop_in_one_command(meltwatch: Meltwatch, tmp_path: Path) -> None:
    done = meltwatch.succeeds(
        "simulate", tmp_path, "--scenario", "wedges", "--advise", "row", "--layers", "2", "--json"
    )
    first, second = json.loads(done.stdout)["pools"]
    assert "variation_planned" not in first
    assert second["variation"] < 0.6 * second["variation_planned"]
    assert (tmp_path / "power.html").exists()


def test_power_rewrites_one_column_and_draws_its_maps(meltwatch: Meltwatch, browser: Browser, tmp_path: Path) -> None:
    build, plan, out = tmp_path / "build", tmp_path / "plan", tmp_path / "advised"
    meltwatch.succeeds("simulate", build, "--scenario", "wedges", "--layers", "1")
    meltwatch.succeeds("simulate", plan, "--scenario", "wedges", "--layers", "2", "--plan")
    (plan / "XYPT_L0030.csv").rename(plan / f"XYPT_L0030 {MARKUP}.csv")
    advice = advise(meltwatch, out, "power", build, "--next", plan, "--per", "track", "--limit", "0.1")
    assert [layer["layer"] for layer in advice["layers"]] == [30, 31]
    for file in plan.iterdir():
        before, after = (list(csv.reader(path.read_text().splitlines())) for path in (file, out / file.name))
        assert [row[:2] + row[3:] for row in before] == [row[:2] + row[3:] for row in after]
        factors = {float(new[2]) / float(old[2]) for old, new in zip(before, after, strict=True) if old != new}
        assert 0.9 <= min(factors) < 0.91
        assert 1 < max(factors) <= 1.1
    with browsing.opened(browser, Path(advice["report"]).as_uri()) as page:
        maps = page.locator("#maps canvas")
        expect(maps).to_have_count(3)
        assert len({browsing.picture(canvas) for canvas in maps.all()}) == 3
        expect(page.locator("#files")).to_contain_text(MARKUP)
        expect(page.locator("#to-print")).to_contain_text(f"{out / 'XYPT_L0031.csv'} in place of the plan")
    unchanged = advise(meltwatch, out, "power", build, "--next", plan, "--limit", "0")
    with browsing.opened(browser, Path(unchanged["report"]).as_uri(), "tablet") as page:
        expect(page.locator("#headline")).to_have_text("No change of power is advised")
        expect(page.locator(".conclusion.attention")).to_contain_text("a limit of 0 allows no change")
        expect(page.locator("#to-print")).to_contain_text("Print the plan as it is")
        browsing.assert_fits(page, "tablet")
    assert "a share from 0 to 0.9" in meltwatch.fails(
        "advise", "power", build, "--next", plan, "--out", out, "--limit", "30"
    )


def test_dwell_gives_its_times_and_draws_each_position(meltwatch: Meltwatch, browser: Browser, tmp_path: Path) -> None:
    advice = advise(meltwatch, tmp_path, "dwell", with_markup("cooling.csv", "edge", tmp_path), *LIMITS)
    # Without noise the corner reaches 150 °C at 120.7 s, and the edge 120 °C at 156.5 s.
    assert 120.7 < advice["earliest_s"] < advice["dwell_s"] < advice["latest_s"] < 156.5
    with browsing.opened(browser, Path(advice["report"]).as_uri()) as page:
        expect(page.locator("#headline")).to_contain_text(f"{advice['dwell_s']:.4g} s")
        before = browsing.picture(page.locator("#cooling canvas"))
        page.locator("#position").select_option("start")
        expect(page.locator("#curves-title")).to_have_text("Curves of position start")
        assert browsing.picture(page.locator("#cooling canvas")) != before
        expect(page.locator("#positions")).to_contain_text(MARKUP)


def test_speed_gives_each_stretch_a_speed(meltwatch: Meltwatch, browser: Browser, tmp_path: Path) -> None:
    head = ["--speed", "10:60", "--acceleration", "20", "--last-speed", "30"]
    advice = advise(meltwatch, tmp_path, "speed", TABLES / "cooling.csv", "--path", TABLES / "path.csv", *LIMITS, *head)
    assert [stretch["to_mm"] for stretch in advice["stretches"]] == [900, 1100, 1700, 2000]
    assert advice["cost"] < advice["constant"]["cost"]
    with browsing.opened(browser, Path(advice["report"]).as_uri()) as page:
        expect(page.locator("#stretches tbody tr")).to_have_count(4)
        expect(page.locator("canvas")).to_have_count(2)


def test_window_finds_the_setting_that_made_the_tracks(meltwatch: Meltwatch, browser: Browser, tmp_path: Path) -> None:
    table = with_markup("tracks.csv", "width", tmp_path)
    flags = [*TRACKS, "--goal", "width=140,depth=90", "--fix", "spot=0.08"]
    flags[3] = f"width={MARKUP},depth"
    advice = advise(meltwatch, tmp_path, "window", table, *flags)
    assert advice["recommendation"]["settings"] == pytest.approx({"power": 250, "speed": 900, "spot": 0.08}, rel=0.1)
    with browsing.opened(browser, Path(advice["report"]).as_uri()) as page:
        expect(page.locator("#contours canvas")).to_have_count(3)
        page.locator("#plane").select_option("power and spot")
        expect(page.locator("#plane-note")).to_contain_text("At speed = ")
        expect(page.locator("#responses")).to_contain_text(MARKUP)


@pytest.mark.parametrize("kind", ["dwell", "speed", "window"])
def test_limits_that_cannot_be_met_are_an_answer(
    meltwatch: Meltwatch, browser: Browser, tmp_path: Path, kind: str
) -> None:
    narrow: list[str | Path] = [TABLES / "cooling.csv", "--ambient", "24", "--range", "134:136", "--best", "135"]
    flags: dict[str, list[str | Path]] = {
        "dwell": narrow,
        "speed": [*narrow, "--path", TABLES / "path.csv", "--speed", "50:60"],
        "window": [TABLES / "tracks.csv", *TRACKS, "--limit", "width=400:"],
    }
    advice = advise(meltwatch, tmp_path / "page.html", kind, *flags[kind])
    assert advice["recommendation" if kind == "window" else "dwell_s"] is None
    with browsing.opened(browser, (tmp_path / "page.html").as_uri()) as page:
        expect(page.locator("#headline")).to_contain_text("No ")
        expect(page.locator("#findings .attention")).to_have_text(advice["problem"])


def test_window_reads_what_score_wrote(meltwatch: Meltwatch, tmp_path: Path) -> None:
    scenario, settings = tmp_path / "short.toml", tmp_path / "settings.csv"
    scenario.write_text("layers = 3\n[scan]\npart_mm = [2.0, 2.0]\n")
    settings.write_text("part,layer,power\n1,1,100\n1,2,200\n1,3,300\n")
    meltwatch.succeeds("simulate", tmp_path / "build", "--scenario", scenario)
    windows = list(csv.DictReader(meltwatch.windows(tmp_path / "build", MODEL, tmp_path).splitlines()))
    means = [statistics.mean(float(row["area_px"]) for row in windows if row["layer"] == n) for n in "123"]
    advice = advise(
        meltwatch, tmp_path, "window", settings, "--scored", tmp_path, "--factors", "power", "--responses", "area_px"
    )
    line = {"1": statistics.mean(means), "power": (means[2] - means[0]) / 2}
    assert advice["responses"]["area_px"]["coefficients"] == pytest.approx(line)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--goal", "height=3"], "height has a goal, but the responses are width, depth"),
        (["--goal", "width=wide"], "write width=12"),
        (["--weight", "width=2"], "width has a weight but no goal"),
        (["--goal", "width=150", "--limit", "width=:140"], "must lie within its limits"),
        (["--fix", "spot=0.2"], "the runs have only 0.06 to 0.1"),
        (["--terms", "power,hatch"], '"hatch" is none of the factors'),
        (["--sqrt", "width"], "width is given two scales"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(meltwatch: Meltwatch, flags: list[str], cause: str) -> None:
    assert cause in meltwatch.fails("advise", "window", TABLES / "tracks.csv", *TRACKS, *flags)
