"""Laying a configuration out in a run's folder, so that SUMO writes nothing in the user's.

Detectors and devices name their outputs inside other files. Such a file is copied with its paths
rewritten, and so is one whose encoding SUMO might misread; every other input is read where it is.
SUMO resolves a name against its file, the configuration or the working directory, depending on the
element. The copies lie beside the configuration, in the working directory, so all three agree.
"""

from __future__ import annotations

import re
import shutil
import xml.etree.ElementTree as ET
from collections.abc import Collection, Iterator
from pathlib import Path
from urllib.parse import quote

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.paths import absolute, is_there, locate
from lexmpc.scenarios.files.sumocfg import DEVICE_OUTPUTS, SumoConfig
from lexmpc.scenarios.files.xmlfiles import chunks, copy_as_utf8, is_plain, open_xml

_SCANNED = ("net-file", "route-files", "additional-files", "load-state")
_HINTS = ("ile", "output", "dest", "href", "device", "programID", "waut")
_NEEDS_A_LOOK = re.compile(
    r"""\s(?:file|output|dest|href|edgesFile)\s*="""
    r"""|key\s*=\s*["'](?:[\w.]*file["']|(?:has|device)\.(?:tripinfo|emissions)\.)"""
    r"""|programID="(?:online|lexmpc)" phase=|<wautJunction"""
)
_READS_ITS_FILE = {"rerouter", "variableSpeedSign", "calibrator"}
_OUTPUT_PARAMETERS = {"file", *DEVICE_OUTPUTS}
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
    """Gives each input and output a name that SUMO can use from `folder`.

    No vehicle or type can decline the `devices`, and no WAUT switches the signals `taken_over`.
    """

    def __init__(
        self, folder: Path, devices: Collection[str], taken_over: Collection[str] = ()
    ) -> None:
        self._folder, self._taken_over = folder, taken_over
        self._names: dict[tuple[str, Path], str] = {}
        self._opt_outs = {
            key for name in devices for key in (f"has.{name}.device", f"device.{name}.probability")
        }

    def input(self, path: Path, depth: int = 0) -> str:
        """The file itself, or its rewritten copy."""
        if depth > _MAX_INCLUDE_DEPTH:
            raise InputError(f"{path}: files include each other over {_MAX_INCLUDE_DEPTH} deep")
        root = _parse(path)
        if root is None and is_plain(path):
            return self.unchanged(path)
        name = self._name("input-", path, path.name.removesuffix(".gz"))
        if root is None:
            copy_as_utf8(path, self._folder / name)
            return name
        for element, key, is_input in _references(root):
            named = absolute(element.attrib[key], path.parent)
            if element.tag == "include":
                element.set(key, self.input(named, depth + 1))
            else:
                element.set(key, str(locate(named)) if is_input else self.output(named))
        for element in root.iter():
            element[:] = [child for child in element if not self._is_overruled(child)]
        if root.tag == "snapshot":
            _forget_our_lights(root)
        ET.ElementTree(root).write(self._folder / name, encoding="utf-8", xml_declaration=True)
        return name

    def unchanged(self, path: Path) -> str:
        """The file as it is; a copy only if SUMO would split its path at a comma."""
        if path.parent == self._folder:
            return path.name
        if "," not in str(locate(path)):
            return str(locate(path))
        name = self._name("input-", path, path.name)
        copy = shutil.copytree if locate(path).is_dir() else shutil.copyfile
        copy(locate(path), self._folder / name)
        return name

    def output(self, path: Path) -> str:
        """The place in `outputs/` for a file that the user's configuration writes."""
        (self._folder / "outputs").mkdir(exist_ok=True)
        return self._name("outputs/", path, path.name)

    def _is_overruled(self, element: ET.Element) -> bool:
        if element.tag == "wautJunction":
            return element.get("junctionID") in self._taken_over
        return element.get("key") in self._opt_outs

    def _name(self, prefix: str, path: Path, wish: str) -> str:
        if (prefix, path) not in self._names:
            plain = re.sub(r"[,:%]", "_", wish)
            taken = (prefix + plain).casefold() in map(str.casefold, self._names.values())
            self._names[prefix, path] = prefix + f"{len(self._names)}-" * taken + plain
        return self._names[prefix, path]


def stage(
    config: SumoConfig, folder: Path, devices: Collection[str], taken_over: Collection[str] = ()
) -> dict[str, str]:
    """Write `folder/run.sumocfg`, and return the output options.

    They are kept out of the file, so that opening it again overwrites no result.
    """
    staging = Staging(folder, devices, taken_over)
    options = dict(config.values)
    for option, paths in config.inputs.items():
        place = staging.input if option in _SCANNED else staging.unchanged
        names = [place(path) for path in paths if is_there(path)]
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


def _forget_our_lights(state: ET.Element) -> None:
    """A state that was saved in a run names programs that are gone with that run.

    SUMO would refuse it, or freeze the drivers' lights. Without them, the signal's own one runs.
    """
    logics = state.findall("tlLogic")
    taken = {x.get("id") for x in logics if x.get("programID") in ("online", "lexmpc")}
    state[:] = [x for x in state if x.tag != "tlLogic" or x.get("id") not in taken]


def _parse(path: Path) -> ET.Element | None:
    """The file's tree if it may need rewriting. Most do not, and a scan tells that quickly."""
    text = ""
    for chunk in chunks(path):
        text = text[-64:] + chunk
        if any(hint in text for hint in _HINTS) and _NEEDS_A_LOOK.search(text):
            with open_xml(path) as file:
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
