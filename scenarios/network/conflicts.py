"""Which of a signal's lights conflict, from the right of way that SUMO's drivers obey."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations

from lexmpc.scenarios.network.model import Paths
from lexmpc.scenarios.network.roads import Connection, Roads, points

WALKING_SPEED, CLEARING_SPEED = 1.0, 8.0
"""Metres a second of the slowest walker, and of the last vehicle through a narrow stretch."""
CYCLING_SPEED = 4.0
LONGEST_NARROWS = 2000.0
"""Metres for which a lane that both directions share is followed."""


def read_paths(roads: Roads, signal: str, count: int, queueing: set[int]) -> tuple[Paths, ...]:
    """The paths of each of a signal's `count` lights. Traffic queues at those in `queueing`."""
    foes: dict[int, set[int]] = defaultdict(set)
    oncoming: dict[int, set[int]] = defaultdict(set)
    for a, b, yields in _meetings(roads, signal):
        for i in _lights(roads, a):
            for j in _lights(roads, b) - {i}:
                foes[i].add(j)
                foes[j].add(i)
        both_drive = _is_motor(roads, a) and _is_motor(roads, b)
        if yields and both_drive and a.direction != "s" and _face(roads, a, b):
            oncoming[a.index] |= {b.index} - {a.index}

    own: dict[int, list[Connection]] = defaultdict(list)
    for c in roads.signalled[signal]:
        own[c.index].append(c)
    narrows = [{lane: s for c in own[i] for lane, s in _narrows(roads, c)} for i in range(count)]
    return tuple(
        Paths(
            used=bool(own[i]),
            motor=any(_is_motor(roads, c) or _is_second_line(roads, c) for c in own[i]),
            speed=max((roads.edges[c.source].lanes[c.lane].speed for c in own[i]), default=0),
            clearing=max((_clearing(roads, c) for c in own[i]), default=0),
            foes=frozenset(foes[i]),
            oncoming=frozenset(oncoming[i]),
            head_on=_head_on(roads, narrows, i),
            feeders=frozenset(
                before.index
                for c in own[i]
                for before in roads.incoming[c.source]
                if i not in queueing and before.signal == signal and _is_motor(roads, c)
            ),
            inside=tuple(part.via_lane for c in own[i] for part in _parts(roads, c) if part.via),
        )
        for i in range(count)
    )


def shares_lane_with(roads: Roads, signal: str) -> str | None:
    """Another signal that sends cars into a lane of this one's from its other end."""

    def has_priority(c: Connection) -> bool:
        program = roads.programs.get(c.signal)
        phases = program.phases if program and c.index >= 0 else ()
        lights = {phase.get("state", "")[c.index : c.index + 1] for phase in phases}
        return {"G", "r"} <= lights and roads.edges[c.target].lanes[c.target_lane].cars

    for c in roads.signalled[signal]:
        for name, _ in _narrows(roads, c):
            for opposite in roads.incoming[roads.edges[name].reverse]:
                if opposite.signal != signal and has_priority(opposite) and has_priority(c):
                    return opposite.signal
    return None


def _narrows(roads: Roads, c: Connection) -> Iterator[tuple[str, float]]:
    """The edges from here on whose lane both directions share, each with the seconds to its end."""
    reached = {c.target: 0.0} if _is_motor(roads, c) else {}
    for name in (frontier := list(reached)):
        edge = roads.edges[name]
        if edge.reverse in roads.edges and reached[name] < LONGEST_NARROWS / CLEARING_SPEED:
            seconds = reached[name] + edge.length / min(CLEARING_SPEED, edge.lanes[-1].speed)
            yield name, math.ceil(seconds)
            for onward in roads.outgoing[name]:
                if onward.target not in reached and onward.target != edge.reverse:
                    reached[onward.target] = seconds
                    frontier.append(onward.target)


def _head_on(roads: Roads, narrows: list[dict[str, float]], light: int) -> dict[int, float]:
    found: dict[int, float] = {}
    for edge, seconds in narrows[light].items():
        for other, edges in enumerate(narrows):
            if other != light and roads.edges[edge].reverse in edges:
                found[other] = max(seconds, found.get(other, 0))
    return found


def _clearing(roads: Roads, c: Connection) -> float:
    for edge in (roads.edges[c.source], roads.edges[c.target]):
        if edge.function == "crossing":
            return math.ceil(edge.length / WALKING_SPEED)
    metres = sum(roads.edges[part.via].length for part in _parts(roads, c) if part.via)
    return math.ceil(metres / CYCLING_SPEED)


def _is_second_line(roads: Roads, c: Connection) -> bool:
    """Whether it is motor traffic's, and starts inside the junction."""
    edge = roads.edges[c.source]
    return edge.function == "internal" and edge.lanes[c.lane].motor


def _meetings(roads: Roads, signal: str) -> Iterator[tuple[Connection, Connection, bool]]:
    """Each two connections whose paths cross or merge, and whether the first gives way."""
    at_node: dict[str, list[Connection]] = defaultdict(list)
    for c in roads.signalled[signal]:
        at_node[roads.edges[c.source].target].append(c)
    for node in at_node.keys() - {""}:
        rules, links = roads.right_of_way.get(node), requests(roads, node)
        if rules is None or len(links) != len(rules.foes):  # Unregulated: any two may meet.
            yield from ((a, b, False) for a, b in permutations(at_node[node], 2))
            continue
        ours = [(i, c) for i, c in enumerate(links) if c.signal == signal and c.index >= 0]
        for (i, a), (j, b) in permutations(ours, 2):
            if rules.foes[i] >> j & 1:
                yield a, b, bool(rules.yields_to[i] >> j & 1)


def requests(roads: Roads, node: str) -> list[Connection]:
    """A node's connections, in the order of its matrices' rows."""
    lanes = roads.right_of_way[node].lanes if node in roads.right_of_way else ()
    return [c for lane in lanes for c in roads.leaving[lane] if _has_request(roads, c)]


def _has_request(roads: Roads, c: Connection) -> bool:
    """On foot, only the step onto a crossing has a row in the matrices."""
    source, target = roads.edges[c.source].function, roads.edges[c.target].function
    return target == "crossing" or "walkingarea" not in (source, target)


def _is_motor(roads: Roads, c: Connection) -> bool:
    return c in roads.outgoing[c.source]


def _face(roads: Roads, a: Connection, b: Connection) -> bool:
    """Whether the two arrive more against each other than at right angles."""
    headings = []
    for c in (a, b):
        *_, (x0, y0), (x1, y1) = (0, 0), (0, 0), *points(roads.edges[c.source].lanes[c.lane].shape)
        headings.append(math.atan2(y1 - y0, x1 - x0))
    return math.cos(headings[0] - headings[1]) < math.cos(math.radians(110))


def _lights(roads: Roads, c: Connection) -> set[int]:
    """Its light, and that of a second stop line on its way or of a crossing's far end."""
    parts = list(_parts(roads, c))
    if roads.edges[c.target].function == "crossing":
        parts += roads.leaving[roads.edges[c.target].lanes[0].id]
    return {part.index for part in parts if part.signal == c.signal and part.index >= 0}


def _parts(roads: Roads, c: Connection) -> Iterator[Connection]:
    """A turn at which drivers wait inside the junction has a second part from there on."""
    yield c
    for onward in roads.leaving[c.via_lane]:
        yield from _parts(roads, onward)
