"""The town's trips: into it, out of it, within it and through it, each by a quick route."""

from __future__ import annotations

import gzip
import heapq
import random
from collections.abc import Callable, Container
from functools import lru_cache, partial
from itertools import count
from pathlib import Path

from lexmpc.scenarios.downtown.plan import Centre
from lexmpc.scenarios.downtown.streets import Street, Town
from lexmpc.scenarios.grid.demand import check_size
from lexmpc.scenarios.nominal import Profile

TURN_COST = (30.0, 0.0, 60.0)
"""Metres that a driver would go to avoid a right turn, going straight, and a left turn."""
TASTES = 8
TASTE_SPREAD = 0.25
"""Drivers see the town in that many ways, in which each street seems so much longer or shorter."""
_REMEMBERED_TREES = 2048

_Choice = tuple[Street, float, float]
"""A street to go on by, the cost of the turn into it, and its length."""


class _Rush:
    """One centre's trips. They prefer the arms and streets near it."""

    def __init__(
        self,
        town: Town,
        centre: Centre,
        draw: random.Random,
        reach: Callable[[Street], Container[Street]] | None,
    ) -> None:
        self._town, self._draw, self._reach = town, draw, reach
        self.rate = Profile((*centre.demand, 0.0), town.plan.period)

        def near(street: Street) -> float:
            return 1 / (1 + min(map(centre.blocks_to, filter(town.is_junction, street)))) ** 2

        layout, uneven = random.Random(f"{town.plan.layout_seed} entries"), town.plan.unevenness
        self._entries = town.entries
        self._busy = [near(way) * layout.uniform(1 - uneven, 1 + uneven) for way in self._entries]
        self._exits = {street: near(street) for street in town.exits}
        self._inner = {way: near(way) for way in town.streets if all(map(town.is_junction, way))}
        blocks = {way: sum(map(centre.blocks_to, way)) for way in self._inner}
        nearest = min(blocks.values())  # A centre of one junction has the streets that meet there.
        self._own = {way: 1.0 for way, far in blocks.items() if far == nearest}

    def trip(self) -> tuple[Street, Street]:
        """Its first and last street."""
        plan, name, kind = self._town.plan, self._town.name, self._draw.random()
        if kind < plan.starting_inside:
            start = self._pick(self._own)
            return start, self._end(start, self._exits)
        if kind >= 1 - plan.staying_inside:
            start = self._pick(self._own)
            return start, self._end(start, {s: w for s, w in self._inner.items() if s != start})
        start = self._draw.choices(self._entries, self._busy)[0]
        if kind < plan.starting_inside + plan.ending_inside:
            return start, self._end(start, self._own)
        side = name(start[0])[0]
        across = {way: share for way, share in self._exits.items() if name(way[1])[0] != side}
        return start, self._end(start, across)

    def _end(self, start: Street, wanted: dict[Street, float]) -> Street:
        """Where one-way streets lead to none that is wanted, the trip leaves the town."""
        if self._reach is None:
            return self._pick(wanted)
        reached = self._reach(start)
        ends = {way: share for way, share in wanted.items() if way in reached}
        return self._pick(ends) if ends else self._end(start, self._exits)

    def _pick(self, shares: dict[Street, float]) -> Street:
        if len(set(shares.values())) == 1:
            return self._draw.choice(list(shares))
        return self._draw.choices(list(shares), list(shares.values()))[0]


def write_routes(town: Town, scale: float, seed: int, duration: float, path: Path) -> None:
    """Write the gzipped route file. A shorter run's vehicles are the first of a longer one's."""
    plan, draw = town.plan, random.Random(f"{seed} downtown")
    profile = Profile((*(rate * scale for rate in plan.rates), 0.0), plan.period)
    check_size({"": profile}, duration)
    choices = {street: _choices(town, street) for street in town.streets}
    tree = lru_cache(_REMEMBERED_TREES)(partial(_tree, choices))
    reach = partial(tree, taste=0) if plan.one_way else None
    rushes = [_Rush(town, centre, draw, reach) for centre in plan.rushes]

    def rush_at(second: int) -> _Rush:
        if len(rushes) == 1:
            return rushes[0]
        return draw.choices(rushes, [rush.rate.arrivals(second, second + 1) for rush in rushes])[0]

    with gzip.open(path, "wt", compresslevel=3, encoding="utf-8") as file:
        file.write("<routes>\n")
        numbers, wait = count(), draw.expovariate(1)
        for second in range(int(duration)):
            wait -= profile.arrivals(second, second + 1)
            while wait < 0:
                wait += draw.expovariate(1)
                start, end = rush_at(second).trip()
                before, route = tree(start, draw.randrange(TASTES)), [end]
                while route[-1] != start:
                    route.append(before[route[-1]])
                edges = [edge for street in reversed(route) for edge in town.edges(street)]
                if town.is_junction(end[1]):
                    edges.pop()  # It parks before the bay.
                file.write(
                    f'    <vehicle id="{next(numbers)}" depart="{second}" departLane="best" '
                    f'departSpeed="avg"><route edges="{" ".join(edges)}"/></vehicle>\n'
                )
        file.write("</routes>\n")


def _choices(town: Town, street: Street) -> list[_Choice]:
    return [(way, TURN_COST[turn], town.length(way)) for turn, way in town.turns(street).items()]


def _tree(choices: dict[Street, list[_Choice]], start: Street, taste: int) -> dict[Street, Street]:
    """The street before each other on the quickest route from `start`."""
    draw = random.Random(f"{start} {taste}")
    before: dict[Street, Street] = {}
    frontier = [(0.0, start, start)]
    while frontier:
        cost, street, previous = heapq.heappop(frontier)
        if street not in before:
            before[street] = previous
            for onward, turn, length in choices[street]:
                seems = length * draw.uniform(1 - TASTE_SPREAD, 1 + TASTE_SPREAD)
                if onward not in before:
                    heapq.heappush(frontier, (cost + turn + seems, onward, street))
    return before
