"""Closing lanes for a time, as after a crash. No strategy is told, and no route changes.

Only the ways into and out of the lane are closed. SUMO's drivers cannot cross a lane that is closed
itself, and would wait for ever on the wrong side of it.
"""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Sequence
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.schema import Closure
from lexmpc.scenarios.network.reader import check_ids
from lexmpc.scenarios.network.roads import Connection, Roads


def write_closures(closures: Sequence[Closure], roads: Roads, begin: float, path: Path) -> Path:
    """Write an additional file for a simulation that starts at `begin`."""
    edge_of = {
        lane.id: edge.id
        for edge in roads.edges.values()
        if not edge.function
        for lane in edge.lanes
    }
    root = ET.Element("additional")
    for number, closure in enumerate(closures):
        field = f"closures[{number}].lane"
        check_ids(field, [closure.lane], edge_of, "lane")
        edge = edge_of[closure.lane]
        closed = [c.lane for c in closures if c.start <= closure.start < c.start + c.duration]
        if closed.count(closure.lane) > 1:
            raise InputError(f"{field}: {closure.lane} is closed twice at {closure.start:g} s")
        _check_passable(field, roads, edge, set(closed))
        rerouter = ET.SubElement(
            root, "rerouter", id=f"lexmpc.closure.{number}", edges=edge, probability="0"
        )
        start = begin + closure.start
        interval = ET.SubElement(
            rerouter, "interval", begin=f"{start:.3f}", end=f"{start + closure.duration:.3f}"
        )
        for c in (*roads.incoming[edge], *roads.outgoing[edge]):
            if closure.lane in _ends(roads, c):
                if not c.via_lane:
                    raise InputError(f"{field}: the network has no lanes inside its junctions")
                ET.SubElement(interval, "closingLaneReroute", id=c.via_lane, disallow="all")
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    return path


def _check_passable(field: str, roads: Roads, edge: str, closed: set[str]) -> None:
    """SUMO would stop the run at the first vehicle whose route is cut."""
    if all(lane.id in closed for lane in roads.edges[edge].traffic_lanes):
        raise InputError(f"{field}: closing it leaves {edge} no lane")
    connections = [*roads.incoming[edge], *roads.outgoing[edge]]
    passable = {(c.source, c.target) for c in connections if closed.isdisjoint(_ends(roads, c))}
    for c in connections:
        if (c.source, c.target) not in passable:
            raise InputError(f"{field}: closing it leaves no way from {c.source} to {c.target}")


def _ends(roads: Roads, c: Connection) -> tuple[str, str]:
    return roads.edges[c.source].lanes[c.lane].id, roads.edges[c.target].lanes[c.target_lane].id
