"""SUMO's own record of what every traffic light showed, whoever switched it."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from pathlib import Path

from lexmpc.results.store.streets import LIGHTS, Changes, changes_in
from lexmpc.scenarios.files.xmlfiles import open_xml
from lexmpc.scenarios.network.roads import Roads

RECORD = LIGHTS
_ORDER = "lights.add.xml"


def record_lights(roads: Roads, folder: Path) -> list[str]:
    """The arguments that make a SUMO in `folder` write each change of state to `RECORD`."""
    root = ET.Element("additional")
    for signal in sorted(roads.programs.keys() - roads.railway):
        ET.SubElement(root, "timedEvent", type="SaveTLSSwitchStates", source=signal, dest=RECORD)
    ET.indent(root)
    ET.ElementTree(root).write(folder / _ORDER, encoding="utf-8", xml_declaration=True)
    return ["+a", _ORDER]


def read_changes(record: Path) -> Changes:
    with open_xml(record) as file:
        return changes_in(file)
