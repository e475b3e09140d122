"""The page in headless Chromium, alone in a folder and offline."""

import shutil

import pytest

from lexmpc.results.report.writing import write_report

sync_api = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")

NAME = "</script><img src=x onerror=\"document.title='ran'\"><!--$data"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
COUNT_PIXELS = """(canvas, [r, g, b]) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((v, i) => i % 4 == 0 && v == r && data[i + 1] == g && data[i + 2] == b).length;
}"""
ABOVE_80 = [0x44, 0x01, 0x54]


@pytest.fixture(scope="module")
def opened(tmp_path_factory, write_batch):
    runs = [
        {"strategy": "fixed", "slowness": 3, "gridlock": True, "warnings": [NAME]},
        {"strategy": "Mine", "name": NAME, "limit": 40},
    ]
    runs = [run | {"seed": s, "scenario": NAME, "names": NAME} for run in runs for s in (1, 2)]
    comparison = write_report(write_batch(tmp_path_factory.mktemp("batch"), runs, title=NAME))
    alone = shutil.copy(comparison.report, tmp_path_factory.mktemp("elsewhere"))
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_context(offline=True).new_page()
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda m: m.type == "error" and errors.append(m.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"file://{alone}")
        yield page, comparison, errors, requests
        browser.close()


def test_the_page_needs_nothing_else(opened):
    page, _, errors, requests = opened
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    widths = page.locator("img").evaluate_all("images => images.map(i => i.naturalWidth)")
    assert len(widths) == 7
    assert min(widths) > 600


def test_warnings_and_the_table_come_first(opened):
    page, comparison, *_ = opened
    assert "Gridlock under fixed (2 of 2 runs)" in page.inner_text("#warnings")
    assert page.locator(".means").bounding_box()["y"] < page.viewport_size["height"]
    row = comparison.table.iloc[0]
    shown = page.locator(".means tbody tr").first.locator("td").nth(3).text_content()
    assert shown == f"{row.mean_delay_s:.1f} ±{row.mean_delay_s_ci95:.1f}"


def test_names_stay_text(opened):
    page = opened[0]
    assert page.title() == f"{NAME} - lexmpc report"
    for selector in ("h1", ".means tbody th", ".panel h4"):
        assert page.locator(selector).last.text_content() == NAME
    assert NAME in page.inner_text("#warnings")


def test_the_slider_moves_every_strategys_map(opened):
    page, comparison, errors, _ = opened
    canvases = page.locator("canvas").all()
    assert len(canvases) == 2
    # The fullest link holds 3 more vehicles than samples have passed, out of 50.
    for frame, clock, crowded in ((36, "6 min 10 s", False), (37, "6 min 20 s", True)):
        page.fill(".time", str(frame))
        assert page.inner_text("output") == clock
        assert [c.evaluate(COUNT_PIXELS, ABOVE_80) > 0 for c in canvases] == [crowded] * 2
    page.fill(".time", "59")
    served = comparison.runs.query("seed == 1").vehicles_served
    totals = page.locator(".panel .note").all_inner_texts()
    assert [text.split()[0] for text in totals] == [str(count) for count in served]
    assert errors == []


def test_pointing_at_a_link_gives_its_occupancy(opened):
    page = opened[0]
    page.fill(".time", "9")
    canvas = page.locator("canvas").first
    box = canvas.bounding_box()
    canvas.hover(position={"x": box["width"] / 2, "y": box["height"] - 25})
    assert page.inner_text(".pointed") == f"Link {NAME}0, occupancy: fixed 0.20; {NAME} 0.20"


def test_play_advances_the_time(opened):
    page = opened[0]
    page.fill(".time", "0")
    page.click(".controls button")
    sync_api.expect(page.locator("output")).not_to_have_text("0 min 10 s")
    page.click(".controls button")
    assert page.inner_text(".controls button") == "Play"


@pytest.fixture
def phone(opened):
    page = opened[0]
    page.set_viewport_size({"width": 390, "height": 800})
    yield page
    page.set_viewport_size({"width": 1280, "height": 720})


def test_on_a_phone_each_panel_has_the_screens_width(phone):
    assert phone.evaluate("document.documentElement.scrollWidth") == 390
    traffic = phone.locator("figure").first
    assert not traffic.locator("img").is_visible()
    assert traffic.locator(".legend-parts span").count() == 2
    boxes = [part.bounding_box() for part in traffic.locator(".panels-parts span").all()]
    assert [box["width"] > 350 for box in boxes] == [True] * 4
    assert [box["width"] / box["height"] for box in boxes] == pytest.approx([3.6 / 2.2] * 4, 0.01)


def test_on_a_phone_a_rows_name_stays_while_its_numbers_scroll(phone):
    row = phone.locator(".means tbody tr").first
    before = row.locator("th").bounding_box()
    phone.locator(".scroll").first.evaluate("box => box.scrollLeft = box.scrollWidth")
    last = row.locator("td").last.bounding_box()
    assert row.locator("th").bounding_box()["x"] == pytest.approx(before["x"], abs=1)
    assert before["x"] + before["width"] < last["x"] < last["x"] + last["width"] <= 390
