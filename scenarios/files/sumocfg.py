"""A SUMO configuration: the options of a `.sumocfg` file and of extra arguments, as one table."""

from __future__ import annotations

import math
import re
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import unquote

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import encoding_of, read_text, suggestion
from lexmpc.scenarios.files.binaries import home, run_tool
from lexmpc.scenarios.files.paths import absolute, locate, open_xml

MAX_CONFIG_BYTES = 1_000_000

# Every other option of type FILE names an output.
_INPUTS = re.compile(
    r"(net|route|additional|weight|edgedata|gui-settings|alternative-net|selection)-files?"
    r"|load-state|.*input-file|astar\..*|phemlight-path|device\.fcd-replay\.files"
)


@dataclass(frozen=True)
class SumoConfig:
    """Options by their long names, apart by what they name."""

    origin: str
    values: dict[str, str]
    inputs: dict[str, tuple[Path, ...]]
    outputs: dict[str, str]

    def seconds(self, option: str, default: float) -> float:
        """A time option, written in seconds or as `[days:]hours:minutes:seconds`."""
        text = self.values.get(option, str(default))
        try:
            parts = [float(part) for part in reversed(text.split(":"))]
            if len(parts) in (1, 3, 4) and all(map(math.isfinite, parts)):
                return sum(p * unit for p, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
        except ValueError:
            pass
        raise InputError(f"{self.origin}: {option}: {text!r} is not a time")

    def flag(self, option: str) -> bool:
        return self.values.get(option, "").lower() in {"true", "1", "yes", "on", "x", "t"}

    def with_args(self, args: Sequence[str], folder: Path) -> SumoConfig:
        """This configuration with command-line options laid over it, as SUMO would."""
        options, rest = [], list(args)
        while rest:
            word = rest.pop(0)
            if not word.startswith("-"):
                raise InputError(f"SUMO options: {word!r} follows no option")
            name, equals, value = word.lstrip("-").partition("=")
            if not equals and _option(name, "SUMO options")[1] == "BOOL":
                value = rest.pop(0) if rest and not rest[0].startswith("-") else "true"
            elif not equals:
                if not rest:
                    raise InputError(f"SUMO options: {word} needs a value")
                value = rest.pop(0)
            options.append((name, value))
        return self._with(options, folder, "SUMO options")

    def _with(self, options: list[tuple[str, str]], folder: Path, origin: str) -> SumoConfig:
        values, inputs, outputs = dict(self.values), dict(self.inputs), dict(self.outputs)
        for given, value in options:
            name, kind = _option(given, origin)
            if kind != "FILE":
                values[name] = value.strip()
            elif not _INPUTS.fullmatch(name):
                outputs[name] = unquote(value.strip())
            else:
                parts = [unquote(part) for part in value.split(",") if part.strip()]
                inputs[name] = tuple(absolute(part, folder) for part in parts)
                for path in inputs[name]:
                    if not locate(path).exists() and name != "gui-settings-file":
                        raise InputError(f"{origin}: {name}: {path} does not exist")
        return SumoConfig(self.origin, values, inputs, outputs)


def read_config(path: Path) -> SumoConfig:
    """Read a `.sumocfg` file."""
    with open_xml(path) as file:
        data: bytes | str = file.read(MAX_CONFIG_BYTES + 1)
        if len(data) > MAX_CONFIG_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_CONFIG_BYTES / 1e6:g} MB")
        # Editors change a file's encoding and leave its declaration: the bytes are believed.
        if isinstance(data, bytes) and encoding_of(data[:4]) != "utf-8-sig":
            data = read_text(locate(path), MAX_CONFIG_BYTES)
        root = ET.fromstring(data.strip())
    options = [
        (element.tag, value)
        for element in root.iter()
        if element.tag != "osg-view"  # Only builds with a 3D view know it.
        and (value := element.get("value", element.get("v", (element.text or "").strip())))
    ]
    config = SumoConfig(str(path), {}, {}, {})._with(options, path.parent, str(path))
    if not config.inputs.get("net-file"):
        raise InputError(f"{path}: net-file: is missing")
    return config


def _option(name: str, origin: str) -> tuple[str, str]:
    known = _known_options()
    if name not in known:
        raise InputError(f"{origin}: SUMO has no option {name!r}{suggestion(name, known)}")
    return known[name]


@cache
def _known_options() -> dict[str, tuple[str, str]]:
    """Each option's long name and type, by all of its names, as SUMO itself lists them."""
    template = run_tool("sumo", ["--save-template", "stdout"], home(), "SUMO")
    return {
        name: (option.tag, option.get("type", ""))
        for option in ET.fromstring(template.strip()).iterfind("*/*")
        for name in (
            option.tag,
            *option.get("synonymes", "").split(),
            *option.get("deprecated", "").split(),
        )
    }
