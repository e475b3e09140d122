"""Each approach's delay beside that of an E3 detector of SUMO's in the same run, as CSV.

    python docs/measure/junction_detectors.py SCENARIO:STRATEGY:SECONDS...

A detector is entered on any lane of the approach, and left at the stop line. It gives the mean of
the vehicles that have left it, so the run should last until the streets are empty.
"""

import sys
import tempfile
import xml.etree.ElementTree as ET
from pathlib import Path

import pandas as pd

import lexmpc
from lexmpc.scenarios.build import build
from lexmpc.scenarios.files.load import load_scenario
from lexmpc.scenarios.network.approaches import Approaches

ENTRIES = (0, 4.5, 5.2, 7.7, 12.2, 20)
"""Metres into each lane. A trip that starts there is seen by the first one ahead of its front."""


def write_detectors(scenario, path):
    roads = build(load_scenario(scenario), path.parent).network.roads
    root = ET.Element("additional")
    for approach in Approaches(roads).approaches:
        more = {"file": "e3.xml", "openEntry": "true", "period": "86400"}
        detector = ET.SubElement(root, "entryExitDetector", more, id=approach.id)
        for edge in approach.edges:
            for lane in (lane for lane in roads.edges[edge].lanes if lane.motor):
                for metres in (metres for metres in ENTRIES if metres < lane.length):
                    ET.SubElement(detector, "detEntry", lane=lane.id, pos=str(metres))
                if edge == approach.id:
                    ET.SubElement(detector, "detExit", lane=lane.id, pos=str(lane.length))
    ET.ElementTree(root).write(path)


def measure(scenario, strategy, seconds):
    with tempfile.TemporaryDirectory() as scratch:
        write_detectors(scenario, detectors := Path(scratch, "e3.add.xml"))
        more = {"duration": float(seconds), "sumo_args": ["+a", str(detectors)]}
        run = lexmpc.run(scenario, strategy, out=Path(scratch, "run"), **more)
        read = {x.get("id"): x for x in ET.parse(run.folder / "sumo/outputs/e3.xml").getroot()}
        for number, ((_, approach), row) in enumerate(run.approaches.iterrows()):
            yield {
                "scenario": run.summary["scenario"],
                "strategy": strategy,
                "approach": number,
                "vehicles": row.vehicles,
                "unserved": row.unserved,
                "approach_delay_s": row.approach_delay_s,
                "e3_vehicles": read[approach].get("vehicleSum"),
                "e3_time_loss_s": read[approach].get("meanTimeLoss"),
            }


rows = [row for spec in sys.argv[1:] for row in measure(*spec.rsplit(":", 2))]
pd.DataFrame(rows).query("vehicles > 0").to_csv(sys.stdout, index=False)
