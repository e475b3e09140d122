"""The programs with which SUMO runs the `actuated` strategy."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from pathlib import Path

from lexmpc.controller.law import Actuation
from lexmpc.scenarios.build import Setup


def write_actuated(setup: Setup, tuning: Actuation, path: Path) -> Path:
    """Each controlled signal's own stages, with greens that SUMO extends while traffic flows."""
    root = ET.Element("additional")
    for signal in setup.network.signals.values():
        logic = ET.SubElement(root, "tlLogic", id=signal.id, type="actuated", programID="lexmpc")
        logic.set("offset", "begin")
        ET.SubElement(logic, "param", key="max-gap", value=f"{tuning.max_gap:g}")
        for own in signal.stages:
            phase = ET.SubElement(logic, "phase", state=own.state, duration=f"{own.minimum:g}")
            if own.phase is not None:
                phase.set("minDur", f"{own.minimum:g}")
                phase.set("maxDur", f"{max(own.minimum, tuning.max_green):g}")
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    return path
