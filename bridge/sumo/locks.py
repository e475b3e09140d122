"""Finding where a gridlock began, from who waits for whom at the end of a run.

A lane with standing vehicles waits for whatever holds up the first of them. Following the waits
leads to lanes that wait only for each other, or for nothing that stands: a lock. It closed when the
last of their first vehicles came to a halt.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from lexmpc.results.store.locks import Lock, LockedJunction
from lexmpc.scenarios.network.model import Network

STANDING = 240.0
"""Seconds without moving. Longer than any red, and short enough to take in a whole gridlock."""
TOUCHING = 5.0
"""Metres to the vehicle ahead, within which it is what one waits for."""
ROOM = 2.0
"""A vehicle may be waiting for room beyond a junction that has less than so many of its lengths."""
LEAST_SHARE = 0.1
"""Of the vehicles behind the largest lock. One that holds up fewer did not begin the gridlock."""


@dataclass
class _Queue:
    """The standing vehicles of one lane, or of one edge in a mesoscopic run."""

    edge: str
    vehicles: list[str]
    """From the back to the front."""

    @property
    def first(self) -> str:
        return self.vehicles[-1]


def find_lock(api: Any, network: Network, now: float) -> Lock | None:
    """The earliest of the locks that stand `now` seconds into the run. A closed gate is none."""
    waits = _Waits(api, network)
    behind = (network.groups[name] for gate in network.gates.values() for name in gate.groups)
    gates = {edge for group in behind for edge in group.edges}
    locks = [
        waits.lock(lanes, now)
        for lanes in waits.ends()
        if len(lanes) > 1 or waits.queues[lanes[0]].edge not in gates
    ]
    most = max((lock.vehicles for lock in locks), default=0)
    large = [lock for lock in locks if lock.vehicles >= LEAST_SHARE * most]
    return min(large, key=lambda lock: lock.time_s, default=None)


class _Waits:
    def __init__(self, api: Any, network: Network) -> None:
        self._api, self._roads = api, network.roads
        self._mesoscopic = api.simulation.getOption("mesosim") == "true"
        edges, vehicle = self._roads.edges, api.vehicle
        self._signal_at = {
            edges[c.source].target: signal
            for signal, connections in self._roads.signalled.items()
            for c in connections
            if signal not in self._roads.railway
        }
        self.queues: dict[str, _Queue] = {}
        self._lane_of: dict[str, str] = {}
        standing = [
            name for name in vehicle.getIDList() if vehicle.getWaitingTime(name) >= STANDING
        ]
        for name in sorted(standing, key=vehicle.getLanePosition):
            if (edge := vehicle.getRoadID(name)) in edges:
                self._lane_of[name] = lane = edge if self._mesoscopic else vehicle.getLaneID(name)
                self.queues.setdefault(lane, _Queue(edge, [])).vehicles.append(name)
        self._at_junction = defaultdict(list)
        for lane in self.queues:
            self._at_junction[self._junction(lane)].append(lane)
        self._for = {lane: set(self._blockers(lane)) - {lane} for lane in self.queues}
        self._behind = defaultdict(list)
        for lane, blockers in self._for.items():
            for blocker in blockers:
                self._behind[blocker].append(lane)

    def ends(self) -> list[list[str]]:
        """The sets of lanes that wait for each other and for no other."""
        from scipy.sparse import coo_array, csgraph

        number = {lane: i for i, lane in enumerate(self.queues)}
        pairs = [(number[a], number[b]) for a, own in self._for.items() for b in (a, *own)]
        if not pairs:
            return []
        graph = coo_array(([1] * len(pairs), tuple(zip(*pairs, strict=True))))
        part = csgraph.connected_components(graph, connection="strong")[1]
        waiting = {part[a] for a, b in pairs if part[a] != part[b]}
        ends = defaultdict(list)
        for lane, i in number.items():
            if part[i] not in waiting:
                ends[part[i]].append(lane)
        return list(ends.values())

    def lock(self, lanes: list[str], now: float) -> Lock:
        edges, nodes = self._roads.edges, self._roads.nodes
        lanes = _reached(min(lanes), {lane: sorted(self._for[lane]) for lane in lanes})
        junctions = list(dict.fromkeys(map(self._junction, lanes)))
        own = list(dict.fromkeys(self.queues[x].edge for x in lanes if not self._is_inside(x)))
        if len(junctions) > 1:
            named = own
            junctions = list(filter(self._is_crossing, junctions)) or junctions
        else:
            named = [
                name for name, edge in edges.items() if junctions[0] in (edge.source, edge.target)
            ]
        waited = min(self._api.vehicle.getWaitingTime(self.queues[lane].first) for lane in lanes)
        held = _reached(lanes[0], self._behind)
        return Lock(
            time_s=max(0, round(now - waited, 3)),
            kind="ring" if len(junctions) > 1 else "junction",
            junctions=[
                LockedJunction(id=j, x=nodes[j][0], y=nodes[j][1], signal=self._signal_at.get(j))
                for j in junctions
            ],
            edges=own,
            streets=list(filter(None, dict.fromkeys(map(self._api.edge.getStreetName, named)))),
            vehicles=sum(len(self.queues[lane].vehicles) for lane in held),
        )

    def _blockers(self, lane: str) -> Iterator[str]:
        """The lanes that the first vehicle of `lane` may be waiting for."""
        vehicle, queue = self._api.vehicle, self.queues[lane]
        if self._mesoscopic:
            onward = vehicle.getRoute(queue.first)[vehicle.getRouteIndex(queue.first) + 1 :][:1]
            yield from self.queues.keys() & onward
            return
        leader, gap = vehicle.getLeader(queue.first, TOUCHING) or ("", 0)
        links = vehicle.getNextLinks(queue.first)
        here = self._at_junction[self._junction(lane)]
        if leader in self._lane_of and gap < TOUCHING:
            yield self._lane_of[leader]
        elif full := self._full_lane_ahead(queue.first, [link[0] for link in links]):
            yield full
        elif not links and not self._is_inside(lane):  # It must change lanes to go on.
            yield from (other for other in here if self.queues[other].edge == queue.edge)
        elif inside := [other for other in here if self._is_inside(other) and other != lane]:
            yield from inside
        elif self._junction(lane) not in self._signal_at:
            yield from here  # It gives way.

    def _full_lane_ahead(self, name: str, ahead: list[str]) -> str | None:
        """Drivers enter a junction only if there is room for them beyond it."""
        vehicle = self._api.vehicle
        needed = ROOM * (vehicle.getLength(name) + vehicle.getMinGap(name))
        for lane in ahead:
            if queue := self.queues.get(lane):
                last = queue.vehicles[0]
                room = vehicle.getLanePosition(last) - vehicle.getLength(last)
                return lane if room < needed else None
            if (needed := needed - self._api.lane.getLength(lane)) < 0:
                break
        return None

    def _is_inside(self, lane: str) -> bool:
        return bool(self._roads.edges[self.queues[lane].edge].function)

    def _junction(self, lane: str) -> str:
        """The one that the lane ends at, or lies in."""
        edge = self.queues[lane].edge
        return (
            edge[1:].rpartition("_")[0] if self._is_inside(lane) else self._roads.edges[edge].target
        )

    def _is_crossing(self, junction: str) -> bool:
        """Otherwise one road only widens or bends there."""
        edges = self._roads.edges.values()
        ends = {
            end for e in edges if junction in (e.source, e.target) for end in (e.source, e.target)
        }
        return len(ends) > 3 or junction in self._signal_at


def _reached(start: str, onward: dict[str, list[str]]) -> list[str]:
    """Depth first, so that a ring comes in its order."""
    found, pending = dict[str, None](), [start]
    while pending:
        if (lane := pending.pop()) not in found:
            found[lane] = None
            pending += onward.get(lane, ())
    return list(found)
