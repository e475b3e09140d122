"""Finding where a gridlock began, from who waits for whom at the end of a run.

Following the waits leads to vehicles that wait only for each other, or for nobody. If all of them
have stood for long they are a lock, which closed when the last of them came to a halt.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from lexmpc.results.store.locks import Lock, LockedJunction
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.roads import Roads

STANDING = 240.0
"""Seconds without moving. Longer than any red, and short enough to take in a whole gridlock."""
CREEPING = 1.0
"""The speed from which a vehicle waits for nobody."""
TOUCHING = 5.0
"""Metres to the vehicle or the stop line ahead, within which that is what one waits for."""
ROOM = 2.0
"""A vehicle may be waiting for room beyond a junction that has less than so many of its lengths."""
LEAST_SHARE = 0.05
"""Of the standing vehicles. A lock that holds up fewer did not begin the gridlock."""

_URGENT = 1 << 8
_BLOCKING, _AHEAD, _TO_THE_RIGHT = 4, 2, 1
"""TraCI's bits for a lane change, and for the neighbours to ask about."""

_Graph = Mapping[str, Sequence[str]]


def find_lock(api: Any, network: Network, now: float) -> Lock | None:
    """The earliest lock that stands `now` seconds into the run. A closed gate is none.

    Where every wait leads to traffic that still creeps, it is the head of the most that stand.
    """
    traffic = _Traffic(api, network.roads)
    waits = {name: list(traffic.blockers(name)) for name in traffic.edge}
    standing = {name for name in waits if traffic.waited[name] >= STANDING}
    behind = (network.groups[name] for gate in network.gates.values() for name in gate.groups)
    gates = {edge for group in behind for edge in group.edges}

    def locks(waits: _Graph) -> Iterator[tuple[int, list[str]]]:
        followers = defaultdict(list)
        for name, blockers in waits.items():
            for blocker in blockers:
                followers[blocker].append(name)
        for end in _ends(waits):
            if standing.issuperset(end) and (end[1:] or traffic.edge[end[0]] not in gates):
                yield (
                    len(standing.intersection(_reached(end[0], followers))),
                    _reached(end[0], waits),
                )

    def waited(lock: tuple[int, list[str]]) -> float:
        return min(traffic.waited[name] for name in lock[1])

    large = [lock for lock in locks(waits) if lock[0] >= LEAST_SHARE * len(standing)]
    among_standing = {a: [b for b in waits[a] if b in standing] for a in waits if a in standing}
    first = max(large, key=waited) if large else max(locks(among_standing), default=None)
    return first and traffic.lock(first[1], max(0, round(now - waited(first), 3)), first[0])


class _Traffic:
    """Where each vehicle is, and what it waits for."""

    def __init__(self, api: Any, roads: Roads) -> None:
        self._api, self._roads, vehicle = api, roads, api.vehicle
        self._mesoscopic = api.simulation.getOption("mesosim") == "true"
        self._signal_at = {
            roads.edges[c.source].target: signal
            for signal, connections in roads.signalled.items()
            for c in connections
            if signal not in roads.railway
        }
        self.edge: dict[str, str] = {
            name: edge
            for name in vehicle.getIDList()
            if (edge := vehicle.getRoadID(name)) in roads.edges
        }
        self.waited: dict[str, float] = {name: vehicle.getWaitingTime(name) for name in self.edge}
        self._longest = {
            self.edge[name]: name for name in sorted(self.edge, key=self.waited.__getitem__)
        }
        """By edge: the vehicle that has stood the longest."""
        self._at_junction = defaultdict(list)
        for name in () if self._mesoscopic else self.edge:
            if self._is_inside(name) or self._to_lane_end(name) < TOUCHING:
                self._at_junction[self._junction(name)].append(name)

    def blockers(self, name: str) -> Iterable[str]:
        """The vehicles that it may be waiting for."""
        vehicle = self._api.vehicle
        if self._mesoscopic:  # Vehicles queue by edge, and only the first one knows that it waits.
            onward = vehicle.getRoute(name)[vehicle.getRouteIndex(name) + 1 :][:1]
            is_first = self._longest[self.edge[name]] == name
            found = [self._longest.get(e, "") for e in (onward if is_first else [self.edge[name]])]
        elif vehicle.getSpeed(name) > CREEPING:
            found = []
        else:
            found = self._ahead(name) or self._beside(name) or self._crossing(name)
        return [other for other in found if other in self.edge and other != name]

    def lock(self, vehicles: Sequence[str], time: float, held: int) -> Lock:
        junctions = list(dict.fromkeys(map(self._junction, vehicles)))
        edges = list(dict.fromkeys(self.edge[x] for x in vehicles if not self._is_inside(x)))
        is_ring = len(junctions) > 1
        named = edges if is_ring else self._streets_at(junctions[0])
        nodes = self._roads.nodes
        return Lock(
            time_s=time,
            kind="ring" if is_ring else "junction",
            junctions=[
                LockedJunction(id=j, x=nodes[j][0], y=nodes[j][1], signal=self._signal_at.get(j))
                for j in list(filter(self._is_crossing, junctions)) or junctions
            ],
            edges=edges,
            streets=list(filter(None, dict.fromkeys(map(self._api.edge.getStreetName, named)))),
            vehicles=held,
        )

    def _ahead(self, name: str) -> list[str]:
        """The next vehicle, if it is close. Drivers enter a junction only with room beyond it."""
        vehicle, lanes = self._api.vehicle, self._api.lane
        leader, gap = vehicle.getLeader(name, TOUCHING) or ("", 0)
        if leader and gap < TOUCHING:
            return [leader]
        if not self._is_inside(name) and self._to_lane_end(name) >= TOUCHING:
            return []
        needed = ROOM * (vehicle.getLength(name) + vehicle.getMinGap(name))
        for lane, _, _, _, via, *_ in vehicle.getNextLinks(name):
            if crossing := via and lanes.getLastStepVehicleIDs(via):
                return [crossing[0]]
            for last in lanes.getLastStepVehicleIDs(lane)[:1]:
                return [last] * (vehicle.getLanePosition(last) - vehicle.getLength(last) < needed)
            if (needed := needed - lanes.getLength(lane)) < 0:
                break
        return []

    def _beside(self, name: str) -> list[str]:
        """Those who keep it from a lane change that its route needs."""
        vehicle = self._api.vehicle
        return [
            other
            for direction, side in ((1, 0), (-1, _TO_THE_RIGHT))
            if vehicle.getLaneChangeState(name, direction)[0] & _URGENT
            for place in (0, _AHEAD)
            for other, _ in vehicle.getNeighbors(name, _BLOCKING | place | side)
        ]

    def _crossing(self, name: str) -> list[str]:
        """Those in the junction; with none there and no signal, those whom it may give way to."""
        junction = self._junction(name)
        if name not in self._at_junction[junction]:  # It holds back for whoever is in sight.
            leader, _ = self._api.vehicle.getLeader(name, 10 * TOUCHING) or ("", 0)
            return [leader]
        others = [other for other in self._at_junction[junction] if other != name]
        inside = list(filter(self._is_inside, others))
        return inside if inside or junction in self._signal_at else others

    def _is_inside(self, name: str) -> bool:
        return bool(self._roads.edges[self.edge[name]].function)

    def _to_lane_end(self, name: str) -> float:
        position: float = self._api.vehicle.getLanePosition(name)
        return self._roads.edges[self.edge[name]].length - position

    def _junction(self, name: str) -> str:
        """The one that the vehicle is in, or comes to next."""
        edge = self._roads.edges[self.edge[name]]
        return edge.id[1:].rpartition("_")[0] if edge.function else edge.target

    def _streets_at(self, junction: str) -> list[str]:
        return [e.id for e in self._roads.edges.values() if junction in (e.source, e.target)]

    def _is_crossing(self, junction: str) -> bool:
        """Otherwise one road only widens or bends there."""
        streets = (self._roads.edges[name] for name in self._streets_at(junction))
        ends = {end for street in streets for end in (street.source, street.target)}
        return len(ends) > 3 or junction in self._signal_at


def _ends(waits: _Graph) -> list[list[str]]:
    """The sets of vehicles that wait for each other and for no other."""
    from scipy.sparse import coo_array, csgraph

    number = {name: i for i, name in enumerate(waits)}
    pairs = [(number[a], number[b]) for a, blockers in waits.items() for b in (a, *blockers)]
    if not pairs:
        return []
    graph = coo_array(([1] * len(pairs), ([a for a, _ in pairs], [b for _, b in pairs])))
    part = csgraph.connected_components(graph, connection="strong")[1]
    waiting = {part[a] for a, b in pairs if part[a] != part[b]}
    ends = defaultdict(list)
    for name, i in number.items():
        if part[i] not in waiting:
            ends[part[i]].append(name)
    return list(ends.values())


def _reached(start: str, onward: _Graph) -> list[str]:
    """Depth first, so that a ring comes in its order."""
    found, pending = dict[str, None](), [start]
    while pending:
        if (name := pending.pop()) not in found:
            found[name] = None
            pending += onward.get(name, ())
    return list(found)
