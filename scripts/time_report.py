#!/usr/bin/env python3
"""Prints a report's size and how long Chromium takes to open and paint it. Needs playwright."""

import argparse
import shutil
import statistics
import time
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

RUNS = 5


def seconds_to_paint(browser: Browser, report: Path) -> float:
    with browser.new_page() as page:
        start = time.perf_counter()
        page.goto(report.resolve().as_uri())
        page.evaluate("new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)))")
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path)
    report = parser.parse_args().report
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        seconds = [seconds_to_paint(browser, report) for _ in range(RUNS)]
    megabytes = report.stat().st_size / 1e6
    print(f"{megabytes:.1f} MB; opens in {statistics.median(seconds):.2f} s, at most {max(seconds):.2f} s of {RUNS}")


if __name__ == "__main__":
    main()
