"""The town's streets: a grid of short blocks with a bay for left turns before each signal."""

from __future__ import annotations

import math
import random
import tempfile
import xml.etree.ElementTree as ET
from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from lexmpc.scenarios.files.binaries import run_tool
from lexmpc.scenarios.files.schema import Downtown

LANES = 2
SPEED = 13.89
ARM_LENGTH = 500.0
PHASES = ((18, 3), (6, 3))
"""Green and yellow seconds, for going straight or right, and for turning left."""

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

    def edges(self, street: Street) -> list[str]:
        """SUMO's edges along it. Before a signal, the last has the bay."""
        name = "-".join(map(self.name, street))
        return [name, f"{name}.bay"] if self.is_junction(street[1]) else [name]

    def length(self, street: Street) -> float:
        return math.dist(*(self.positions[place] for place in street))

    def onward(self, street: Street) -> list[Street]:
        """The streets to the right, ahead and to the left."""
        (row_before, column_before), (row, column) = street
        down, east = row - row_before, column - column_before
        steps = ((east, -down), (down, east), (-east, down)) if self.is_junction(street[1]) else ()
        return [((row, column), (row + r, column + c)) for r, c in steps]

    @property
    def entries(self) -> list[Street]:
        return [street for street in self.streets if not self.is_junction(street[0])]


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
    return Town(plan, positions, sorted(streets))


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
        add("edges", "edge", id=first, from_=start, to=[*bay, end][0], numLanes=LANES, speed=SPEED)
        if bay:
            (x0, y0), (x1, y1) = (town.positions[place] for place in street)
            share = town.plan.bay_length / town.length(street)
            x, y = x1 + share * (x0 - x1), y1 + share * (y0 - y1)
            add("nodes", "node", id=bay[0], x=x, y=y, type="priority")
            add("edges", "edge", id=bay[0], from_=bay[0], to=end, numLanes=LANES + 1, speed=SPEED)
            for lane in range(LANES + 1):
                connect("connections", first, bay[0], min(lane, LANES - 1), lane)

    arriving = defaultdict(list)
    for street in town.streets:
        arriving[street[1]].append(street)
    for place in filter(town.is_junction, town.positions):
        logic = add("tlLogics", "tlLogic", id=town.name(place), type="static", programID=0)
        phase_of: list[int] = []
        for street in arriving[place]:
            right, ahead, left = (town.edges(onward)[0] for onward in town.onward(street))
            moves = [
                (right, 0, 0),
                *((ahead, i, i) for i in range(LANES)),
                (left, LANES, LANES - 1),
            ]
            for target, lane, to in moves:
                move = town.edges(street)[-1], target, lane, to
                connect("connections", *move)
                connect("tlLogics", *move, tl=town.name(place), linkIndex=len(phase_of))
                phase_of.append(2 * (street[0][0] == place[0]) + (target == left))
        for phase in range(4):
            for seconds, light in zip(PHASES[phase % 2], "Gy", strict=True):
                state = "".join(light if own == phase else "r" for own in phase_of)
                ET.SubElement(logic, "phase", duration=str(seconds), state=state)

    with tempfile.TemporaryDirectory() as scratch:
        args = ["--no-turnarounds", "-o", str(path.absolute())]
        for flag, (name, root) in zip("nexi", files.items(), strict=True):
            ET.ElementTree(root).write(Path(scratch, f"{name}.xml"))
            args += [f"-{flag}", f"{name}.xml"]
        run_tool("netconvert", args, Path(scratch), "downtown")
