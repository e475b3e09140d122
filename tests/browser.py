"""A report in headless Chromium, offline."""

import shutil
from contextlib import contextmanager

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
REPLAY = "document.querySelector('.replay').replay"
COUNT_PIXELS = """(canvas, [r, g, b]) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) {
    count += data[i] == r && data[i + 1] == g && data[i + 2] == b;
  }
  return count;
}"""


@contextmanager
def browsing(report):
    """The page, its errors and its requests."""
    sync_api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no Chromium on PATH")
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_context(offline=True).new_page()
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda m: m.type == "error" and errors.append(m.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"file://{report}")
        drawn(page)
        yield page, errors, requests
        browser.close()


def drawn(page):
    page.wait_for_selector(".replay[aria-busy=false]")


def seek(page, time):
    page.fill(".time", str(time))
    drawn(page)


def pixels(page, panel, colour):
    drawn(page)
    return page.locator("canvas").nth(panel).evaluate(COUNT_PIXELS, [*bytes.fromhex(colour[1:])])


def pixel_of(page, x, y):
    """Where a panel shows that place of the network."""
    return page.evaluate(f"[{REPLAY}.view.x({x}), {REPLAY}.view.y({y})]")


def point_at(page, x, y):
    """What the first panel says of that place of the network."""
    left, top = pixel_of(page, x, y)
    page.locator("canvas").first.hover(position={"x": left, "y": top})
    drawn(page)
    return page.locator(".pointed").first.inner_text()
