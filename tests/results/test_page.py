"""The page in headless Chromium, alone in a folder and offline."""

import shutil

import pytest
from browser import browsing, pixels, point_at, seek

from lexmpc.results.report.writing import write_report

NAME = "</script><img src=x onerror=\"document.title='ran'\"><!--$data<!-- replay -->"
TITLE = f"On {NAME}"
ABOVE_80 = "#ffffff"


@pytest.fixture(scope="module")
def opened(tmp_path_factory, write_batch):
    runs = [
        {"strategy": "fixed", "slowness": 3, "gridlock": True, "warnings": [NAME]},
        {"strategy": "Mine", "name": NAME, "limit": 40},
    ]
    runs = [run | {"seed": s, "scenario": NAME, "names": NAME} for run in runs for s in (1, 2)]
    comparison = write_report(write_batch(tmp_path_factory.mktemp("batch"), runs, title=TITLE))
    alone = shutil.copy(comparison.report, tmp_path_factory.mktemp("elsewhere"))
    with browsing(alone) as (page, errors, requests):
        yield page, comparison, errors, requests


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


def test_built_in_strategies_are_explained(opened):
    said = opened[0].locator(".strategies > *").all_inner_texts()
    assert said == ["fixed", "One fixed-time plan, with the same cycle at every signal."]


def test_names_stay_text(opened):
    page = opened[0]
    assert page.title() == f"{TITLE} - lexmpc report"
    assert page.text_content("h1") == TITLE
    for selector in (".means tbody th", ".panel option"):
        assert page.locator(selector).last.text_content() == NAME
    assert NAME in page.inner_text("#warnings")


def test_the_slider_moves_both_strategies_maps(opened):
    page, comparison, errors, _ = opened
    # The fullest link holds 3 more vehicles than samples have passed, out of 50.
    white = []
    for time, clock in ((379, "6 min 19 s"), (380, "6 min 20 s")):
        seek(page, time)
        assert page.inner_text("output") == clock
        white.append([pixels(page, panel, ABOVE_80) for panel in (0, 1)])
    assert [after - before > 300 for before, after in zip(*white, strict=True)] == [True] * 2
    seek(page, 600)
    served = comparison.runs.query("seed == 1").vehicles_served
    totals = page.locator(".totals").all_inner_texts()
    assert [text.split()[0] for text in totals] == [str(count) for count in served]
    assert errors == []


def test_pointing_at_a_link_gives_its_occupancy(opened):
    page = opened[0]
    seek(page, 100)
    assert point_at(page, 150, 0) == f"Link {NAME}0, occupancy: fixed 0.20; {NAME} 0.20"


def test_runs_of_an_earlier_release_say_what_they_lack(opened):
    page = opened[0]
    said = page.inner_text(".replay + .note")
    assert f"No lanes, vehicles, lights or street names under fixed, {NAME}:" in said
    assert page.is_disabled(".vehicles")
    assert "behind a gate or not yet in" in page.inner_text(".totals")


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
