"""The induction loops that `--sensing` lays, and the detectors that a city's files declare."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.readings import Detector
from lexmpc.controller.settings import Detection
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.files.paths import absolute
from lexmpc.scenarios.files.xmlfiles import open_xml
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.roads import Connection, Edge, Lane, Roads

FILE, PREFIX = "lexmpc-loops.add.xml", "lexmpc.loop."
AREA = "area "
"""Stands before an area detector's id, which a loop may have too."""
STOP_LOOP, SET_BACK = 2.0, 1.5
"""Metres: its length, and from its end to the line. A bicycle that waits there covers it."""
UPSTREAM_LOOP = 3.0
"""Longer than the gap between two standing cars, so that a queue always covers it."""
UPSTREAM, NEAREST, CLEAR = 100.0, 40.0, 8.0
"""Metres before the stop line: where the upstream loop lies, and from where on it stays this side
of a junction without lights. And from the start of its lane, which a new vehicle takes up."""

_LOOPS, _AREAS = ("inductionLoop", "e1Detector"), ("laneAreaDetector", "e2Detector")


def detectors_of(api: Any, setup: Setup, settings: Detection) -> dict[str, Detector]:
    """Those that the controllers may read."""
    if settings.used_detectors != "city":
        laid = _laid(setup, settings.used_detectors)
        if laid.keys() - set(api.inductionloop.getIDList()):
            raise InputError(
                f"sensing: a running SUMO takes no new detectors. Start it with the sumo/{FILE} "
                'of a run with the same settings, or use detectors="city"'
            )
        return laid
    return dict(_located(api, element) for element in declared(setup))


def _located(api: Any, element: ET.Element) -> tuple[str, Detector]:
    """SUMO has checked the element. Of an area over several lanes, it tells only the last."""
    name, given = element.attrib["id"], element.attrib
    if element.tag in _LOOPS:
        place = api.inductionloop.getLaneID(name), api.inductionloop.getPosition(name)
        return name, Detector(*place, float(given.get("length", 0)))
    lane = given.get("lanes", "").split() or [given["lane"]]
    position, length = api.lanearea.getPosition(name), api.lanearea.getLength(name)
    if "lanes" not in given and "pos" not in given:  # It may start on a lane before its own.
        end = float(given["endPos"])
        position = end + api.lane.getLength(lane[0]) * (end < 0) - length
    return AREA + name, Detector(lane[0], position, length, is_area=True)


def declared(setup: Setup) -> list[ET.Element]:
    """The city's detectors for vehicles."""
    if not (found := list(_declared(setup.config.inputs.get("additional-files", ())))):
        raise InputError(
            f"detectors: {setup.scenario.origin} declares no inductionLoop (E1) and no "
            "laneAreaDetector (E2) in its additional files"
        )
    return found


def with_loops(setup: Setup, settings: Detection, folder: Path) -> dict[str, tuple[Path, ...]]:
    """SUMO's input files. If loops are to be laid, their file is written into `folder`."""
    inputs = dict(setup.config.inputs)
    if not (laid := _laid(setup, settings.used_detectors)):
        return inputs
    root = ET.Element("additional")
    for name, (lane, position, length, _) in laid.items():
        place = {"lane": lane, "pos": f"{position:.2f}", "length": f"{length:.2f}"}
        ET.SubElement(root, _LOOPS[0], place, id=name, friendlyPos="true", period="300", file="NUL")
    ET.indent(root)
    ET.ElementTree(root).write(folder / FILE, encoding="utf-8", xml_declaration=True)
    others = [x for x in inputs.get("additional-files", ()) if not x.name.endswith(FILE)]
    return inputs | {"additional-files": (*others, folder / FILE)}


def watched_signals(network: Network) -> list[str]:
    """The controlled ones, and those that only meter."""
    return list(dict.fromkeys([*network.signals, *(g.signal for g in network.gates.values())]))


def _laid(setup: Setup, which: str) -> dict[str, Detector]:
    network, roads, found = setup.network, setup.network.roads, {}
    inner_lanes = not setup.config.flag("no-internal-links")
    watched = watched_signals(network) if which in ("both", "stop-line") else []
    approaches: dict[str, dict[int, Lane]] = {}
    for c in (c for signal in watched for c in roads.signalled[signal]):
        if not roads.edges[c.source].function and not roads.edges[c.target].function:
            approaches.setdefault(c.source, {})[c.lane] = roads.edges[c.source].lanes[c.lane]
    for name, lanes in approaches.items():
        for number, lane in lanes.items():
            found[f"{PREFIX}stop.{lane.id}"] = _at_line(roads, name, number, inner_lanes)
        if which == "both" and (place := _upstream(roads, roads.edges[name], set(watched))):
            edge, position = place
            for lane in edge.lanes:
                if lane.motor or not all(x.motor for x in lanes.values()):
                    start = max(0.0, min(position, lane.length - UPSTREAM_LOOP))
                    loop = Detector(lane.id, start, min(UPSTREAM_LOOP, lane.length))
                    found.setdefault(f"{PREFIX}upstream.{lane.id}", loop)
    return found


def _at_line(roads: Roads, edge: str, number: int, inner_lanes: bool) -> Detector:
    """Under the first vehicle that waits, who stands before a lane that is only a stub."""
    lane, set_back = roads.edges[edge].lanes[number], SET_BACK
    if lane.length < SET_BACK + STOP_LOOP / 2 and (c := only_way_into(roads, edge, number)):
        via = (
            [x for x in roads.edges[c.via].lanes if x.id == c.via_lane]
            if c.via and inner_lanes
            else []
        )
        is_own = sum(x.lane == c.lane for x in roads.outgoing[c.source]) == 1
        for before in [*via, *[roads.edges[c.source].lanes[c.lane]] * is_own]:
            if lane.length < set_back + STOP_LOOP / 2:
                lane, set_back = before, set_back - lane.length
    end = (
        lane.length - max(0.0, set_back) if lane.length > set_back + STOP_LOOP / 2 else lane.length
    )
    return Detector(lane.id, max(0.0, end - STOP_LOOP), min(end, STOP_LOOP))


def only_way_into(roads: Roads, edge: str, lane: int) -> Connection | None:
    """The connection into a lane, if its road merely goes on there and meets no other."""
    entering = [c for c in roads.incoming[edge] if c.direction not in "tT"]
    own = [c for c in entering if c.target_lane == lane and not c.signal]
    return own[0] if len(own) == 1 and len({c.source for c in entering}) == 1 else None


def _upstream(roads: Roads, edge: Edge, watched: set[str]) -> tuple[Edge, float] | None:
    """The edge and position of the upstream loops. None if the road is too short for any."""
    covered, passed = 0.0, {edge.id}
    while covered + edge.length - CLEAR < UPSTREAM:
        entering = [c for c in roads.incoming[edge.id] if c.direction not in "tT"]
        main = max(entering, key=lambda c: _rank(roads, c), default=None)
        if main is None or main.source in passed or any(c.signal in watched for c in entering):
            break
        ways = {c.source for c in entering} | {
            c.target for c in roads.outgoing[main.source] if c.direction not in "tT"
        }
        if len(ways) > 2 and covered + edge.length - CLEAR >= NEAREST:
            break
        covered += edge.length + (roads.edges[main.via].length if main.via in roads.edges else 0)
        edge = roads.edges[main.source]
        passed.add(edge.id)
    position = max(covered + edge.length - UPSTREAM, min(CLEAR, edge.length / 2))
    return (edge, position) if covered + edge.length - position > 2 * CLEAR else None


def _rank(roads: Roads, c: Connection) -> tuple[bool, bool, int]:
    return c.state == "M", c.direction == "s", len(roads.edges[c.source].traffic_lanes)


def _declared(files: Iterable[Path], above: tuple[Path, ...] = ()) -> Iterator[ET.Element]:
    for path in files:
        with open_xml(path) as file:
            elements = [x for _, x in ET.iterparse(file) if x.tag in (*_LOOPS, *_AREAS, "include")]
        for element in elements:
            name = element.get("id", "")
            if element.tag == "include":
                if path not in above:
                    included = absolute(element.get("href", ""), path.parent)
                    yield from _declared([included], (*above, path))
            elif not name.startswith("lexmpc.") and not element.get("detectPersons"):
                yield element
