"""The replay of real runs, against SUMO's own record of each second."""

import gzip
import json
import math
import random
import re
import shutil
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from browser import REPLAY, browsing, drawn, pixel_of, pixels, point_at, seek
from cities import RECORD_LIGHTS, configure, lights_shown, street

import lexmpc
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report import webpage
from lexmpc.results.report.gallery import cast_of
from lexmpc.results.report.style import looks
from lexmpc.results.report.views import Comparison
from lexmpc.results.store.positions import POSITIONS, read_reels
from lexmpc.results.store.streets import STREETS

BEGIN, SECONDS = 30, 363
MAIN = "Main <b>Straße</b>"
STANDING, GREEN, RED = "#ff9440", "#2ee67a", "#ff2e43"
PLACES = """async ([run, times]) => {
  const { film } = REPLAY.runs[run];
  const found = [];
  for (const time of times) {
    while (!film.at(time)) await new Promise((go) => setTimeout(go, 5));
    found.push(Object.fromEntries(film.at(time).map((m) => [m.name, m.point(0).slice(0, 2)])));
  }
  return JSON.stringify(found);
}""".replace("REPLAY", REPLAY)


def page_of(folder):
    """The report's page without its figures, which take long to draw."""
    study = load_study(folder)
    casts = [(cast_of(study, case, looks(study)), []) for case in study.cases]
    path = folder / "page.html"
    path.write_text(webpage.webpage(study, Comparison(study), looks(study), [], casts), "utf-8")
    return path


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("towns") / "Altstadt"
    street(folder, edge='numLanes="2"', options="--offset.disable-normalization")
    net = folder / "city.net.xml"
    names = {"(W-A|A-B|B-E)": MAIN.replace("<", "&lt;"), "NA-A": "North Road"}
    for edges, name in names.items():
        text = re.sub(f'<edge id="{edges}"', rf'\g<0> name="{name}"', net.read_text("utf-8"))
        net.write_text(text, "utf-8")
    return configure(folder, RECORD_LIGHTS, begin=BEGIN, end=BEGIN + SECONDS, fcd_output="fcd.xml")


@pytest.fixture(scope="module")
def runs(config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return [lexmpc.run(config, name, out=folder / name) for name in ("gap-out", "native")]


@pytest.fixture(scope="module")
def opened(runs):
    with browsing(page_of(runs[0].folder.parent)) as found:
        yield found


@pytest.fixture
def page(opened):
    page, errors, requests = opened
    page.goto(requests[0])
    drawn(page)
    page.locator(".replay").evaluate("replay => replay.scrollIntoView()")
    yield page
    assert errors == []


def true_places(run):
    """By the time at which each step ended."""
    return {
        float(step.get("time")) + 1 - BEGIN: {
            v.get("id"): (float(v.get("x")), float(v.get("y")), float(v.get("speed"))) for v in step
        }
        for step in ET.parse(run.folder / "sumo/outputs/fcd.xml").getroot()
    }


@pytest.mark.parametrize("which", [0, 1])
def test_vehicles_are_drawn_where_sumo_had_them(page, runs, which):
    truth = true_places(runs[which])
    shown = json.loads(page.evaluate(PLACES, [which, list(truth)]))
    between = []
    for (time, true), places in zip(truth.items(), shown, strict=True):
        errors = [math.dist(places[v], true[v][:2]) for v in places.keys() & true.keys()]
        if time % 5 == 0 or time == SECONDS:
            assert places.keys() == true.keys()
            assert max(errors, default=0) < 0.35
        else:
            between += errors
    assert len(between) > 0.98 * sum(len(true) for time, true in truth.items() if time % 5)
    assert np.median(between) < 0.7
    assert np.percentile(between, 95) < 3.5


@pytest.mark.parametrize("which", [0, 1])
def test_lights_are_those_that_sumo_showed_and_nobody_crosses_on_red(page, runs, which):
    states = lights_shown(runs[which])["A"]
    script = f"(t) => t.map((s) => (r => r.valueOf(r.lights.get('A'), s))({REPLAY}.runs[{which}]))"
    assert page.evaluate(script, list(range(SECONDS))) == states[:SECONDS]

    net = ET.parse(Path(runs[0].settings["scenario"]).with_name("city.net.xml")).getroot()
    ahead = int(net.find("connection[@from='W-A'][@to='A-B']").get("linkIndex"))
    line = float(net.find("edge/lane[@id='W-A_0']").get("shape").split()[-1].split(",")[0])
    times = np.arange(0, SECONDS, 0.25).tolist()
    shown = json.loads(page.evaluate(PLACES, [which, times]))
    crossed = [
        states[int(time)][ahead]
        for time, before, after in zip(times, shown, shown[1:], strict=False)
        for name in before.keys() & after.keys()
        if name.startswith("f0.") and before[name][0] <= line < after[name][0]
    ]
    assert len(crossed) > 40
    assert "r" not in crossed


def test_a_queue_at_a_red_light_is_painted(page, runs):
    truth = true_places(runs[1])

    def standing(time):
        return {v: at[:2] for v, at in truth[time].items() if at[2] == 0 and abs(at[0]) < 30}

    states = lights_shown(runs[1])["A"]
    time = max(
        (t for t in range(5, SECONDS, 5) if "G" in states[t]), key=lambda time: len(standing(time))
    )
    page.select_option(".panel select", label="native")
    page.fill(".search", "a")
    page.press(".search", "Enter")
    seek(page, time)
    assert min(pixels(page, 0, colour) for colour in (STANDING, GREEN, RED)) > 20
    name, place = min(standing(time).items(), key=lambda item: math.hypot(*item[1]))
    assert point_at(page, *place) == f"Vehicle {name}: about 0 km/h"
    page.uncheck(".vehicles")
    assert pixels(page, 0, STANDING) == 0


def test_streets_and_junctions_have_their_names(page):
    page.uncheck(".vehicles")
    assert point_at(page, 0, 0) == f"Signal A: {MAIN} / North Road"
    assert point_at(page, 100, -4).startswith(f"{MAIN} (A-B)\nLink ")
    written = page.evaluate(f"""() => {{
      const {{ names, view }} = {REPLAY}, texts = [];
      names.write = (text) => texts.push(text);
      view.show([-60, -60, 60, 60]);
      {REPLAY}.draw();
      return texts;
    }}""")
    assert {MAIN, "North Road", f"{MAIN} / North Road"} <= set(written)


def test_the_map_fills_the_window_with_one_strategy_or_two(page):
    assert page.locator(".replay").bounding_box() == pytest.approx(
        {"x": 0, "y": 0, **page.viewport_size}, abs=1
    )
    left, right = (canvas.bounding_box() for canvas in page.locator("canvas").all())
    assert (left["y"], left["width"]) == (right["y"], pytest.approx(640, abs=3))
    assert left["height"] > 0.75 * 720
    seek(page, 200)
    first, second = page.locator(".totals").all_inner_texts()
    assert first != second
    page.uncheck(".both")
    page.select_option(".panel select", label="native")
    drawn(page)
    assert page.locator("canvas").first.bounding_box()["width"] == 1280
    assert page.inner_text(".totals") == second


def test_the_wheel_zooms_at_the_pointer_and_dragging_moves_both_maps(page):
    point_at(page, 200, 0)
    before, origin = pixel_of(page, 200, 0), pixel_of(page, 0, 0)
    page.evaluate(f"{REPLAY}.view.scrolled = -Infinity")
    page.mouse.wheel(0, -150)
    page.wait_for_function(f"() => {REPLAY}.view.zoom > 1")
    assert pixel_of(page, 200, 0) == pytest.approx(before, abs=1)
    assert pixel_of(page, 0, 0)[0] < origin[0] - 50

    before = pixel_of(page, 200, 0)
    page.mouse.move(900, 300)
    page.mouse.down()
    page.mouse.move(860, 330)
    page.mouse.up()
    assert pixel_of(page, 200, 0) == pytest.approx([before[0] - 40, before[1] + 30], abs=1)
    page.click(".whole")
    assert pixel_of(page, 0, 0) == pytest.approx(origin)


def test_play_runs_across_reels_to_the_end(page):
    seek(page, 100)
    page.select_option(".speed", "300")
    page.click(".play")
    page.wait_for_selector("output:text('6 min 03 s')")
    assert page.inner_text(".play") == "Play"


def test_between_samples_nobody_reverses_or_leaps(page):
    draw = random.Random(1)
    cases = [
        [draw.choice([0, draw.uniform(0, top)]) for top in (90, 20, 20)] + [draw.uniform(1, 5)]
        for _ in range(300)
    ]
    script = """(cases) => cases.map((own) =>
      [...Array(51).keys()].map((i) => progress(...own, (own[3] * i) / 50)[0]))"""
    for (metres, v0, v1, seconds), path in zip(cases, page.evaluate(script, cases), strict=True):
        assert (path[0], path[-1]) == pytest.approx((0, metres), abs=1e-6)
        speeds = np.diff(path) * 50 / seconds
        assert -1e-6 <= speeds.min() <= speeds.max() <= max(v0, v1, 2 * metres / seconds) + 1e-6


def test_both_backends_record_the_same(config, runs, tmp_path):
    other = lexmpc.run(config, "native", backend="traci", duration=120, out=tmp_path / "run")
    assert list(read_reels(other.folder)) == list(read_reels(runs[1].folder))[:1]
    assert (other.folder / STREETS).read_bytes() == (runs[1].folder / STREETS).read_bytes()


def test_past_the_limit_both_strategies_keep_the_same_stretch(runs, tmp_path, monkeypatch):
    folder = shutil.copytree(runs[0].folder.parent, tmp_path / "runs")
    whole, said = page_of(folder).stat().st_size, []
    for limit in range(whole + 12_000, whole - 30_000, -3000):
        monkeypatch.setattr(webpage, "MAX_PAGE_BYTES", limit)
        text = page_of(folder).read_text("utf-8")
        first, second = json.loads(re.search('json">(.*?)</script>', text)[1])["reels"]
        assert [reel[:2] for reel in first] == [reel[:2] for reel in second]
        assert [reel[0] for reel in first[1:]] == [reel[1] for reel in first[:-1]]
        assert ("page has no room" in text) == (len(first) < 4)
        assert len(text.encode()) <= limit or "lanes, lights and vehicles" in text
        said.append(len(first))
    assert said == sorted(said, reverse=True)
    assert {0, 4} < set(said)


def test_damaged_and_mesoscopic_runs_open_and_say_what_they_lack(config, runs, tmp_path):
    folder = shutil.copytree(runs[0].folder.parent, tmp_path / "runs")
    cut = folder / "native" / POSITIONS
    cut.write_bytes(cut.read_bytes()[: len(next(read_reels(cut.parent)).content) + 50])
    (folder / "native/sumo/lights.xml.gz").write_bytes(gzip.compress(b"<tlsStates><tls"))
    (folder / "gap-out" / STREETS).write_bytes(gzip.compress(b'{"lanes": 1}'))
    lexmpc.run(config, "fixed", meso=True, duration=60, out=folder / "meso")
    text = page_of(folder).read_text("utf-8")
    assert "No vehicles after 2 min under native:" in text
    assert "No lights under native:" in text
    assert "No lanes, vehicles, lights or street names under gap-out:" in text
    assert "No vehicles under fixed: a mesoscopic run" in text


@pytest.mark.parametrize("signals", ["A", ""])
def test_keeping_left_with_odd_steps_and_no_lanes_in_junctions(page, tmp_path, signals):
    street(tmp_path / "city", signals=signals, options="--lefthand --no-internal-links")
    config = configure(tmp_path / "city", end=60, step_length=0.4, fcd_output="fcd.xml")
    run = lexmpc.run(config, "native", out=tmp_path / "run")
    last = ET.parse(run.folder / "sumo/outputs/fcd.xml").getroot()[-1]
    page.goto(page_of(run.folder).as_uri())
    drawn(page)
    (places,) = json.loads(page.evaluate(PLACES, [0, [60]]))
    seek(page, 31)
    assert len(places) == len(last) > 10
    for vehicle in last:
        true = float(vehicle.get("x")), float(vehicle.get("y"))
        assert math.dist(places[vehicle.get("id")], true) < 0.35


def test_closed_gates_protected_places_and_the_lock_show_at_their_times(page, tmp_path, write_run):
    place = {"id": "j2", "x": 300, "y": 200, "signal": None}
    lock = {"time_s": 400, "kind": "junction", "junctions": [place], "vehicles": 9}
    folder = write_run(tmp_path / "run", gridlock=True, lock=lock | {"edges": [], "streets": []})
    network = json.loads((folder / "network.json").read_text())
    network["regions"] = [{"name": "core", "links": ["0"]}]
    (folder / "network.json").write_text(json.dumps(network))
    plans = [json.loads(line) for line in (folder / "plans.jsonl").read_text().splitlines()]
    plans[2]["holding"] = ["gate1"]
    plans[3]["details"] = {"limit of core": 40, "vehicles in core": 33}
    (folder / "plans.jsonl").write_text("".join(json.dumps(plan) + "\n" for plan in plans))
    page.goto(page_of(folder).as_uri())
    drawn(page)
    assert page.inner_text("output") == "6 min 40 s"

    marks = {"closed": RED, "protected": "#2b2861", "locked": "#ff4fd8"}
    expected = {119: [], 120: ["closed"], 240: [], 399: [], 400: ["locked"], 180: ["protected"]}
    for time, names in expected.items():
        seek(page, time)
        assert [name for name, colour in marks.items() if pixels(page, 0, colour)] == names
    assert point_at(page, 150, 0).endswith("In core: 33 vehicles, limit 40")


def test_a_configuration_called_run_goes_by_its_folder(config, tmp_path):
    named = shutil.copy(config, config.with_name("run.sumocfg"))
    lexmpc.run(named, "native", duration=10, out=tmp_path / "run")
    study = load_study(tmp_path)
    assert (study.title, study.cases[0].place) == ("native on Altstadt", "Altstadt")
    assert study.cases[0].title.startswith("Altstadt, ")
