"""Finding the lane groups: those that wait at a signal, and those that leave the network."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile

from lexmpc.scenarios.network.model import LaneGroup, Movement
from lexmpc.scenarios.network.roads import Connection, Edge, Point, Roads, points

MAX_CHAIN = 500.0
"""How far upstream of its stop line a link reaches, in metres."""
SIDE_REACH = 100.0
"""Side roads that join within this distance of the stop line add to a link's storage."""
INNER_EDGE = 40.0
"""A shorter edge between two nodes of one signal is part of its junction."""


@dataclass(frozen=True)
class StopLine:
    """How a signal controls one movement."""

    signal: str
    connections: tuple[Connection, ...]
    phases: tuple[int, ...]


def queueing_connections(roads: Roads, signal: str) -> dict[Movement, list[Connection]]:
    """The signal's movements at which motor traffic queues.

    Where cars and a bus lane make the same movement, the cars' lanes stand for it.
    """
    movements: dict[Movement, list[Connection]] = defaultdict(list)
    for c in roads.signalled[signal]:
        edge = roads.edges[c.source]
        feeding = [x for x in roads.incoming[c.source] if x.direction not in "tT"]
        inner = edge.length < INNER_EDGE and feeding and all(x.signal == signal for x in feeding)
        if c in roads.outgoing[c.source] and not inner:
            movements[c.source, c.target].append(c)
    return {
        movement: [c for c in found if roads.edges[c.source].lanes[c.lane].cars] or found
        for movement, found in movements.items()
    }


def approach_groups(
    roads: Roads, stops: Mapping[Movement, StopLine], vehicle_space: float
) -> list[LaneGroup]:
    """A group for each set of an edge's movements that share lanes and phases."""
    by_edge: dict[str, list[Movement]] = defaultdict(list)
    for movement in stops:
        by_edge[movement[0]].append(movement)
    chains = {edge: main_road(roads, stops, edge) for edge in by_edge}
    reached = {
        edge: leading_in(roads, stops, chain, SIDE_REACH) for edge, (chain, _) in chains.items()
    }
    users = Counter(edge for edges in reached.values() for edge in edges)

    groups = []
    for name, movements in by_edge.items():
        edge, (chain, source) = roads.edges[name], chains[name]
        watched = leading_in(roads, stops, chain, MAX_CHAIN)
        inside = {
            c.via
            for upstream in watched
            for c in roads.outgoing[upstream]
            if c.via and c.target in watched and (c.source, c.target) not in stops
        }
        room = sum(_room(roads.edges[e]) / users[e] for e in sorted(reached[name]) if e != name)
        parts = _partition(movements, stops)
        bay = _bay_length(roads, chain) if len(parts) > 1 else None
        lanes = [{c.lane for m in part for c in stops[m].connections} for part in parts]
        sharing = Counter(lane for used in lanes for lane in used)
        for part, used, label in zip(parts, lanes, _labels(name, parts, stops), strict=True):
            own = sum(1 / sharing[lane] for lane in used)
            is_turn = all(c.direction != "s" for m in part for c in stops[m].connections)
            in_bay = max(1.0, own * bay / vehicle_space) if bay and is_turn else None
            groups.append(
                LaneGroup(
                    id=label,
                    source=source or f"in:{name}",
                    target=stops[part[0]].signal,
                    chain=chain,
                    edges=frozenset(watched | inside),
                    lanes=len(used),
                    storage=max(1.0, own * (edge.length + room / len(sharing)) / vehicle_space),
                    travel_time=_travel_time(roads, chain),
                    shape=course(roads, chain, sorted(used)[len(used) // 2]),
                    movements=tuple(part),
                    signal=stops[part[0]].signal,
                    indices=tuple(sorted({c.index for m in part for c in stops[m].connections})),
                    phases=stops[part[0]].phases,
                    from_fringe=_is_from_fringe(roads, chain),
                    bay_storage=in_bay,
                )
            )
    return groups


def exit_group(
    roads: Roads, junction: str, first: str, taken: set[str], vehicle_space: float
) -> LaneGroup:
    """The link for traffic that leaves `junction` by the edge `first` and meets no link of its.

    If that edge is `taken` by other links, this one is for trips that end or turn off on it.
    """
    chain = [first]
    while first not in taken and sum(roads.edges[e].length for e in chain) < MAX_CHAIN:
        onward = _onward(roads, chain[-1])
        if len(onward) != 1 or onward & taken or onward & set(chain):
            break
        chain += onward
    lanes = roads.edges[first].traffic_lanes
    middle = roads.edges[first].lanes.index(lanes[len(lanes) // 2])
    return LaneGroup(
        id=f"{first}/out" if first in taken else first,
        source=junction,
        target=f"out:{first}",
        chain=tuple(chain),
        edges=frozenset(chain),
        lanes=len(lanes),
        storage=max(1.0, sum(_room(roads.edges[e]) for e in chain) / vehicle_space),
        travel_time=_travel_time(roads, tuple(chain)),
        shape=() if first in taken else course(roads, tuple(chain), middle, at=0),
    )


def main_road(
    roads: Roads, stops: Mapping[Movement, StopLine], last: str
) -> tuple[tuple[str, ...], str]:
    """The main road that leads to an approach, and the signal it starts at, if any."""
    chain, length = [last], roads.edges[last].length
    while True:
        entering = roads.incoming[chain[0]]
        for c in entering:
            if (c.source, c.target) in stops:
                return tuple(chain), stops[c.source, c.target].signal
        options = [c for c in entering if c.direction not in "tT" and c.source not in chain]
        if not options or length >= MAX_CHAIN:
            return tuple(chain), ""
        main = max(options, key=lambda c: _rank(roads.edges[c.source], c))
        chain.insert(0, main.source)
        length += roads.edges[main.source].length


def _bay_length(roads: Roads, chain: tuple[str, ...]) -> float | None:
    """How far before its stop line the road has widened, if it has."""
    edges = [roads.edges[name] for name in reversed(chain)]
    wide = list(takewhile(lambda e: len(e.traffic_lanes) >= len(edges[0].traffic_lanes), edges))
    return sum(edge.length for edge in wide) if len(wide) < len(edges) else None


def _is_from_fringe(roads: Roads, chain: tuple[str, ...]) -> bool:
    fed = any(c.direction not in "tT" for c in roads.incoming[chain[0]])
    return not fed and all(len(_onward(roads, edge)) == 1 for edge in chain[:-1])


def _onward(roads: Roads, edge: str) -> set[str]:
    return {c.target for c in roads.outgoing[edge] if c.direction not in "tT"}


def _rank(edge: Edge, connection: Connection) -> tuple[bool, bool, int, int]:
    return (
        connection.state == "M",
        connection.direction == "s",
        edge.priority,
        len(edge.traffic_lanes),
    )


def leading_in(
    roads: Roads, stops: Mapping[Movement, StopLine], chain: tuple[str, ...], reach: float
) -> set[str]:
    """The chain, and the edges that lead to its end within `reach` and past no signal."""
    found, frontier = {chain[-1]}, [(chain[-1], roads.edges[chain[-1]].length)]
    for edge, distance in frontier:
        for c in roads.incoming[edge] if distance < reach else ():
            if c.direction not in "tT" and (c.source, edge) not in stops and c.source not in found:
                found.add(c.source)
                frontier.append((c.source, distance + roads.edges[c.source].length))
    return found.union(chain)


def _partition(
    movements: list[Movement], stops: Mapping[Movement, StopLine]
) -> list[list[Movement]]:
    def together(a: Movement, b: Movement) -> bool:
        shared = {c.lane for c in stops[a].connections} & {c.lane for c in stops[b].connections}
        return bool(shared) and stops[a].phases == stops[b].phases

    parts: list[list[Movement]] = []
    for movement in movements:
        joined = [part for part in parts if any(together(movement, other) for other in part)]
        parts = [part for part in parts if part not in joined]
        parts.append([*(other for part in joined for other in part), movement])
    return parts


def _labels(
    edge: str, parts: list[list[Movement]], stops: Mapping[Movement, StopLine]
) -> list[str]:
    """The edge's id, followed by the group's directions if the edge has several groups."""
    if len(parts) == 1:
        return [edge]
    turns = ["".join(stops[m].connections[0].direction for m in part) for part in parts]
    return [
        f"{edge}/{turn}{i + 1 if turns.count(turn) > 1 else ''}" for i, turn in enumerate(turns)
    ]


def _room(edge: Edge) -> float:
    return edge.length * len(edge.traffic_lanes)


def _travel_time(roads: Roads, chain: tuple[str, ...]) -> float:
    edges = [roads.edges[name] for name in chain]
    return sum(edge.length / max(0.1, *(lane.speed for lane in edge.lanes)) for edge in edges)


def course(roads: Roads, chain: tuple[str, ...], lane: int, at: int = -1) -> tuple[Point, ...]:
    """The chain's course along `lane` of its edge `at`, and the nearest lane of the others."""
    shape = []
    for name in chain:
        lanes = roads.edges[name].lanes
        shape += points(lanes[lane if name == chain[at] else min(lane, len(lanes) - 1)].shape)
    return tuple(shape)
