"""The parts of a SUMO network and its additional files that control needs."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.paths import absolute
from lexmpc.scenarios.files.xmlfiles import open_xml

Point = tuple[float, float]

_MOTOR = {"passenger", "private", "bus", "coach", "taxi", "truck", "delivery", "tram", "rail_urban"}


@dataclass(frozen=True, slots=True)
class Lane:
    id: str
    length: float
    speed: float
    motor: bool
    """Cars, buses or trams may use it: it is no sidewalk, cycle lane or railway."""
    cars: bool
    shape: str


@dataclass(frozen=True, slots=True)
class Edge:
    id: str
    source: str
    target: str
    function: str
    priority: int
    lanes: tuple[Lane, ...]

    @property
    def length(self) -> float:
        return self.lanes[0].length

    @property
    def traffic_lanes(self) -> list[Lane]:
        """The lanes that hold the queue: those for cars, or else those for buses and trams."""
        return [lane for lane in self.lanes if lane.cars] or [x for x in self.lanes if x.motor]


@dataclass(frozen=True, slots=True)
class Connection:
    source: str
    target: str
    lane: int
    target_lane: int
    direction: str
    state: str
    via_lane: str
    """The lane inside the junction."""
    signal: str
    index: int

    @property
    def via(self) -> str:
        """The edge inside the junction."""
        return self.via_lane.rpartition("_")[0]


@dataclass(frozen=True)
class Program:
    """A `tlLogic`. Each phase is its attributes."""

    kind: str
    phases: tuple[dict[str, str], ...]


@dataclass(frozen=True, slots=True)
class RightOfWay:
    """A signalled node's `request` matrices, each row as a bit set. Rows and bits count the
    connections that leave `lanes`."""

    lanes: tuple[str, ...]
    foes: tuple[int, ...]
    yields_to: tuple[int, ...]


@dataclass
class Roads:
    edges: dict[str, Edge] = field(default_factory=dict)
    nodes: dict[str, Point] = field(default_factory=dict)
    programs: dict[str, Program] = field(default_factory=dict)
    """The program that each signal starts with: the last one loaded."""
    scheduled: set[str] = field(default_factory=set)
    """Signals whose program a WAUT switches."""
    railway: set[str] = field(default_factory=set)
    incoming: dict[str, list[Connection]] = field(default_factory=lambda: defaultdict(list))
    outgoing: dict[str, list[Connection]] = field(default_factory=lambda: defaultdict(list))
    """Motor traffic's connections, by the edge they enter and leave."""
    signalled: dict[str, list[Connection]] = field(default_factory=lambda: defaultdict(list))
    """All connections of each signal, crossings included."""
    right_of_way: dict[str, RightOfWay] = field(default_factory=dict)
    leaving: dict[str, list[Connection]] = field(default_factory=lambda: defaultdict(list))
    """Every connection at the nodes of `right_of_way`, by the lane that it leaves."""


def read_roads(networks: Sequence[Path], additionals: Sequence[Path]) -> Roads:
    """Read the files in the order that SUMO does."""
    roads = Roads()
    for path in networks:
        _read(path, roads, is_network=True)
        if not roads.edges:
            raise InputError(f"{path}: not a SUMO network: it has no edges")
    for path in additionals:
        _read(path, roads, is_network=False)
    return roads


def points(shape: str) -> list[Point]:
    """A SUMO shape as points, without their heights."""
    return [(float(x), float(y)) for x, y, *_ in (point.split(",") for point in shape.split())]


def _read(path: Path, roads: Roads, *, is_network: bool, above: tuple[Path, ...] = ()) -> None:
    with open_xml(path) as file:
        for _, element in ET.iterparse(file):
            tag = element.tag
            if tag == "include" and path not in above:
                included = absolute(element.attrib["href"], path.parent)
                _read(included, roads, is_network=is_network, above=(*above, path))
            elif tag in _READERS and (is_network or tag in ("tlLogic", "wautJunction")):
                try:
                    _READERS[tag](element, roads)
                except (ValueError, IndexError) as error:
                    raise InputError(f"{path}: {tag} {element.get('id', '')!r}: {error}") from None
                element.clear()


def _edge(element: ET.Element, roads: Roads) -> None:
    get = element.get
    lanes = tuple(_lane(lane.attrib) for lane in element.iterfind("lane"))
    if not lanes:
        raise ValueError("it has no lanes; is this a network that netconvert wrote?")
    name = element.attrib["id"]
    roads.edges[name] = Edge(
        name, get("from", ""), get("to", ""), get("function", ""), int(get("priority", 0)), lanes
    )


def _lane(lane: dict[str, str]) -> Lane:
    allowed = _MOTOR
    if lane.get("allow", "all") != "all":
        allowed = _MOTOR.intersection(lane["allow"].split())
    elif "disallow" in lane:
        allowed = (
            set() if lane["disallow"] == "all" else _MOTOR.difference(lane["disallow"].split())
        )
    length, speed = float(lane["length"]), float(lane["speed"])
    return Lane(
        lane["id"], length, speed, bool(allowed), "passenger" in allowed, lane.get("shape", "")
    )


def _node(element: ET.Element, roads: Roads) -> None:
    node = element.attrib
    if node.get("type") != "internal":
        roads.nodes[node["id"]] = float(node["x"]), float(node["y"])
    if node.get("type") in ("rail_signal", "rail_crossing"):
        roads.railway.add(node["id"])
    if node.get("type", "").startswith("traffic_light"):
        rows = sorted(element.iterfind("request"), key=lambda row: int(row.attrib["index"]))
        foes, yields_to = (
            tuple(int(row.get(key, "0"), 2) for row in rows) for key in ("foes", "response")
        )
        lanes = tuple(node.get("incLanes", "").split())
        roads.right_of_way[node["id"]] = RightOfWay(lanes, foes, yields_to)


def _connection(element: ET.Element, roads: Roads) -> None:
    values = element.attrib
    source, target = roads.edges[values["from"]], roads.edges[values["to"]]
    at_signal = (source.target or source.id[1:].rpartition("_")[0]) in roads.right_of_way
    if source.function == "internal" and not at_signal and "tl" not in values:
        return
    connection = Connection(
        source=source.id,
        target=target.id,
        lane=int(values["fromLane"]),
        target_lane=int(values["toLane"]),
        direction=values.get("dir", "s"),
        state=values.get("state", "M"),
        via_lane=values.get("via", ""),
        signal=values.get("tl", ""),
        index=int(values.get("linkIndex", -1)),
    )
    if at_signal:
        roads.leaving[source.lanes[connection.lane].id].append(connection)
    if connection.signal and connection.index >= 0:
        roads.signalled[connection.signal].append(connection)
    motor = source.lanes[connection.lane].motor and target.lanes[connection.target_lane].motor
    if motor and source.function != "internal":
        roads.outgoing[source.id].append(connection)
        roads.incoming[target.id].append(connection)


def _program(element: ET.Element, roads: Roads) -> None:
    phases = tuple(dict(phase.attrib) for phase in element.iterfind("phase"))
    if element.get("programID") == "off":
        roads.programs[element.attrib["id"]] = Program("off", ())
    elif phases:  # Without phases, the element only sets a loaded program's offset.
        roads.programs[element.attrib["id"]] = Program(element.get("type", "static"), phases)


def _schedule(element: ET.Element, roads: Roads) -> None:
    roads.scheduled.add(element.attrib["junctionID"])


_READERS = {
    "edge": _edge,
    "junction": _node,
    "connection": _connection,
    "tlLogic": _program,
    "wautJunction": _schedule,
}
