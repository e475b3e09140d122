"""Turning a layout into a SUMO network, through netconvert."""

from __future__ import annotations

import math
import tempfile
import xml.etree.ElementTree as ET
from pathlib import Path

from lexmpc.scenarios.files.binaries import run_tool
from lexmpc.scenarios.files.schema import Grid
from lexmpc.scenarios.grid.layout import EXIT_LANES, Road, StreetGrid

SPEED = 13.89
FEEDER_LENGTH = 150.0
"""The road behind a gate. A longer queue waits for insertion, and counts all the same."""
NECK_LENGTH = 10.0
VEHICLE_SPACE = 6.5
LANE_SATURATION_FLOW = 0.58
"""Vehicles per lane and second of displayed green, as tests/scenarios/test_grid.py measures."""


def feeder(arm: str) -> str:
    """The edge on which a gate's queue stands."""
    return f"{arm}.queue"


def neck(arm: str) -> str:
    """The slow edge that limits an exit's flow."""
    return f"{arm}.exit"


def write_network(layout: StreetGrid, grid: Grid, path: Path) -> None:
    """Write the `.net.xml` file."""
    files = {kind: ET.Element(kind) for kind in ("nodes", "edges", "connections", "tlLogics")}
    approaches: dict[str, list[Road]] = {name: [] for name in layout.types}
    for road in layout.roads.values():
        target = road.target if road.turns else f"{road.target}.out"
        _edge(files, road.id, road.source, target, layout.lanes(road), road.length, SPEED)
        if road.turns:
            approaches[road.target].append(road)
    for name, roads in approaches.items():
        _junction(files, layout, name, roads, grid.yellow)
    for arm in layout.entries:
        _arm(files, layout, arm, grid.exit_limit)

    with tempfile.TemporaryDirectory() as scratch:
        for kind, root in files.items():
            ET.ElementTree(root).write(Path(scratch, f"{kind}.xml"))
        args = "-n nodes.xml -e edges.xml -x connections.xml -i tlLogics.xml -o grid.net.xml"
        # Turning lanes discharge like through lanes, as the paper's saturation flows assume.
        args += " --no-turnarounds --junctions.limit-turn-speed -1 --offset.disable-normalization"
        run_tool("netconvert", args.split(), Path(scratch), "grid")
        path.write_bytes(Path(scratch, "grid.net.xml").read_bytes())


def _add(parent: ET.Element, tag: str, **values: object) -> ET.Element:
    return ET.SubElement(parent, tag, {key.rstrip("_"): str(v) for key, v in values.items()})


def _edge(
    files: dict[str, ET.Element], name: str, a: str, b: str, lanes: int, length: float, speed: float
) -> None:
    _add(files["edges"], "edge", id=name, from_=a, to=b, numLanes=lanes, length=length, speed=speed)


def _signal(
    files: dict[str, ET.Element],
    name: str,
    connections: list[tuple[str, str, int, int]],
    phases: list[tuple[int, str]],
) -> None:
    logic = _add(files["tlLogics"], "tlLogic", id=name, type="static", programID="0", offset=0)
    for duration, state in phases:
        _add(logic, "phase", duration=duration, state=state)
    for index, (a, b, from_lane, to_lane) in enumerate(connections):
        ends = {"from_": a, "to": b, "fromLane": from_lane, "toLane": to_lane}
        # Vehicles that change lanes inside a junction can lock each other there for good.
        no_change = {"changeLeft": "emergency", "changeRight": "emergency"}
        _add(files["connections"], "connection", **ends, **no_change)
        _add(files["tlLogics"], "connection", **ends, tl=name, linkIndex=index)


def _junction(
    files: dict[str, ET.Element], layout: StreetGrid, name: str, roads: list[Road], yellow: int
) -> None:
    """Type 2 gives each approach a phase. Type 3 runs through and right, then left, per axis.

    Of five lanes, the kerb lane only turns right. Shared with through traffic, it would fill up
    and block the junction behind it while the count of its four-lane link looked harmless.
    """
    x, y = layout.positions[name]
    _add(files["nodes"], "node", id=name, x=x, y=y, type="traffic_light")
    shared = layout.types[name] == 2
    connections, phase_of = [], []
    for number, road in enumerate(sorted(roads, key=lambda road: road.north_south)):
        right, ahead, left = (layout.roads[following] for following in road.turns)
        last = layout.lanes(road) - 1
        through = range(last + 1) if shared else range(1, last)
        shift = (layout.lanes(ahead) - len(through)) // 2
        moves = [(right, 0, 0)]
        moves += [(ahead, lane, i + shift) for i, lane in enumerate(through)]
        moves += [(left, last, layout.lanes(left) - 1)]
        for following, from_lane, to_lane in moves:
            connections.append((road.id, following.id, from_lane, to_lane))
            phase_of.append(number if shared else 2 * road.north_south + (following is left))
    phases = [
        (duration, "".join(light if p == phase else "r" for p in phase_of))
        for phase in range(4)
        for duration, light in ((15 - yellow, "G"), (yellow, "y"))
    ]
    _signal(files, name, connections, phases)


def _arm(files: dict[str, ET.Element], layout: StreetGrid, arm: str, exit_limit: float) -> None:
    entry = layout.entries[arm]
    (x, y), (inner_x, inner_y) = layout.positions[arm], layout.positions[entry.target]
    reach = math.hypot(x - inner_x, y - inner_y)

    def node(name: str, beyond: float, kind: str = "priority") -> None:
        dx, dy = (x - inner_x) * beyond / reach, (y - inner_y) * beyond / reach
        _add(files["nodes"], "node", id=name, x=x + dx, y=y + dy, type=kind)

    node(f"{arm}.out", 0)
    node(f"{arm}.end", NECK_LENGTH)
    _edge(files, neck(arm), f"{arm}.out", f"{arm}.end", EXIT_LANES, NECK_LENGTH, _crawl(exit_limit))
    node(arm, 0, "traffic_light" if arm in layout.gates else "priority")
    if arm in layout.gates:
        lanes = layout.lanes(entry)
        node(f"{arm}.in", FEEDER_LENGTH)
        _edge(files, feeder(arm), f"{arm}.in", arm, lanes, FEEDER_LENGTH, SPEED)
        _signal(
            files, arm, [(feeder(arm), entry.id, i, i) for i in range(lanes)], [(60, "G" * lanes)]
        )


def _crawl(exit_limit: float) -> float:
    """The speed at which a queue passes at `exit_limit` vehicles a minute.

    A follower's headway is its reaction time of 1 s plus the time to cover its own space. The
    factor makes up for dawdling and for drivers who keep below the limit.
    """
    headway = EXIT_LANES * 60 / exit_limit
    return round(1.12 * VEHICLE_SPACE / (headway - 1), 2)
