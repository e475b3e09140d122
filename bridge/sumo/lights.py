"""SUMO's own record of what every traffic light showed, whoever switched it."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections import defaultdict
from pathlib import Path

from lexmpc.scenarios.files.xmlfiles import open_xml
from lexmpc.scenarios.network.roads import Roads

RECORD = "lights.xml"
_ORDER = "lights.add.xml"


def record_lights(roads: Roads, folder: Path) -> list[str]:
    """The arguments that make a SUMO in `folder` write each change of state to `RECORD`."""
    root = ET.Element("additional")
    for signal in sorted(roads.programs.keys() - roads.railway):
        ET.SubElement(root, "timedEvent", type="SaveTLSSwitchStates", source=signal, dest=RECORD)
    ET.indent(root)
    ET.ElementTree(root).write(folder / _ORDER, encoding="utf-8", xml_declaration=True)
    return ["+a", _ORDER]


def read_changes(record: Path) -> dict[str, list[tuple[float, str]]]:
    """Each signal's states, with the time at which each began."""
    changes: dict[str, list[tuple[float, str]]] = defaultdict(list)
    with open_xml(record) as file:
        for _, element in ET.iterparse(file):
            if element.tag == "tlsState":
                own, state = changes[element.attrib["id"]], element.attrib["state"]
                time = float(element.attrib["time"])
                if own and own[-1][0] == time:  # Nobody saw that one.
                    own.pop()
                if not own or own[-1][1] != state:
                    own.append((time, state))
                element.clear()
    return changes
