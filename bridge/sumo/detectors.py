"""The detectors of SUMO's actuated signals."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Iterator

from lexmpc.scenarios.network.roads import Connection, Lane, Roads

LOOP_SECONDS = 2.0
LOOP_REACH = 23.5
"""A loop lies so many seconds before the stop line, but within these metres: the queue up to it
must be moving by the end of a minimum green. SUMO places its own there for one of 5 s."""
CALL_REACH = 50.0
STUB = 8.0
"""On a shorter approach the first vehicle may wait further upstream, on any lane that feeds it."""
BRAKING = 4.0
"""Metres a second, each second."""


def is_short_entry(roads: Roads, c: Connection) -> bool:
    """Whether its road starts so near that SUMO keeps vehicles out of sight during red."""
    lane = roads.edges[c.source].lanes[c.lane]
    is_entry = all(x.direction in "tT" for x in roads.incoming[c.source])
    return is_entry and lane.length < STUB + lane.speed**2 / (2 * BRAKING) + lane.speed


class Detectors:
    """Adds each detector to `root` when it is first asked for."""

    def __init__(self, root: ET.Element, roads: Roads) -> None:
        self._root, self._roads = root, roads
        self._names: dict[tuple[str, str], str] = {}

    def loop(self, c: Connection) -> str:
        """The loop whose gaps end the green of this connection's lane."""
        reach = min(LOOP_REACH, LOOP_SECONDS * self.lane(c).speed)
        lanes, start = next(self._stretches(c, reach))
        return self._add("inductionLoop", "lane", lanes[0], pos=f"{start:.2f}")

    def zones(self, c: Connection) -> list[str]:
        """Those that see who waits for this connection's lane. None if none can be trusted to."""
        lane = self.lane(c)
        stretches = list(self._stretches(c, CALL_REACH))
        if (lane.length < STUB and not lane.motor) or is_short_entry(self._roads, c):
            return []
        end = f"{lane.length:.2f}"
        return [
            self._add("laneAreaDetector", "lanes", " ".join(lanes), pos=f"{start:.2f}", endPos=end)
            for lanes, start in stretches
        ]

    def inside(self, lane: str) -> str:
        """The zone that covers a lane inside a junction."""
        edge, _, index = lane.rpartition("_")
        length = self._roads.edges[edge].lanes[int(index)].length
        return self._add("laneAreaDetector", "lane", lane, pos="0", endPos=f"{length:.2f}")

    def lane(self, c: Connection) -> Lane:
        return self._roads.edges[c.source].lanes[c.lane]

    def _stretches(
        self, c: Connection, reach: float, covered: float = 0.0
    ) -> Iterator[tuple[list[str], float]]:
        """Runs of lanes that end with this connection's, and where on the first each starts."""
        lane = self.lane(c)
        covered += max(0.1, lane.length)
        feeding = [
            before
            for before in self._roads.incoming[c.source]
            if before.target_lane == c.lane and before.direction not in "tT"
        ]
        is_plain = len(feeding) == 1 and not feeding[0].signal
        if covered >= reach or not (is_plain or (feeding and covered < STUB)):
            yield [lane.id], max(0.0, covered - reach)
            return
        for before in feeding:
            for lanes, start in self._stretches(before, reach, covered):
                yield [*lanes, lane.id], start

    def _add(self, tag: str, key: str, lanes: str, **place: str) -> str:
        known = tag, f"{lanes} {place}"
        if known not in self._names:
            name = self._names[known] = f"lexmpc.{len(self._names)}"
            values = {"id": name, key: lanes, **place, "friendlyPos": "true", "file": "NUL"}
            ET.SubElement(self._root, tag, values, period="86400")
        return self._names[known]
