"""The approaches and movements of every signal, as a traffic engineer tabulates them.

They follow from the network alone, so they are the same under every strategy and cycle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lexmpc.scenarios.network import links
from lexmpc.scenarios.network.model import Movement
from lexmpc.scenarios.network.roads import Connection, Point, Roads

BEARING_OVER = 30.0
"""The metres before the stop line that give an approach its direction."""

_DIRECTIONS = ("east", "north", "west", "south")
_TURNS = {"l": "left", "L": "half left", "s": "through", "R": "half right", "r": "right"}
_U_TURN = "U-turn"


@dataclass(frozen=True, eq=False)
class Approach:
    """The main road to a stop line, from the signal before it, with the side roads near its end."""

    id: str
    """The edge that ends at the stop line."""
    signal: str
    street: str
    direction: str
    """Of travel, such as `northbound`."""
    edges: Mapping[str, float]
    """Each with the metres from its start to the stop line, the nearest first."""
    shape: tuple[Point, ...]


@dataclass(frozen=True, eq=False)
class Turn:
    """A movement: from an approach to the edge on which it leaves the junction."""

    approach: Approach
    to: str
    to_street: str
    kind: str
    lights: tuple[int, ...]
    """Those at its stop line. There are none if it passes the signal freely."""


class Leg(NamedTuple):
    """Where a route meets a signal, as indices of its edges."""

    turn: Turn
    first: int
    """The first on the approach."""
    last: int
    """The one that ends at the stop line."""
    beyond: int
    """The first past the junction."""
    again: bool
    """It comes straight from another stop line of the same signal."""


class Approaches:
    def __init__(self, roads: Roads) -> None:
        self._roads = roads
        stops = {
            movement: links.StopLine(signal, tuple(found), ())
            for signal in sorted(roads.signalled.keys() - roads.railway)
            for movement, found in links.queueing_connections(roads, signal).items()
        }
        signals = {edge: stop.signal for (edge, _), stop in stops.items()}
        # A free turn beside a signal also ends the next signal's approach.
        ends = {
            (edge, c.target): links.StopLine(signal, (), ())
            for edge, signal in signals.items()
            for c in roads.outgoing[edge]
        }
        self._inner = {
            c.source
            for signal in set(signals.values())
            for c in roads.signalled[signal]
            if c.source not in signals and roads.outgoing[c.source]
        }
        self.approaches = [self._approach(edge, signal, ends) for edge, signal in signals.items()]
        self._turns = {
            (turn.approach.id, turn.to): turn
            for approach in self.approaches
            for turn in self._turns_of(approach, stops)
        }
        self._by_edge = {approach.id: approach for approach in self.approaches}
        self.turns = list(self._turns.values())

    def legs(self, route: Sequence[str]) -> Iterator[Leg]:
        """The signals that a route passes, in its order."""
        free, signal = 0, ""
        for last, edge in enumerate(route[:-1]):
            if approach := self._by_edge.get(edge):
                first, beyond = last, last + 1
                while first > free and route[first - 1] in approach.edges:
                    first -= 1
                while beyond < len(route) - 1 and route[beyond] in self._inner:
                    beyond += 1
                if turn := self._turns.get((edge, route[beyond])):
                    yield Leg(turn, first, last, beyond, (first, approach.signal) == (free, signal))
                free, signal = beyond, approach.signal

    def _approach(
        self, edge: str, signal: str, ends: Mapping[Movement, links.StopLine]
    ) -> Approach:
        roads = self._roads
        chain, _ = links.main_road(roads, ends, edge)
        inside = links.leading_in(roads, ends, chain, links.SIDE_REACH) - self._inner
        chain = tuple(name for name in chain if name in inside)
        metres, frontier = {edge: roads.edges[edge].length}, [edge]
        for onto in frontier:
            for c in roads.incoming[onto]:
                if c.source in inside and c.source not in metres:
                    across = roads.edges[c.via].length if c.via in roads.edges else 0.0
                    metres[c.source] = metres[onto] + across + roads.edges[c.source].length
                    frontier.append(c.source)
        shape = links.course(roads, chain, roads.outgoing[edge][0].lane)
        return Approach(
            id=edge,
            signal=signal,
            street=next(filter(None, (roads.edges[e].street for e in reversed(chain))), ""),
            direction=_direction(shape),
            edges=dict(sorted(metres.items(), key=lambda item: item[1])),
            shape=shape,
        )

    def _turns_of(self, approach: Approach, stops: Mapping[Movement, links.StopLine]) -> list[Turn]:
        """From left to right. Of several ways through the junction, the one by fewest edges."""
        ways: dict[str, list[Connection]] = {}
        frontier = [[c] for c in self._roads.outgoing[approach.id]]
        for way in frontier:
            if (onto := way[-1].target) not in ways:
                ways[onto] = way
                if onto in self._inner:
                    frontier += [[*way, c] for c in self._roads.outgoing[onto]]
        turns = []
        for to, way in ways.items():
            if to not in self._inner:
                stop = stops.get((approach.id, way[0].target))
                lights = tuple(c.index for c in stop.connections) if stop else ()
                turns.append(Turn(approach, to, self._roads.edges[to].street, _kind(way), lights))
        order = [_U_TURN, *_TURNS.values()]
        return sorted(turns, key=lambda turn: order.index(turn.kind))


def position_of(roads: Roads, approaches: Sequence[Approach]) -> Point:
    """The middle of the nodes at which these approaches end."""
    nodes = {roads.nodes[roads.edges[approach.id].target] for approach in approaches}
    return sum(x for x, _ in nodes) / len(nodes), sum(y for _, y in nodes) / len(nodes)


def _kind(way: Sequence[Connection]) -> str:
    """What the turns at each node of a junction add up to, in eighths of a circle."""
    if any(c.direction in "tT" for c in way):
        return _U_TURN
    letters = list(_TURNS)
    turned = sum(letters.index(c.direction) - 2 for c in way if c.direction in letters)
    return _U_TURN if abs(turned) > 3 else _TURNS[letters[max(-2, min(2, turned)) + 2]]


def _direction(shape: Sequence[Point]) -> str:
    if len(set(shape)) < 2:
        return ""
    end = shape[-1]
    start = next((p for p in reversed(shape) if math.dist(p, end) >= BEARING_OVER), shape[0])
    angle = math.atan2(end[1] - start[1], end[0] - start[0])
    return f"{_DIRECTIONS[round(2 * angle / math.pi) % 4]}bound"
