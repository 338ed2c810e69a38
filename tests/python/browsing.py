"""A real Chromium, and somebody who uses it with a mouse, a finger or the keyboard."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import pytest
from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

from serving import until

MARKUP = "<img src=x onerror=alert(1)> & <!--"
Means = Literal["mouse", "tablet", "keyboard"]
in_every_way = pytest.mark.parametrize("means", ["mouse", "tablet", "keyboard"])

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these checks need chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@contextmanager
def opened(browser: Browser, url: str, means: Means = "mouse", *, refusals_expected: bool = False) -> Iterator[Page]:
    """A page that must log no error and ask nothing of anybody else."""
    errors: list[str] = []
    logged: list[str] = []
    asked: list[str] = []
    width, height = (800, 1100) if means == "tablet" else (1360, 900)
    with browser.new_page(viewport={"width": width, "height": height}, has_touch=means == "tablet") as page:
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: logged.append(message.text))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        yield page
    # The browser itself logs each request that fails.
    errors += [text for text in logged if not (refusals_expected and text.startswith("Failed to load resource"))]
    assert not errors, errors
    own = "/".join(url.split("/")[:3]) if url.startswith("http") else url.split("#", maxsplit=1)[0]
    assert [address for address in asked if not address.startswith(own)] == []


@dataclass
class User:
    page: Page
    means: Means

    def reach(self, control: Locator) -> None:
        """By keyboard, a control counts only if the Tab key leads to it."""
        expect(control).to_be_visible()
        if self.means != "keyboard":
            return
        where = "it => it === document.activeElement ? 0 : it.compareDocumentPosition(document.activeElement)"
        for _ in range(200):
            side = control.evaluate(where)
            if side == 0:
                return
            follows = side & 4
            self.page.keyboard.press("Shift+Tab" if follows else "Tab")
        raise AssertionError(f"the Tab key does not lead to {control}")

    def press(self, control: Locator) -> None:
        self.reach(control)
        if self.means == "keyboard":
            self.page.keyboard.press("Space" if control.evaluate("it => it.tagName === 'INPUT'") else "Enter")
        elif self.means == "tablet":
            control.tap()
        else:
            control.click()

    def press_button(self, name: str, within: Locator | None = None) -> None:
        self.press((within or self.page).get_by_role("button", name=name, exact=True))

    def follow(self, name: str, within: Locator | None = None) -> None:
        self.press((within or self.page).get_by_role("link", name=name, exact=True))

    def write(self, label: str, text: str) -> None:
        field = self.page.get_by_label(label, exact=True)
        self.reach(field)
        field.fill(text)

    def choose(self, selector: str, label: str) -> None:
        self.reach(self.page.locator(selector))
        self.page.locator(selector).select_option(label=label)


def assert_fits(page: Page, means: Means) -> None:
    """Nothing is cut off or must be scrolled by itself, and on a tablet a finger can hit each control."""
    cut = """() => [document.documentElement, ...document.querySelectorAll("main *, dialog")].filter(it => {
        const isRoot = it === document.documentElement;
        const scrolls = isRoot || ["auto", "scroll"].includes(getComputedStyle(it).overflowY);
        return scrolls && (it.scrollWidth > it.clientWidth + 1 || (!isRoot && it.scrollHeight > it.clientHeight + 1));
    }).map(it => it.outerHTML.slice(0, 200))"""
    assert not (found := page.evaluate(cut)), found
    small = """() => [...document.querySelectorAll("button, a, select, label:has(input)")]
        .filter(it => it.checkVisibility() && Math.min(it.offsetWidth, it.offsetHeight) < 44).map(it => it.outerHTML)"""
    assert means != "tablet" or not (found := page.evaluate(small)), found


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
