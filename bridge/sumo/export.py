"""The lights of a stored run, as fixed programs for plain SUMO."""

from __future__ import annotations

import gzip
import xml.etree.ElementTree as ET
from pathlib import Path

from lexmpc.bridge.sumo.lights import RECORD, read_changes
from lexmpc.controller.errors import InputError
from lexmpc.results.store.record import FORMAT_VERSION
from lexmpc.results.store.stored import read_json

PROGRAM = "exported"
REPLAY, _REPLAYED = "replay.sumocfg", "replay.add.xml.gz"
CLOSING_YELLOW, CLOSING_RED = 5.0, 3.0
"""Seconds that lead from the run's last lights back to its first, where SUMO starts over."""


def exported_programs(run: Path) -> bytes:
    """An additional file with one program for each signal, which is as long as the run."""
    if not (run / "summary.json").is_file():
        inside = "; choose one of the runs in it" if (run / "batch.json").is_file() else ""
        raise InputError(f"{run}: is not the folder of a run{inside}")
    duration = read_json(run / "summary.json", FORMAT_VERSION).get("duration_s")
    record = run / "sumo" / f"{RECORD}.gz"
    if not record.is_file() or not isinstance(duration, int | float):
        raise InputError(
            f"{run}: has no record of its lights; it has no signal, did not end in good order, "
            "or was made by an earlier lexmpc"
        )
    return _programs(record, duration, PROGRAM)


def write_replay(folder: Path, begin: float, duration: float) -> None:
    """Beside `run.sumocfg` in `folder`, a configuration that also plays the lights that ran."""
    config = ET.parse(folder / "run.sumocfg").getroot()
    options = {option.tag: option.attrib["value"] for option in config}
    files = [name for name in options.get("additional-files", "").split(",") if name]
    if (folder / RECORD).is_file():
        # SUMO refuses two programs of one name, and this run may itself be of a replay.
        programs = _programs(folder / RECORD, duration, f"replay{len(files)}")
        (folder / _REPLAYED).write_bytes(gzip.compress(programs, 3, mtime=0))
        options["additional-files"] = ",".join([*files, _REPLAYED])
    config[:] = [
        ET.Element(option, value=value)
        for option, value in (options | {"end": _seconds(begin + duration)}).items()
    ]
    ET.indent(config)
    ET.ElementTree(config).write(folder / REPLAY, encoding="utf-8", xml_declaration=True)


def _programs(record: Path, duration: float, name: str) -> bytes:
    root = ET.Element("additional")
    for signal, changes in read_changes(record).items():
        begin, first = changes[0]
        logic = ET.SubElement(
            root, "tlLogic", id=signal, type="static", programID=name, offset=_seconds(begin)
        )
        ends = [time for time, _ in changes[1:]] + [begin + duration]
        phases = [(end - time, state) for (time, state), end in zip(changes, ends, strict=True)]
        for seconds, state in phases + _closing(changes[-1][1], first):
            if seconds > 1e-4:
                ET.SubElement(logic, "phase", duration=_seconds(seconds), state=state)
    if len(root) and 'load-state value="' in record.with_name("run.sumocfg").read_text("utf-8"):
        _switch_on(root, name)
    ET.indent(root, "    ")
    return bytes(ET.tostring(root, encoding="UTF-8", xml_declaration=True)) + b"\n"


def _switch_on(root: ET.Element, name: str) -> None:
    """A saved state brings its own programs back, so ours must be switched to after that."""
    logics = list(root)
    schedule = ET.SubElement(root, "WAUT", id=name, refTime="0", startProg=name)
    ET.SubElement(schedule, "wautSwitch", time=logics[0].attrib["offset"], to=name)
    for logic in logics:
        ET.SubElement(root, "wautJunction", wautID=name, junctionID=logic.attrib["id"])


def _closing(last: str, first: str) -> list[tuple[float, str]]:
    if last == first:
        return []
    yellow = "".join("y" if light in "GgyY" else "r" for light in last)
    return [(CLOSING_YELLOW, yellow), (CLOSING_RED, "r" * len(last))]


def _seconds(value: float) -> str:
    return f"{round(value, 3):.12g}"
