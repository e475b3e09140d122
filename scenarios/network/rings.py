"""The rings of streets on which queues can come to wait for each other."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Mapping

import numpy as np

from lexmpc.controller.regions import Leg, Ring
from lexmpc.scenarios.network.links import StopLine
from lexmpc.scenarios.network.model import LaneGroup, Movement
from lexmpc.scenarios.network.roads import Roads

LONGEST_RING = 1000.0
"""Metres. A longer one fills so slowly that the places along it give warning."""


def edges_on_rings(roads: Roads) -> set[str]:
    """Those from which traffic can come back without turning round. No others can lock."""
    from scipy import sparse

    place = {name: i for i, name in enumerate(roads.edges)}
    moves = [
        (place[c.source], place[c.target])
        for leaving in roads.outgoing.values()
        for c in leaving
        if c.direction not in "tT"
    ]
    rows, columns = np.array(moves, np.int64).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(moves)), (rows, columns)), shape=(len(place), len(place)))
    _, parts = sparse.csgraph.connected_components(graph, connection="strong")
    sizes = np.bincount(parts)
    return {name for name, i in place.items() if sizes[parts[i]] > 1}


def short_rings(
    roads: Roads,
    stops: Mapping[Movement, StopLine],
    groups: Iterable[LaneGroup],
    following: Mapping[Movement, tuple[str, ...]],
    space: float,
) -> tuple[Ring, ...]:
    """The shortest way round from each street between two signals, once for each way on from it."""
    group_of = {
        movement: group
        for group in groups
        for movement in group.movements
        if stops[movement].connections[0].direction not in "tT"
    }
    by_id = {group.id: group for group in group_of.values()}
    onward = {
        m: [n for z in following[m] if z in by_id for n in by_id[z].movements if n in group_of]
        for m in group_of
    }
    length = {m: sum(roads.edges[e].length for e in g.chain) for m, g in group_of.items()}

    def leg(movement: Movement) -> Leg:
        lanes = len({c.lane for c in stops[movement].connections})
        room = max(1.0, lanes * length[movement] / space)
        return Leg(group_of[movement].id, following[movement], room, movement[1])

    found = {way for m in group_of if (way := _way_round(m, onward, length))}
    return tuple(tuple(map(leg, way)) for way in sorted(found))


def _way_round(
    first: Movement, onward: Mapping[Movement, list[Movement]], length: Mapping[Movement, float]
) -> tuple[Movement, ...]:
    """Dijkstra's search. The way starts with its least movement. Empty if none is short."""
    frontier: list[tuple[float, tuple[Movement, ...]]] = [(length[first], (first,))]
    reached = {first}
    while frontier:
        metres, way = heapq.heappop(frontier)
        if first in onward[way[-1]]:
            start = way.index(min(way))
            return way[start:] + way[:start]
        for movement in onward[way[-1]]:
            if movement not in reached and metres + length[movement] <= LONGEST_RING:
                reached.add(movement)
                heapq.heappush(frontier, (metres + length[movement], (*way, movement)))
    return ()
