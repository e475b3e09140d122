"""The programs with which SUMO runs the `actuated` strategy."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from itertools import pairwise
from pathlib import Path

from lexmpc.bridge.sumo.detectors import Detectors
from lexmpc.controller.law import Actuation
from lexmpc.scenarios.files.sumocfg import SumoConfig
from lexmpc.scenarios.network.model import Network, TrafficLight
from lexmpc.scenarios.network.roads import Roads
from lexmpc.scenarios.network.transitions import (
    LONGEST_WAIT,
    Change,
    can_skip,
    changes_of,
    turns_to_clear,
    while_waiting,
)

PROGRAM = "lexmpc"
STANDING = 3.0
"""Seconds. Who has stood this long at a green holds it no longer, and calls another."""


def parameters(tuning: Actuation) -> dict[str, str]:
    # Without a jam threshold SUMO ignores the loop of a lane whose lights differ.
    return {"max-gap": f"{tuning.max_gap:g}", "jam-threshold": f"{STANDING:g}"}


def phases_in_order(signal: TrafficLight, tuning: Actuation) -> list[tuple[str, float, float]]:
    """The program that needs no detectors of ours: each state, its least and its most seconds."""
    return [
        (s.state, s.minimum, s.minimum if s.phase is None else max(s.minimum, tuning.max_green))
        for s in signal.stages
    ]


def write_actuated(network: Network, config: SumoConfig, tuning: Actuation, path: Path) -> Path:
    """Write a program for each controlled signal, and its detectors. A mesoscopic run, which has
    no such detectors, gets none."""
    root, logics = ET.Element("additional"), []
    detectors = Detectors(root, network.roads)
    inner_lanes = not config.flag("no-internal-links")
    for signal in () if config.flag("mesosim") else network.signals.values():
        logics.append(_Program(network.roads, signal, detectors, inner_lanes).write(tuning))
    root.extend(logics)
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    return path


class _Program:
    """When a green gaps out, a phase of no length picks the next one that is called. If none is,
    the green goes on. The signal's phases come first, under their own numbers."""

    def __init__(
        self, roads: Roads, signal: TrafficLight, detectors: Detectors, inner_lanes: bool
    ) -> None:
        self._roads, self._signal, self._detectors = roads, signal, detectors
        self._inner_lanes = inner_lanes
        self._logic = ET.Element(
            "tlLogic", id=signal.id, type="actuated", programID=PROGRAM, offset="begin"
        )

    def write(self, tuning: Actuation) -> ET.Element:
        signal, logic = self._signal, self._logic
        greens, changes = signal.greens, changes_of(signal)
        any_order = can_skip(signal)
        for green in greens:
            self._add(green.state, green.minimum, max(green.minimum, tuning.max_green))
        for phase, green in enumerate(greens):
            others = [(phase + i) % len(greens) for i in range(1, len(greens))]
            choices = []
            for following in others if any_order else others[:1]:
                served = [greens[following]] if any_order else signal.stages
                if call := self._call(green.state, [stage.state for stage in served]):
                    first = self._change(phase, following, changes[phase, following])
                    choices.append(self._add(green.state, 0, 0, first, finalTarget=call))
            more = self._add(green.state, 1, max(1, tuning.max_green))
            choice = self._add(green.state, 0, 0, *choices, more)
            for extended in (phase, more):
                logic[extended].set("next", str(choice))

        values = parameters(tuning) | {"passing-time": "0.01"}  # It would place SUMO's own loops.
        for c in self._roads.signalled[signal.id]:
            if not self._roads.edges[c.source].function:
                values[self._detectors.lane(c).id] = self._detectors.loop(c)
        for key, value in values.items():
            ET.SubElement(logic, "param", key=key, value=value)
        return logic

    def _change(self, phase: int, following: int, change: Change) -> int:
        """Add the change's states, from its end backwards. Returns the first one's index."""
        greens, index = self._signal.greens, following
        states = [(greens[phase].state, 0.0), *change]
        steps = list(pairwise([*states, (greens[following].state, 0.0)]))
        limit = LONGEST_WAIT + sum(seconds for state, seconds in states[1:] if "y" not in state)
        for (shown, seconds), (due, _) in reversed(steps):
            if self._inner_lanes and (turns := turns_to_clear(self._signal, shown, due)):
                clear = " and ".join(f"({self._has_left(i)} or r:{i} >= {limit:g})" for i in turns)
                waiting = while_waiting(shown, due)
                index = self._add(waiting, 0, 0, index, finalTarget=clear)
                index = self._add(waiting, 0, 0, index, index + 1)  # It repeats until then.
            if seconds:
                index = self._add(shown, seconds, seconds, index)
        return index

    def _has_left(self, light: int) -> str:
        zones = map(self._detectors.inside, self._signal.paths[light].inside)
        return " + ".join(f"a:{zone}" for zone in zones) + " = 0"

    def _call(self, shown: str, states: list[str]) -> str:
        """The condition that someone waits whom one of `states` serves better than `shown`."""
        terms: dict[str, str] = {}
        for c in self._roads.signalled[self._signal.id]:
            now = shown[c.index]
            if not any(
                state[c.index] in "Gg" and now not in ("G", state[c.index]) for state in states
            ):
                continue
            function = self._roads.edges[c.source].function
            if function in ("walkingarea", "crossing"):
                terms[f"p:{c.index}"] = f"p:{c.index}"
            elif self._inner_lanes or not function:
                if not (zones := self._detectors.zones(c)):
                    return "1"
                for zone in zones:
                    if now != "g":
                        terms[zone] = f"a:{zone}"
                    terms.setdefault(zone, f"w:{zone} >= {STANDING:g}")
        return " or ".join(terms.values())

    def _add(self, state: str, least: float, most: float, *following: int, **rule: str) -> int:
        times = {"duration": f"{least or 1:g}", "minDur": f"{least:g}", "maxDur": f"{most:g}"}
        phase = ET.SubElement(self._logic, "phase", {"state": state} | times | rule)
        if following:
            phase.set("next", " ".join(map(str, following)))
        return len(self._logic) - 1
