"""The parts of a SUMO network and its additional files that control needs."""

from __future__ import annotations

import math
import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.paths import absolute
from lexmpc.scenarios.files.times import parse_time
from lexmpc.scenarios.files.xmlfiles import open_xml

Point = tuple[float, float]

_MOTOR = {"passenger", "private", "bus", "coach", "taxi", "truck", "delivery", "tram", "rail_urban"}
_SPECIAL = {"hov", "evehicle", "vip", "trailer", "motorcycle", "custom1", "custom2"}
"""Motor classes that make a lane a road if it names them."""
_GUESTS = {"emergency", "authority", "army", "moped"}
"""Motor classes that are often allowed on footways, cycle lanes and tracks too."""
_OFF_ROAD = {"pedestrian", "bicycle", "rail", "ship"}


@dataclass(frozen=True, slots=True)
class Lane:
    id: str
    length: float
    speed: float
    motor: bool
    """Motor traffic or trams may use it: it is no sidewalk, cycle lane or railway."""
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
    reverse: str = ""
    """The edge that runs the other way in the same space, if any."""
    street: str = ""
    """Its name, if the network has names."""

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


@dataclass(frozen=True)
class _Timetable:
    """A WAUT, as far as it concerns the run."""

    program: str
    """The one that is active as the run begins."""
    switches: bool


@dataclass
class Roads:
    during: tuple[float, float] = (0.0, math.inf)
    """The run's begin and end."""
    every_node: bool = False
    """Whether `right_of_way` also has the nodes without a signal."""
    edges: dict[str, Edge] = field(default_factory=dict)
    nodes: dict[str, Point] = field(default_factory=dict)
    programs: dict[str, Program] = field(default_factory=dict)
    """The program that each signal starts with: the last one loaded, or its WAUT's."""
    loaded: dict[tuple[str, str], Program] = field(default_factory=dict)
    """Every program, by its signal and its id."""
    timetables: dict[str, _Timetable] = field(default_factory=dict)
    scheduled: set[str] = field(default_factory=set)
    """Signals whose program a WAUT switches during the run."""
    railway: set[str] = field(default_factory=set)
    incoming: dict[str, list[Connection]] = field(default_factory=lambda: defaultdict(list))
    outgoing: dict[str, list[Connection]] = field(default_factory=lambda: defaultdict(list))
    """Motor traffic's connections, by the edge they enter and leave."""
    signalled: dict[str, list[Connection]] = field(default_factory=lambda: defaultdict(list))
    """All connections of each signal, crossings included."""
    right_of_way: dict[str, RightOfWay] = field(default_factory=dict)
    leaving: dict[str, list[Connection]] = field(default_factory=lambda: defaultdict(list))
    """Every connection at the nodes of `right_of_way`, by the lane that it leaves."""


def read_roads(
    networks: Sequence[Path],
    additionals: Sequence[Path],
    during: tuple[float, float],
    *,
    every_node: bool = False,
) -> Roads:
    """Read the files in the order that SUMO does, for a run with that begin and end."""
    roads = Roads(during, every_node)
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
            elif tag in _READERS and (is_network or tag in ("tlLogic", "WAUT", "wautJunction")):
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
    ends, priority = (get("from", ""), get("to", "")), int(get("priority", 0))
    roads.edges[name] = Edge(
        name, *ends, get("function", ""), priority, lanes, get("bidi", ""), get("name", "")
    )


def _lane(lane: dict[str, str]) -> Lane:
    allowed, named = _MOTOR | _SPECIAL | _GUESTS | _OFF_ROAD, set()
    if lane.get("allow", "all") != "all":
        allowed = named = set(lane["allow"].split())
    elif "disallow" in lane:
        allowed = set() if lane["disallow"] == "all" else allowed - {*lane["disallow"].split()}
    others = set() if allowed & _OFF_ROAD else allowed & (_SPECIAL | _GUESTS)
    motor = bool(allowed & _MOTOR or named & _SPECIAL or others)
    length, speed = float(lane["length"]), float(lane["speed"])
    return Lane(lane["id"], length, speed, motor, "passenger" in allowed, lane.get("shape", ""))


def _node(element: ET.Element, roads: Roads) -> None:
    node = element.attrib
    if node.get("type") != "internal":
        roads.nodes[node["id"]] = float(node["x"]), float(node["y"])
    if node.get("type") in ("rail_signal", "rail_crossing"):
        roads.railway.add(node["id"])
    if roads.every_node or node.get("type", "").startswith("traffic_light"):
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
    signal, name = element.attrib["id"], element.get("programID", "")
    phases = tuple(dict(phase.attrib) for phase in element.iterfind("phase"))
    if name == "off":
        roads.programs[signal] = _OFF
    elif phases:  # Without phases, the element only sets a loaded program's offset.
        roads.programs[signal] = Program(element.get("type", "static"), phases)
        roads.loaded[signal, name] = roads.programs[signal]


def _timetable(element: ET.Element, roads: Roads) -> None:
    begin, end = roads.during
    start, period = (parse_time(element.get(key, "0")) for key in ("refTime", "period"))
    program, switches = element.get("startProg", ""), False
    for switch in element.iterfind("wautSwitch"):
        time = start + parse_time(switch.get("time", "0"))
        time = time % period if period > 0 else time
        if time <= begin:
            program = switch.get("to", "")
            time = time + period if period > 0 else math.inf
        switches |= time < end
    roads.timetables[element.attrib["id"]] = _Timetable(program, switches)


def _schedule(element: ET.Element, roads: Roads) -> None:
    signal, timetable = element.attrib["junctionID"], roads.timetables.get(element.attrib["wautID"])
    if timetable is None or timetable.switches:
        roads.scheduled.add(signal)
    if timetable is not None:
        roads.programs[signal] = roads.loaded.get((signal, timetable.program), _OFF)


_OFF = Program("off", ())
_READERS = {
    "edge": _edge,
    "junction": _node,
    "connection": _connection,
    "tlLogic": _program,
    "WAUT": _timetable,
    "wautJunction": _schedule,
}
