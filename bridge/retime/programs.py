"""Between SUMO's programs and a plan: what may be retimed, and the file that SUMO loads."""

from __future__ import annotations

import math
import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lexmpc.bridge.retime.trace import Trace
from lexmpc.controller.retiming.plans import Phasing, Timing, Timings
from lexmpc.results.text import unique
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.model import TrafficLight

PROGRAM = "retimed"

Plan = Sequence[Timings]
"""For each period. All have the same signals."""


@dataclass(frozen=True)
class City:
    """The signals that may be retimed."""

    setup: Setup
    phasings: Mapping[str, Phasing]

    def is_static(self, name: str) -> bool:
        return self.setup.network.roads.programs[name].kind == "static"

    def own_timing(self, name: str, trace: Trace) -> Timing:
        """The city's program as a timing. An actuated one has its nominal greens."""
        signal, phasing = self.setup.network.signals[name], self.phasings[name]
        greens, states = [stage.duration for stage in signal.greens], trace.lights[name]
        # A state may come twice in a round, so the start is where the most that follow agree.
        start = max(
            range(1, min(len(states), 2 * len(phasing.states) + 1)),
            key=lambda k: sum(
                a == b for (_, a), b in zip(states[k:], phasing.states, strict=False)
            ),
            default=0,
        )
        return phasing.timing(round(sum(greens)) + phasing.lost, greens, round(states[start][0]))


def city_of(setup: Setup) -> City:
    return City(setup, {name: _phasing(x) for name, x in setup.network.signals.items()})


def _phasing(signal: TrafficLight) -> Phasing:
    """A `minDur` holds even in a static program, where SUMO ignores it."""
    return Phasing(
        states=tuple(stage.state for stage in signal.stages),
        fixed=tuple(stage.duration if stage.phase is None else None for stage in signal.stages),
        minimums=tuple(math.ceil(max(g.minimum, g.declared_minimum) - 1e-6) for g in signal.greens),
    )


def clock_offset(timing: Timing, begin: float) -> float:
    """SUMO counts an offset from time 0, not from the run's begin."""
    return round((begin + timing.offset) % timing.cycle, 3)


def plans_xml(
    city: City, plan: Plan, starts: Sequence[float], offsets: Mapping[str, str] | None = None
) -> str:
    """The additional file. `starts` has the time at which each period begins.

    With the `offsets` of the city's programs, a static one that stays is written out as it is.
    """
    root, roads = ET.Element("additional"), city.setup.network.roads
    taken = {program for _, program in roads.loaded} | roads.timetables.keys()
    stem = unique(PROGRAM, {name.partition(".")[0] for name in taken})
    names = [f"{stem}.{k + 1}" for k in range(len(plan))] if len(plan) > 1 else [stem]
    for signal, phasing in city.phasings.items():
        for name, timings in zip(names, plan, strict=True) if signal in plan[0] else ():
            timing = timings[signal]
            offset = _seconds(clock_offset(timing, city.setup.begin))
            logic = _logic(root, signal, name, offset)
            if len(plan) > 1:
                ET.SubElement(logic, "param", key="GSP", value="0")
            for seconds, state in zip(phasing.durations(timing), phasing.states, strict=True):
                ET.SubElement(logic, "phase", duration=_seconds(seconds), state=state)
        if offsets and signal not in plan[0] and city.is_static(signal):
            logic = _logic(root, signal, stem, _seconds(float(offsets[signal])))
            for phase in roads.programs[signal].phases:
                ET.SubElement(logic, "phase", phase)
    if len(plan) > 1 and plan[0]:
        schedule = ET.SubElement(root, "WAUT", id=stem, refTime="0", startProg=names[0])
        for name, start in zip(names[1:], starts[1:], strict=True):
            ET.SubElement(schedule, "wautSwitch", time=_seconds(start), to=name)
        # Each signal changes within its first phase, and holds that until it has its new offset.
        # SUMO's default would jump from any state to any other.
        for signal in plan[0]:
            way = {"procedure": "GSP", "synchron": "true"}
            ET.SubElement(root, "wautJunction", {"wautID": stem, "junctionID": signal} | way)
    ET.indent(root, "    ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ET.tostring(root, encoding="unicode")}\n'


def _logic(root: ET.Element, signal: str, name: str, offset: str) -> ET.Element:
    return ET.SubElement(root, "tlLogic", id=signal, type="static", programID=name, offset=offset)


def _seconds(value: float) -> str:
    return f"{round(value, 3):.12g}"
