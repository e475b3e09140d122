"""The town's streets: a grid of short blocks with a bay for left turns before each signal."""

from __future__ import annotations

import math
import random
import shutil
import tempfile
import xml.etree.ElementTree as ET
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import suggestion
from lexmpc.scenarios.downtown.plan import Downtown
from lexmpc.scenarios.files.binaries import run_tool

LANES = 2
SPEED = 13.89
ARM_LENGTH = 500.0
GREEN, LEFT_GREEN, YELLOW = 18, 6, 3
"""Seconds for going straight or right, for turning left across oncoming traffic, and after each."""
RIGHT, AHEAD, LEFT = range(3)

Place = tuple[int, int]
"""Row and column. Those of the arms' ends lie just outside the grid."""
Street = tuple[Place, Place]


@dataclass(frozen=True)
class Town:
    plan: Downtown
    positions: dict[Place, tuple[float, float]]
    streets: list[Street]

    def is_junction(self, place: Place) -> bool:
        return 1 <= place[0] <= self.plan.rows and 1 <= place[1] <= self.plan.columns

    def name(self, place: Place) -> str:
        row, column = place
        if self.is_junction(place):
            return f"J{row}_{column}"
        if 1 <= column <= self.plan.columns:
            return f"{'N' if row < 1 else 'S'}{column}"
        return f"{'W' if column < 1 else 'E'}{row}"

    def street_name(self, street: Street) -> str:
        return "-".join(map(self.name, street))

    def lanes(self, street: Street) -> int:
        """Its lanes up to the bay."""
        return 1 if self.street_name(street) in self.plan.bottlenecks else LANES

    def edges(self, street: Street) -> list[str]:
        """SUMO's edges along it. Before a signal, the last has the bay."""
        name = self.street_name(street)
        return [name, f"{name}.bay"] if self.is_junction(street[1]) else [name]

    def length(self, street: Street) -> float:
        return math.dist(*(self.positions[place] for place in street))

    def turns(self, street: Street) -> dict[int, Street]:
        """The streets to the right, ahead and to the left, where one may drive so."""
        (row_before, column_before), (row, column) = street
        down, east = row - row_before, column - column_before
        steps = ((east, -down), (down, east), (-east, down)) if self.is_junction(street[1]) else ()
        ways = (((row, column), (row + r, column + c)) for r, c in steps)
        return {turn: way for turn, way in enumerate(ways) if way in self._open}

    def onward(self, street: Street) -> list[Street]:
        return list(self.turns(street).values())

    def is_one_way(self, street: Street) -> bool:
        return street[::-1] not in self._open

    @property
    def entries(self) -> list[Street]:
        return [street for street in self.streets if not self.is_junction(street[0])]

    @property
    def exits(self) -> list[Street]:
        leaving = (street for street in self.streets if not self.is_junction(street[1]))
        return sorted(leaving, key=lambda street: street[::-1])

    @cached_property
    def _open(self) -> frozenset[Street]:
        return frozenset(self.streets)


def plan_town(plan: Downtown) -> Town:
    draw = random.Random(f"{plan.layout_seed} blocks")

    def axis(count: int) -> list[float]:
        blocks = (plan.block_length * draw.uniform(0.9, 1.1) for _ in range(count - 1))
        return [0.0, *accumulate([ARM_LENGTH, *map(round, blocks), ARM_LENGTH])]

    south, east = axis(plan.rows), axis(plan.columns)
    streets = set()
    for row in range(1, plan.rows + 1):
        for column in range(1, plan.columns + 1):
            for other in (
                (row - 1, column),
                (row + 1, column),
                (row, column - 1),
                (row, column + 1),
            ):
                streets |= {((row, column), other), (other, (row, column))}
    positions = {(r, c): (east[c], south[-1] - south[r]) for (r, c), _ in sorted(streets)}
    town = Town(plan, positions, sorted(s for s in streets if _towards(s) not in plan.one_way))
    names = set(map(town.street_name, town.streets))
    for name in plan.bottlenecks:
        if name not in names:
            hint = suggestion(name, names) or ", such as 'J1_1-J1_2'"
            raise InputError(f"downtown.bottlenecks: {name!r} is no street of the town{hint}")
    return town


def _towards(street: Street) -> str:
    """The arm at which one leaves the town by going straight on."""
    (row_before, column_before), (row, column) = street
    if row == row_before:
        return f"{'E' if column > column_before else 'W'}{row}"
    return f"{'S' if row > row_before else 'N'}{column}"


def _lanes_across(town: Town, street: Street) -> list[tuple[int, Street, int, int]]:
    """The ways over the junction at its end: the turn, the next street, and the lane on each."""
    turns, ways = town.turns(street), []
    for turn, onward in turns.items():
        if turn == RIGHT:
            pairs = [(0, 0)]
        elif turn == LEFT:
            pairs = [(LANES, town.lanes(onward) - 1)]
        elif town.lanes(onward) == LANES:
            pairs = [(lane, lane) for lane in range(LANES)]
        else:  # Two lanes cannot enter one at the same green.
            pairs = [(LANES - 1, 0)]
        ways += [(turn, onward, *pair) for pair in pairs]
    return ways


def _program(phase_of: list[int]) -> list[tuple[int, str]]:
    """Seconds and lights. An axis with no phase for left turns goes straight in that time too."""
    steps = []
    for phase in sorted(set(phase_of)):
        green = LEFT_GREEN if phase % 2 else GREEN
        if phase % 2 == 0 and phase + 1 not in phase_of:
            green += YELLOW + LEFT_GREEN
        for seconds, light in ((green, "G"), (YELLOW, "y")):
            steps.append((seconds, "".join(light if own == phase else "r" for own in phase_of)))
    return steps


def write_network(town: Town, path: Path) -> None:
    files = {name: ET.Element(name) for name in ("nodes", "edges", "connections", "tlLogics")}

    def add(file: str, tag: str, **values: object) -> ET.Element:
        return ET.SubElement(files[file], tag, {k.rstrip("_"): str(v) for k, v in values.items()})

    def connect(file: str, source: str, target: str, lane: int, to: int, **more: object) -> None:
        add(file, "connection", from_=source, to=target, fromLane=lane, toLane=to, **more)

    for place, (x, y) in town.positions.items():
        kind = "traffic_light" if town.is_junction(place) else "dead_end"
        add("nodes", "node", id=town.name(place), x=x, y=y, type=kind)
    for street in town.streets:
        start, end = map(town.name, street)
        first, *bay = town.edges(street)
        lanes = town.lanes(street)
        add("edges", "edge", id=first, from_=start, to=[*bay, end][0], numLanes=lanes, speed=SPEED)
        if bay:
            (x0, y0), (x1, y1) = (town.positions[place] for place in street)
            share = town.plan.bay_length / town.length(street)
            x, y = x1 + share * (x0 - x1), y1 + share * (y0 - y1)
            add("nodes", "node", id=bay[0], x=x, y=y, type="priority")
            wide = LANES + (LEFT in town.turns(street))
            add("edges", "edge", id=bay[0], from_=bay[0], to=end, numLanes=wide, speed=SPEED)
            for lane in range(wide):
                connect("connections", first, bay[0], min(lane, lanes - 1), lane)

    arriving = defaultdict(list)
    for street in town.streets:
        arriving[street[1]].append(street)
    for place in filter(town.is_junction, town.positions):
        logic = add("tlLogics", "tlLogic", id=town.name(place), type="static", programID=0)
        phase_of: list[int] = []
        for street in arriving[place]:
            for turn, onward, lane, to in _lanes_across(town, street):
                move = town.edges(street)[-1], town.edges(onward)[0], lane, to
                connect("connections", *move)
                connect("tlLogics", *move, tl=town.name(place), linkIndex=len(phase_of))
                opposed = turn == LEFT and not town.is_one_way(street)
                phase_of.append(2 * (street[0][0] == place[0]) + opposed)
        for seconds, state in _program(phase_of):
            ET.SubElement(logic, "phase", duration=str(seconds), state=state)

    with tempfile.TemporaryDirectory() as scratch:
        # netconvert would take a path with a colon for a host and a port.
        args = ["--no-turnarounds", "-o", "town.net.xml"]
        for flag, (name, root) in zip("nexi", files.items(), strict=True):
            ET.ElementTree(root).write(Path(scratch, f"{name}.xml"))
            args += [f"-{flag}", f"{name}.xml"]
        run_tool("netconvert", args, Path(scratch), "downtown")
        shutil.move(Path(scratch, "town.net.xml"), path)
