"""A report's replay in Chromium, without a graphics card. Each prints a line of JSON.

python docs/measure/replay_page.py error OUT SCENARIO SECONDS
    How far the vehicles are drawn from where SUMO had them, between the samples.
python docs/measure/replay_page.py speed REPORT.html
    The page's size, and the CPU time for a frame of 1920 by 1080: of its script, of the page's
    thread, which also paints, and of all the browser's processes.
"""

import json
import shutil
import sys
import xml.etree.ElementTree as ET
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

import lexmpc
from lexmpc.results.store.positions import PERIOD

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PLACES = """async (times) => {
  const { film } = document.querySelector(".replay").replay.runs[0];
  const found = [];
  for (const time of times) {
    while (!film.at(time)) await new Promise((go) => setTimeout(go, 5));
    found.push(Object.fromEntries(film.at(time).map((m) => [m.name, m.point(0).slice(0, 2)])));
  }
  return JSON.stringify(found);
}"""
PREPARE = """(zoom) => {
  const { replay } = document.querySelector(".replay");
  replay.root.scrollIntoView();
  replay.view.set({ zoom });
}"""
PLAY = """async (frames) => {
  const { replay } = document.querySelector(".replay");
  const start = replay.time;
  for (let frame = 0; frame < frames; frame++) {
    replay.seek(start + frame / 3);
    await new Promise(requestAnimationFrame);
  }
  return replay.shown.reduce((sum, panel) => sum + panel.moves.length, 0);
}"""
FRAMES = 60


@contextmanager
def opened(report):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        context = browser.new_context(offline=True, viewport={"width": 1920, "height": 1080})
        page = context.new_page()
        page.goto(Path(report).absolute().as_uri())
        page.wait_for_selector(".replay[aria-busy=false]")
        yield page


def error(out, scenario, seconds):
    own = ["--fcd-output", "fcd.xml", "--fcd-output.attributes", "x,y"]
    run = lexmpc.run(scenario, "native", duration=float(seconds), sumo_args=own, out=out)
    (record,) = run.folder.rglob("*fcd.xml")
    steps = ET.parse(record).getroot()
    first, second = (float(step.get("time")) for step in steps[:2])
    # SUMO dates a step by its start, and lexmpc by its end.
    times = {round(float(step.get("time")) + second - 2 * first, 3): step for step in steps}
    times = {time: step for time, step in times.items() if time % PERIOD and time % 1 == 0}
    with opened(lexmpc.report(out).report) as page:
        drawn = json.loads(page.evaluate(PLACES, list(times)))
    metres, missing = [], 0
    for step, places in zip(times.values(), drawn, strict=True):
        for vehicle in step.iter("vehicle"):
            if place := places.get(vehicle.get("id")):
                true = float(vehicle.get("x")), float(vehicle.get("y"))
                metres.append(np.hypot(*np.subtract(place, true)))
            missing += place is None
    median, most = np.percentile(metres, [50, 95]).round(1)
    return {
        "scenario": run.summary["scenario"],
        "places": len(metres),
        "median_m": median,
        "p95_m": most,
        "not_drawn_percent": round(100 * missing / (missing + len(metres)), 1),
    }


def speed(report):
    def cpu_ms():
        own = {x["name"]: x["value"] for x in tools.send("Performance.getMetrics")["metrics"]}
        children = psutil.Process().children(recursive=True)
        browser = sum(sum(child.cpu_times()[:2]) for child in children)
        return 1000 * np.array([own["ScriptDuration"], own["TaskDuration"], browser])

    plays = []
    with opened(report) as page:
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        for zoom in (1, 5):
            page.evaluate(PREPARE, zoom)
            page.evaluate(PLAY, 20)
            before = cpu_ms()
            play = {"zoom": zoom, "vehicles": page.evaluate(PLAY, FRAMES)}
            each = ((cpu_ms() - before) / FRAMES).round().tolist()
            plays.append(play | dict(zip(("script_ms", "page_ms", "all_ms"), each, strict=True)))
    return {"bytes": Path(report).stat().st_size, "plays": plays}


print(json.dumps({"error": error, "speed": speed}[sys.argv[1]](*sys.argv[2:])))
