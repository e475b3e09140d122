"""A SUMO configuration: the options of a `.sumocfg` file and of extra arguments, as one table."""

from __future__ import annotations

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import suggestion
from lexmpc.scenarios.files.options import known_options
from lexmpc.scenarios.files.paths import absolute, is_there, substitute, unset_variable
from lexmpc.scenarios.files.times import parse_time
from lexmpc.scenarios.files.xmlfiles import check_size, open_xml

MAX_CONFIG_BYTES = 1_000_000
MAX_NETWORK_BYTES = 500_000_000

# Every other option of type FILE names an output.
_INPUTS = re.compile(
    r"(net|route|additional|weight|edgedata|gui-settings|alternative-net|selection)-files?"
    r"|load-state|.*input-file|astar\..*|phemlight-path|device\.fcd-replay\.files"
)
DEVICE_OUTPUTS = ("device.ssm.file", "device.toc.file")
"""Options, and parameters of a vehicle or type, that name a file although SUMO lists no FILE."""
_ARGS = "SUMO options"


class _Setting(NamedTuple):
    option: str
    value: str
    appends: bool = False


@dataclass(frozen=True)
class SumoConfig:
    """Options by their long names, apart by what they name."""

    origin: str
    values: dict[str, str]
    inputs: dict[str, tuple[Path, ...]]
    outputs: dict[str, str]

    @property
    def begin(self) -> float:
        """A saved state's own time overrules `begin`, unless the state is shifted too."""
        states = self.inputs.get("load-state")
        if not states or {"begin", "load-state.offset"} <= self.values.keys():
            return self.seconds("begin", 0)
        with open_xml(states[0]) as file:
            _, root = next(ET.iterparse(file, ("start",)))
        if root.tag != "snapshot":
            raise InputError(f"{states[0]}: not a state that SUMO saved")
        return _time(root.get("time", ""), f"{states[0]}: time")

    def seconds(self, option: str, default: float) -> float:
        return _time(self.values.get(option, str(default)), f"{self.origin}: {option}")

    def flag(self, option: str) -> bool:
        return self.values.get(option, "").lower() in {"true", "1", "yes", "on", "x", "t"}

    def with_args(self, args: Sequence[str], folder: Path) -> SumoConfig:
        """This configuration with command-line options laid over it, as SUMO would."""
        return self._with(list(_settings(args)), folder, _ARGS)

    def _with(self, settings: list[_Setting], folder: Path, origin: str) -> SumoConfig:
        values, inputs, outputs = dict(self.values), dict(self.inputs), dict(self.outputs)
        for given, text, appends in settings:
            name, kind = _option(given, origin)
            if kind == "FILE" and _INPUTS.fullmatch(name):
                before = inputs.get(name, ()) if appends else ()
                inputs[name] = (*before, *_input_files(name, text, folder, origin))
                continue
            is_output = kind == "FILE" or name in DEVICE_OUTPUTS
            table, value = outputs if is_output else values, substitute(text).strip()
            if not value and kind in ("BOOL", "INT", "FLOAT", "TIME"):
                raise InputError(f"{origin}: {name}: has no value{unset_variable(text)}")
            if appends and kind != "FILE" and not kind.endswith("[]"):
                raise InputError(f"{origin}: +{given}: {name} is no list")
            earlier = f"{table[name]}," if appends and table.get(name) else ""
            table[name] = earlier + (unquote(value) if is_output else value)
        return SumoConfig(self.origin, values, inputs, outputs)


def read_config(path: Path) -> SumoConfig:
    """Read a `.sumocfg` file."""
    check_size(path, MAX_CONFIG_BYTES)
    with open_xml(path) as file:
        root = ET.fromstring(file.read().rstrip("\x1a\0"))
    options: dict[str, str] = {}
    for element in root.iter():
        value = element.get("value", element.get("v", (element.text or "").strip()))
        if value and element.tag != "osg-view":  # Only builds with a 3D view know it.
            name, _ = _option(element.tag, str(path))
            if options.setdefault(name, value) != value:
                raise InputError(f"{path}: {name}: is given twice")
    settings = [_Setting(*option) for option in options.items()]
    config = SumoConfig(str(path), {}, {}, {})._with(settings, path.parent, str(path))
    if not config.inputs.get("net-file"):
        raise InputError(f"{path}: net-file: is missing")
    return config


def _time(text: str, origin: str) -> float:
    try:
        return parse_time(text)
    except ValueError:
        raise InputError(f"{origin}: {text!r} is not a time") from None


def _settings(args: Sequence[str]) -> Iterator[_Setting]:
    """SUMO's command line: `--name value`, `--name=value`, `-vb5`, and `+name` to append."""
    rest = list(args)
    while rest:
        word = rest.pop(0)
        if not word.startswith(("-", "+")):
            raise InputError(f"{_ARGS}: {word!r} follows no option")
        name, equals, value = word.lstrip("-+").partition("=")
        if letters := _letters(word, name):
            rest.insert(0, letters + equals + value)
            name, equals = name[0], ""
        option, kind = _option(name, _ARGS)
        if option == "configuration-file":
            raise InputError(f"{_ARGS}: {word}: the configuration is the scenario itself")
        if not equals and kind == "BOOL":
            value = rest.pop(0) if rest and not re.match("[-+].", rest[0]) else "true"
        elif not equals:
            if not rest:
                raise InputError(f"{_ARGS}: {word} needs a value")
            value = rest.pop(0)
        yield _Setting(name, value, appends=word.startswith("+"))


def _letters(word: str, name: str) -> str:
    """What follows a one-letter option in the same word, as a word of its own."""
    known = known_options()
    if not re.match(r"-\w", word) or name in known or name[0] not in known:
        return ""
    return "-" * (known[name[0]][1] == "BOOL") + name[1:]


def _input_files(option: str, text: str, folder: Path, origin: str) -> Iterator[Path]:
    for name in filter(str.strip, substitute(text).split(",")):
        path = absolute(unquote(name), folder)
        if not is_there(path) and is_there(literal := absolute(name, folder)):
            path = literal
        if not is_there(path) and option != "gui-settings-file":
            raise InputError(f"{origin}: {option}: {path} does not exist{unset_variable(text)}")
        if option == "net-file":
            check_size(path, MAX_NETWORK_BYTES)
        yield path


def _option(name: str, origin: str) -> tuple[str, str]:
    known = known_options()
    if name not in known:
        raise InputError(f"{origin}: SUMO has no option {name!r}{suggestion(name, known)}")
    return known[name]
