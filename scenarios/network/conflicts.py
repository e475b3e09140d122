"""Which of a signal's lights conflict, from the right of way that SUMO's drivers obey."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations

from lexmpc.scenarios.network.model import Paths
from lexmpc.scenarios.network.roads import Connection, Roads, points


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
    return tuple(
        Paths(
            motor=any(_is_motor(roads, c) for c in own[i]),
            foes=frozenset(foes[i]),
            oncoming=frozenset(oncoming[i]),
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


def _meetings(roads: Roads, signal: str) -> Iterator[tuple[Connection, Connection, bool]]:
    """Each two connections whose paths cross or merge, and whether the first gives way."""
    at_node: dict[str, list[Connection]] = defaultdict(list)
    for c in roads.signalled[signal]:
        at_node[roads.edges[c.source].target].append(c)
    for node in at_node.keys() - {""}:
        rules = roads.right_of_way.get(node)
        links = [
            c
            for lane in (rules.lanes if rules else ())
            for c in roads.leaving[lane]
            if _has_request(roads, c)
        ]
        if rules is None or len(links) != len(rules.foes):  # Unregulated: any two may meet.
            yield from ((a, b, False) for a, b in permutations(at_node[node], 2))
            continue
        ours = [(i, c) for i, c in enumerate(links) if c.signal == signal and c.index >= 0]
        for (i, a), (j, b) in permutations(ours, 2):
            if rules.foes[i] >> j & 1:
                yield a, b, bool(rules.yields_to[i] >> j & 1)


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
