"""Laying a configuration out in a run's folder, so that SUMO writes nothing in the user's.

Detectors name their outputs inside additional files, relative to those files. Such a file is
copied with its paths rewritten; every other input is read where it is.
"""

from __future__ import annotations

import re
import shutil
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.paths import absolute, locate, open_xml
from lexmpc.scenarios.files.sumocfg import SumoConfig

_SCANNED = ("net-file", "route-files", "additional-files")
_NAMES_A_FILE = re.compile(
    rb"""\s(?:file|output|dest|href|edgesFile)\s*=|key=["'][\w.]*file["']|\0"""
)
_READS_ITS_FILE = {"rerouter", "variableSpeedSign", "calibrator"}
_OUTPUT_PARAMETERS = {"file", "device.ssm.file", "device.toc.file"}
_NO_FILE = {"", "nul", "/dev/null", "stdout", "stderr", "-"}
_MAX_INCLUDE_DEPTH = 10


def input_files(config: SumoConfig) -> list[Path]:
    """Every file that the configuration reads, those named inside other files too."""
    files = [path for paths in config.inputs.values() for path in paths]
    pending = [path for option in _SCANNED for path in config.inputs.get(option, ())]
    for path in pending:
        for element, key, is_input in _references(_parse(path)):
            named = absolute(element.attrib[key], path.parent)
            if is_input and named not in files:
                files.append(named)
                if element.tag == "include":
                    pending.append(named)
    return [path for path in files if locate(path).is_file()]


class Staging:
    """Gives each input and output a name that SUMO can use from `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names: dict[tuple[str, Path], str] = {}

    def input(self, path: Path, depth: int = 0) -> str:
        """The file itself, or its rewritten copy."""
        if depth > _MAX_INCLUDE_DEPTH:
            raise InputError(f"{path}: files include each other over {_MAX_INCLUDE_DEPTH} deep")
        root = _parse(path)
        if root is None:
            return self.unchanged(path)
        name = self._name("inputs", path).removesuffix(".gz")
        for element, key, is_input in _references(root):
            named = absolute(element.attrib[key], path.parent)
            if element.tag == "include":
                element.set(key, str(Path("..", self.input(named, depth + 1))))
            elif is_input:
                element.set(key, str(locate(named)))
            else:
                # Devices resolve their files against the configuration, the rest against this file.
                up = "" if element.get("key", "").startswith("device.") else "../"
                element.set(key, up + self.output(named))
        ET.ElementTree(root).write(self._folder / name, encoding="utf-8", xml_declaration=True)
        return name

    def unchanged(self, path: Path) -> str:
        """The file as it is; a copy only if SUMO would split its path at a comma."""
        if path.parent == self._folder:
            return path.name
        if "," not in str(locate(path)):
            return str(locate(path))
        name = self._name("inputs", path)
        shutil.copyfile(locate(path), self._folder / name)
        return name

    def output(self, path: Path) -> str:
        """The place in `outputs/` for a file that the user's configuration writes."""
        return self._name("outputs", path)

    def _name(self, kind: str, path: Path) -> str:
        if (kind, path) not in self._names:
            (self._folder / kind).mkdir(exist_ok=True)
            plain = re.sub(r"[,:%]", "_", path.name)
            taken = f"{kind}/{plain}" in self._names.values()
            self._names[kind, path] = (
                f"{kind}/{len(self._names)}-{plain}" if taken else f"{kind}/{plain}"
            )
        return self._names[kind, path]


def stage(config: SumoConfig, folder: Path) -> dict[str, str]:
    """Write `folder/run.sumocfg`, and return the output options.

    They are kept out of the file, so that opening it again overwrites no result.
    """
    staging = Staging(folder)
    options = dict(config.values)
    for option, paths in config.inputs.items():
        place = staging.input if option in _SCANNED else staging.unchanged
        names = [place(path) for path in paths if locate(path).exists()]
        options[option] = ",".join(name.replace("%", quote("%")) for name in names)
    root = ET.Element("configuration")
    for option, value in options.items():
        if value:
            ET.SubElement(root, option, value=value)
    ET.indent(root)
    ET.ElementTree(root).write(folder / "run.sumocfg", encoding="utf-8", xml_declaration=True)
    return {
        option: ",".join(
            staging.output(absolute(n, Path(config.origin).parent)) for n in names.split(",")
        )
        for option, names in config.outputs.items()
        if names.lower() not in _NO_FILE
    }


def _parse(path: Path) -> ET.Element | None:
    """The file's tree if it may name other files. Most do not, and a scan tells that quickly."""
    with open_xml(path) as file:
        chunk = b""
        while more := file.read(1 << 20):
            chunk = chunk[-64:] + more
            if any(
                word in chunk for word in (b"ile", b"output", b"dest", b"href", b"\0")
            ) and _NAMES_A_FILE.search(chunk):
                file.seek(0)
                return ET.parse(file).getroot()
    return None


def _references(root: ET.Element | None) -> Iterator[tuple[ET.Element, str, bool]]:
    """Each attribute that names a file, and whether SUMO reads that file."""
    for element in root.iter() if root is not None else ():
        if element.tag == "param":
            keys = ["value"] if element.get("key") in _OUTPUT_PARAMETERS else []
        else:
            keys = ["file", "output", "dest", "href", "edgesFile", "imgFile"]
        for key in keys:
            if element.get(key, "").strip().lower() not in _NO_FILE:
                reads = key == "file" and element.tag in _READS_ITS_FILE
                yield element, key, reads or key in ("href", "edgesFile", "imgFile")
