"""What each signal's cameras overlook: its movements, and the lanes that lead to them."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lexmpc.controller.interface import Movement
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.roads import Connection
from lexmpc.scenarios.network.rounds import GO

WALKING_SPEED, CYCLING_SPEED = 1.3, 5.0
SIDE_ROAD = -1
"""In place of a lane, for a road that must give way before it reaches the signal's approach."""
EXIT_REACH = 40.0
"""An exit is followed over further edges until it is this long, in metres."""


class Stretch(NamedTuple):
    """A lane of SUMO's that leads to a stop line."""

    id: str
    start: float
    """Metres from its start to the stop line."""
    lane: int
    """The lane at the stop line that it runs into."""


class Way(NamedTuple):
    """A movement, and the vehicle classes that may take it. None are all."""

    movement: int
    classes: frozenset[str] | None
    is_reserved: bool


@dataclass
class View:
    movements: list[Movement] = field(default_factory=list)
    lights: list[frozenset[int]] = field(default_factory=list)
    """By movement: its places in the signal's state."""
    stretches: list[Stretch] = field(default_factory=list)
    edges: set[str] = field(default_factory=set)
    """Those of the stretches."""
    ways: dict[tuple[str, str], list[Way]] = field(default_factory=lambda: defaultdict(list))
    """By the edges before and after the stop line."""
    second_lines: dict[str, int] = field(default_factory=dict)
    """The movement of each lane inside the junction that ends at a light."""
    entries: dict[str, float] = field(default_factory=dict)
    """The edges of the stretches that no road leads into, with the metres from their start."""
    kerbs: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    """By the walking area at a crossing's end: the movement of each crossing from there."""
    pavements: dict[tuple[str, str], tuple[float, bool, dict[str, int]]] = field(
        default_factory=dict
    )
    """By edge and the kerb that it meets: its length, whether they meet at its end, and the
    crossing that leads towards each other edge."""
    exits: list[tuple[tuple[str, ...], float]] = field(default_factory=list)
    """Each lane that leaves the junction with those that continue it, and their length."""
    exits_of: list[tuple[int, ...]] = field(default_factory=list)
    """By movement: the exit of each of its lanes."""
    insides: list[tuple[str, ...]] = field(default_factory=list)
    """By movement: its lanes inside the junction."""
    connections: list[list[Connection]] = field(default_factory=list)
    """By movement."""
    numbers: dict[str, int] = field(default_factory=dict)
    """Of SUMO's lanes at the stop lines."""


class Surveyor:
    """Follows SUMO's own lanes, so it also knows those of cyclists and trams.

    A view ends at the stop lines of the controlled signals, and of the `other_signals`.
    """

    def __init__(self, api: Any, network: Network, other_signals: Iterable[str] = ()) -> None:
        self._lane, self._network = api.lane, network
        self._edge_of = {x.id: edge for edge in network.roads.edges.values() for x in edge.lanes}
        self._lanes = {x.id: x for edge in network.roads.edges.values() for x in edge.lanes}
        signals = [*network.signals, *other_signals]
        self._stops = {self._ends(c) for name in signals for c in network.roads.signalled[name]}
        self._groups = {m: group for group in network.groups.values() for m in group.movements}
        self._onward: dict[str, list[Any]] = {}
        self._before: dict[str, list[tuple[str, bool, bool]]] = defaultdict(list)
        """Each lane that leads into a lane, whether as the main road, and over a stop line."""
        for name in set(api.lane.getIDList()) & self._lanes.keys():
            self._onward[name] = api.lane.getLinks(name)
            for target, _, _, _, via, state, direction, _ in self._onward[name]:
                if direction not in "tT" or (name, target) in self._stops or name.startswith(":"):
                    main = direction == "s" or state == "M"
                    self._before[via or target].append((name, main, (name, target) in self._stops))

    def view(self, signal: str, greens: Sequence[str], sight: float, in_view: float) -> View:
        """As far as `sight`, of which a strategy is shown `in_view`. `greens` are the phases."""
        view, network = View(), self._network
        grouped: dict[tuple[Any, ...], list[Connection]] = defaultdict(list)
        for c in network.roads.signalled[signal]:
            lights = "".join(green[c.index] for green in greens)
            source = self._lanes[self._ends(c)[0]]
            if source.id in self._onward:
                grouped[c.source, c.target, lights, source.cars].append(c)
        # Where a lane forks, it runs into the branch that goes straight on.
        found = sorted(
            (c for same in grouped.values() for c in same), key=lambda c: c.direction != "s"
        )
        numbers = {lane: i for i, lane in enumerate(dict.fromkeys(self._ends(c)[0] for c in found))}
        view.numbers, view.connections = numbers, list(grouped.values())
        view.stretches = list(self.upstream(numbers, sight))
        view.edges = {self._edge_of[stretch.id].id for stretch in view.stretches}
        reach: dict[int, float] = defaultdict(float)
        for stretch in view.stretches:
            reach[stretch.lane] = max(reach[stretch.lane], stretch.start)
        fed = {self._edge_of[x.id].id for x in view.stretches if self._before[x.id]}
        view.entries = {
            edge: stretch.start
            for stretch in view.stretches
            if (edge := self._edge_of[stretch.id].id) not in fed
        }

        view.lights = [frozenset(c.index for c in same) for same in view.connections]
        for (source, target, lights, cars), same in grouped.items():
            number, own = len(view.movements), [self._ends(c)[0] for c in same]
            group = self._groups.get((source, target))
            on_foot = network.roads.edges[source].function in ("walkingarea", "crossing")
            beside = [numbers[x.id] for x in network.roads.edges[source].lanes if x.id in numbers]
            mine, longest = max(reach[numbers[x]] for x in own), max(reach[i] for i in beside)
            allowed = [frozenset(self._lane.getAllowed(lane)) for lane in own]
            by_cycle = all("bicycle" in classes for classes in allowed) and not any(
                self._lanes[x].motor for x in own
            )
            top = WALKING_SPEED if on_foot else CYCLING_SPEED if by_cycle else math.inf
            free = min(top, max(0.1, *(self._lanes[x].speed for x in own)))
            inside = [self._lanes[c.via_lane].speed for c in same if c.via_lane in self._lanes]
            is_counted = group and any(c.index in group.indices for c in same)
            view.movements.append(
                Movement(
                    link=group.id if group and is_counted else None,
                    lanes=tuple(sorted({numbers[lane] for lane in own})),
                    phases=frozenset(p for p, light in enumerate(lights) if light in GO),
                    yielding=frozenset(p for p, light in enumerate(lights) if light in "gso"),
                    on_foot=on_foot,
                    by_cycle=by_cycle,
                    free_speed=free,
                    turn_speed=min(free, max([0.1, *inside]) if inside else free),
                    in_view=min(longest, in_view),
                    bay=mine if mine < min(longest, sight) else math.inf,
                    exit=target,
                    oncoming=self._oncoming(signal, view.lights, number),
                )
            )
            into = dict(map(self._ends, same))
            view.exits_of.append(
                tuple(self._exit(view, into[x]) for x in sorted(into, key=numbers.__getitem__))
            )
            view.insides.append(tuple(x for c in same for x in self._inside(c.via_lane)))
            if network.roads.edges[source].function == "crossing":  # Its far end has its own light.
                view.kerbs[target][source] = number
            elif on_foot:
                for lane in [*own, *(link[0] for link in self._onward.get(f"{target}_0", ()))]:
                    view.kerbs[self._edge_of[lane].id].setdefault(target, number)
            elif network.roads.edges[source].function == "internal":
                view.second_lines |= dict.fromkeys(own, number)
            else:
                classes = frozenset().union(*allowed) if all(allowed) else None
                view.ways[source, target].append(Way(number, classes, not cars))
        self._add_pavements(view)
        return view

    def _oncoming(self, signal: str, lights: Sequence[frozenset[int]], own: int) -> frozenset[int]:
        light = self._network.signals.get(signal)
        foes = {foe for i in lights[own] for foe in light.paths[i].oncoming} if light else set()
        return frozenset(m for m, other in enumerate(lights) if m != own and other & foes)

    def _add_pavements(self, view: View) -> None:
        def beside(edge: str, function: str) -> dict[str, bool]:
            """The edges of that kind that meet it, and whether they lead into it."""
            lane = f"{edge}_0"
            lanes = {x: True for x, *_ in self._before[lane]}
            lanes |= {link[0]: False for link in self._onward.get(lane, ())}
            edges = [(self._edge_of[x], into) for x, into in lanes.items()]
            return {e.id: into for e, into in edges if e.function == function}

        for kerb in sorted(view.kerbs):
            onward = dict.fromkeys(beside(kerb, ""), -1)
            reached = [(kerb, -1)]
            for corner, first in reached:
                for crossing in beside(corner, "crossing"):
                    movement = view.kerbs[kerb].get(crossing, -1) if corner == kerb else first
                    for other in beside(crossing, "walkingarea").keys() - dict(reached).keys():
                        reached.append((other, movement))
                        onward = dict.fromkeys(beside(other, ""), movement) | onward
            for edge, at_end in beside(kerb, "").items():
                view.pavements[edge, kerb] = self._network.roads.edges[edge].length, at_end, onward

    def upstream(self, numbers: dict[str, int], sight: float) -> Iterator[Stretch]:
        """Back from the stop lines, as far as `sight` or the next controlled stop line."""
        frontier = [
            (False, 0.0, number, lane)
            for lane, number in numbers.items()
            if self._edge_of[lane].function not in ("walkingarea", "crossing")
        ]
        heapq.heapify(frontier)
        reached = set()
        while frontier:
            side, end, number, lane = heapq.heappop(frontier)
            if lane in reached:
                continue
            reached.add(lane)
            start = round(end + self._lanes[lane].length, 1)
            yield Stretch(lane, start, SIDE_ROAD if side else number)
            for before, main, stops in self._before[lane] if start < sight else ():
                if not stops and self._edge_of[before].function not in ("walkingarea", "crossing"):
                    heapq.heappush(frontier, (side or not main, start, number, before))

    def _exit(self, view: View, first: str) -> int:
        """Its place in the view's exits."""
        lanes, length = [first], self._lanes[first].length
        while length < EXIT_REACH:
            onward = [link[0] for link in self._onward.get(lanes[-1], ()) if link[6] == "s"]
            if not onward or onward[0] in lanes:
                break
            lanes.append(onward[0])
            length += self._lanes[onward[0]].length
        if (tuple(lanes), length) not in view.exits:
            view.exits.append((tuple(lanes), length))
        return view.exits.index((tuple(lanes), length))

    def _inside(self, lane: str) -> Iterator[str]:
        while lane in self._onward:
            yield lane
            lane = self._onward[lane][0][4] if self._onward[lane] else ""

    def _ends(self, c: Connection) -> tuple[str, str]:
        edges = self._network.roads.edges
        return edges[c.source].lanes[c.lane].id, edges[c.target].lanes[c.target_lane].id
