"""The programs that a running SUMO has, and handing a signal back to one of them."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lexmpc.bridge.sumo.actuated import PROGRAM
from lexmpc.scenarios.files.times import parse_time
from lexmpc.scenarios.network.roads import Program, Roads

ONLINE = "online"
"""SUMO's name for lights that are set from outside."""


def programs_in_use(api: Any, roads: Roads) -> dict[str, Program]:
    """The active program of each signal for which a script has replaced that of the files."""
    lights, found = api.trafficlight, dict[str, Program]()
    for signal in sorted((roads.programs.keys() - roads.railway) & {*lights.getIDList()}):
        active, own = lights.getProgram(signal), roads.programs[signal]
        if active == "off":
            found |= {signal: Program("off", ())} if own.kind != "off" else {}
        elif active not in (ONLINE, PROGRAM):
            (logic,) = (x for x in lights.getAllProgramLogics(signal) if x.programID == active)
            if not _is_same(logic, own):
                filed = roads.loaded.get((signal, active))
                found[signal] = filed if filed and _is_same(logic, filed) else _as_program(logic)
    return found


def write_programs(programs: Mapping[str, Program], path: Path) -> Path:
    root = ET.Element("additional")
    for signal, program in programs.items():
        name = "off" if program.kind == "off" else "running"
        logic = ET.SubElement(root, "tlLogic", id=signal, programID=name, type=program.kind)
        for phase in program.phases:
            ET.SubElement(logic, "phase", phase)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    return path


def hand_back(lights: Any, signal: str, program: str, roads: Roads, shown: Iterable[str]) -> None:
    """Go on with a program, after the states that were `shown`. `ONLINE` means the files' own."""
    logics = {logic.programID: logic for logic in lights.getAllProgramLogics(signal)}
    if program == ONLINE:
        own = roads.programs.get(signal)
        filed = [name for (of, name), x in roads.loaded.items() if of == signal and x is own]
        program = next(name for name in (*filed, *logics) if name in logics.keys() - {ONLINE})
    states = [phase.state for phase in logics[program].phases]
    phase = place_in(states, [*shown, lights.getRedYellowGreenState(signal)])
    lights.setProgram(signal, program)
    lights.setPhase(signal, phase)


def place_in(program: Sequence[str], shown: Iterable[str]) -> int:
    """The phase of a program that can follow the states that a signal has shown.

    That is the last state itself if the program has it. In the middle of a change that the
    program does not know, it is the green that the change began from.
    """
    place = 0
    for state in shown:
        onward = [*range(place, len(program)), *range(place)]
        place = min(onward, key=lambda phase: _harshness(state, program[phase]))
    return place


def _harshness(state: str, following: str) -> tuple[int, int, bool]:
    pairs = list(zip(state, following, strict=False))
    without_yellow = sum(a in "GgyY" and b not in "GgyY" for a, b in pairs)
    ended = sum(a in "Gg" and b not in "Gg" for a, b in pairs)
    return without_yellow, ended, state != following


def _is_same(logic: Any, program: Program) -> bool:
    filed = [(p.get("state"), round(parse_time(p.get("duration", "0")), 3)) for p in program.phases]
    return filed == [(phase.state, round(phase.duration, 3)) for phase in logic.phases]


def _as_program(logic: Any) -> Program:
    """SUMO gives a phase without limits its duration as both."""
    phases = []
    for phase in logic.phases:
        values = {"state": phase.state, "duration": str(phase.duration)}
        if 0 <= phase.minDur < phase.maxDur:
            values |= {"minDur": str(phase.minDur), "maxDur": str(phase.maxDur)}
        phases.append(values | ({"next": " ".join(map(str, phase.next))} if phase.next else {}))
    return Program("actuated" if logic.type else "static", tuple(phases))
