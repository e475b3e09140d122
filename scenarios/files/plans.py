"""The file of signal programs that `native` runs in place of the network's own."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.paths import absolute, is_there, locate
from lexmpc.scenarios.files.sumocfg import SumoConfig
from lexmpc.scenarios.files.xmlfiles import open_xml

PLANS = "plans"
"""The setting's key."""


def plans_file(name: str, base: Path) -> Path:
    """Raises `InputError` unless the file holds a program."""
    path = base / name if "\0" in name else absolute(name, base)
    if not is_there(path):
        raise InputError(f"{PLANS}: {path} does not exist")
    if locate(path).is_dir():
        raise InputError(f"{PLANS}: {path} is a folder; name its plans.add.xml")
    with open_xml(path) as file:
        if not any(element.tag == "tlLogic" for _, element in ET.iterparse(file)):
            raise InputError(f"{PLANS}: {path} holds no signal program (tlLogic)")
    return path


def with_plans(config: SumoConfig, path: Path) -> SumoConfig:
    files = (*config.inputs.get("additional-files", ()), path)
    return replace(config, inputs=config.inputs | {"additional-files": files})
