"""A retimed plan against the city's own and SUMO's two tools, each in the program `sumo`.

lexmpc retime SCENARIO --out DIR
python docs/measure/retime.py SCENARIO DIR > results/published/retime/CITY.json

The delays of `native` and `retimed` are those of the retiming's verification. The tools get the
routes of its pilot run, and the city's active programs and usual yellow. Each way to use them runs
on the first seed. The best runs on the others too, unless it is over 10% behind the city's plan.
"""

import json
import os
import subprocess
import sys
import tempfile
import xml.etree.ElementTree as ET
from pathlib import Path
from statistics import fmean, median

from lexmpc.bridge.retime.trace import Trace
from lexmpc.bridge.retime.trial import TRACE, setup_of
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.sumo.launch import prepare
from lexmpc.controller.settings import Detection
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.files.binaries import home, run_tool, variables
from lexmpc.scenarios.files.xmlfiles import open_xml


def tools_plans(setup: Setup, pilot: Trace, folder: Path) -> dict[str, str]:
    """The additional files of each way to use the tools."""
    with open_xml(setup.config.inputs["net-file"][0]) as file:
        network = ET.parse(file)
    for logic in network.iter("tlLogic"):
        name = logic.attrib["id"]
        program = setup.network.roads.programs[name]
        logic.attrib |= {"type": program.kind, "offset": pilot.offsets.get(name, "0")}
        loaded = setup.network.roads.loaded.items()
        logic.set("programID", next(key[1] for key, x in loaded if x is program))
        logic[:] = [ET.Element("phase", phase) for phase in program.phases]
    network.write(folder / "city.net.xml")
    routes = ET.Element("routes")
    for k, journey in enumerate(sorted(pilot.journeys, key=lambda journey: journey.due)):
        vehicle = ET.SubElement(routes, "vehicle", id=str(k), depart=str(setup.begin + journey.due))
        ET.SubElement(vehicle, "route", edges=" ".join(journey.route))
    ET.indent(routes)
    ET.ElementTree(routes).write(folder / "city.rou.xml")
    yellow = round(median(signal.yellow for signal in setup.network.signals.values()))
    for call in (
        f"tlsCycleAdaptation.py -b {setup.begin} -y {yellow} -o cycle.xml",
        f"tlsCycleAdaptation.py -b {setup.begin} -y {yellow} -o unified.xml --unified-cycle",
        "tlsCoordinator.py -o offsets.xml",
        "tlsCoordinator.py -o both.xml -a unified.xml",
    ):
        tool, *args = f"{call} -n city.net.xml -r city.rou.xml".split()
        command = [sys.executable, str(home() / "tools" / tool), *args]
        subprocess.run(command, cwd=folder, env=os.environ | variables(), stdout=2, check=True)
    return {"cycle": "cycle.xml", "offsets": "offsets.xml", "both": "unified.xml,both.xml"}


def delay(setup: Setup, folder: Path, files: str, seed: int) -> float:
    settings = RunSettings(scenario=setup.scenario.origin, seed=seed)
    launch = prepare(setup, settings, folder, None, Detection())
    run_tool("sumo", [*launch.args, "+a", files, "--no-warnings"], folder, "sumo")
    trips = ET.parse(launch.tripinfo.paths[0]).findall("tripinfo")
    lost = [float(x.attrib["timeLoss"]) + float(x.attrib["departDelay"]) for x in trips]
    # SUMO also lists the vehicles that it has read ahead, and that are not due yet.
    due = [x for x, trip in zip(lost, trips, strict=True) if x or trip.get("depart") != "-1"]
    return round(fmean(due), 2)


def main(scenario: str, out: Path) -> None:
    summary = json.loads((out / "retiming.json").read_text())
    first, *others = seeds = [run["seed"] for run in summary["before"]]
    native, retimed, rejected = (
        [round(run["delay_s"], 2) for run in summary[key]]
        for key in ("before", "after", "rejected")
    )
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, "sumo")).mkdir()
        setup = setup_of(RunSettings(scenario=scenario), folder)
        pilot = Trace.read(next(out.glob(f"search/runs/seed-101/the-city*/{TRACE}")))
        plans = tools_plans(setup, pilot, folder)
        tools = {name: [delay(setup, folder, files, first)] for name, files in plans.items()}
        best = min(tools, key=tools.__getitem__)
        if tools[best][0] <= 1.1 * native[0]:
            tools[best] += [delay(setup, folder, plans[best], seed) for seed in others]
    result = {"seeds": seeds, "native": native, "tools": tools, "retimed": retimed}
    result |= {"rejected": rejected, "search": summary["search"]}
    result |= {f"signals_{key}": len(summary[key]) for key in ("retimed", "kept", "left_alone")}
    result["teleports"] = [sum(x["teleports"] for x in summary[k]) for k in ("before", "after")]
    print(json.dumps(result, indent=1))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
