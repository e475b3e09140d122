"""The town's trips: into it, out of it and through it, each by a quick route of its own."""

from __future__ import annotations

import gzip
import heapq
import random
from functools import lru_cache, partial
from itertools import count
from pathlib import Path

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


def write_routes(town: Town, scale: float, seed: int, duration: float, path: Path) -> None:
    """Write the gzipped route file. A shorter run's vehicles are the first of a longer one's."""
    plan, draw = town.plan, random.Random(f"{seed} downtown")
    profile = Profile((*(rate * scale for rate in plan.rates), 0.0), plan.period)
    check_size({"": profile}, duration)
    entries = town.entries
    exits = [(end, start) for start, end in entries]
    inner = [street for street in town.streets if all(map(town.is_junction, street))]
    layout = random.Random(f"{plan.layout_seed} entries")
    busy = [layout.uniform(1 - plan.unevenness, 1 + plan.unevenness) for _ in entries]
    choices = {street: _choices(town, street) for street in town.streets}
    tree = lru_cache(_REMEMBERED_TREES)(partial(_tree, choices))

    def ends() -> tuple[Street, Street]:
        kind = draw.random()
        if kind < plan.starting_inside:
            return draw.choice(inner), draw.choice(exits)
        start = draw.choices(entries, busy)[0]
        if kind < plan.starting_inside + plan.ending_inside:
            return start, draw.choice(inner)
        side = town.name(start[0])[0]
        return start, draw.choice([way for way in exits if town.name(way[1])[0] != side])

    with gzip.open(path, "wt", compresslevel=3, encoding="utf-8") as file:
        file.write("<routes>\n")
        numbers, wait = count(), draw.expovariate(1)
        for second in range(int(duration)):
            wait -= profile.arrivals(second, second + 1)
            while wait < 0:
                wait += draw.expovariate(1)
                start, end = ends()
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
    ways = zip(TURN_COST, town.onward(street), strict=False)
    return [(onward, turn, town.length(onward)) for turn, onward in ways]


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
