"""The places that can lock, and how many vehicles each can hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lexmpc.controller.interface import State
from lexmpc.controller.law import Context
from lexmpc.controller.problem.topology import Flags, Floats
from lexmpc.controller.regions import Leg, is_round_a_block

STREETS_LIMIT = (0.22, 0.35, 0.5)
RING_LIMIT = (0.3, 0.45, 0.5)
"""The least, first and greatest limit, as shares of a place's room. Towns that flow reach the
second, and lock soon after the third."""
NEAR = 0.85
"""From this share of its limit, a place shows whether that is too low or too high."""
KEPT, RISE = 0.9, 1.03
"""While production keeps this share of its best, the limit rises by this factor a cycle."""
FALLEN, FALL = 0.75, 0.9
"""And the other way."""
LOCKED, LOCKED_CYCLES = 0.1, 3
"""Below this share for so long, a place has locked, and no gate can help it."""
MEMORY, BEST_MEMORY = 0.5, 0.98
"""The weight that the measurements, and the best production, keep from cycle to cycle."""


class Place(NamedTuple):
    name: str
    junctions: tuple[str, ...]
    legs: tuple[Leg, ...]
    """On one that has no `onward` links, every vehicle counts."""


def find_places(context: Context) -> Iterator[Place]:
    """The streets round each junction, and each ring with just the traffic that goes on round it.

    The first kind fills when a whole quarter is overloaded. The second can close in one direction
    and one lane, while the streets round its junctions are mostly empty.
    """
    links, around = context.empty.links, defaultdict(list)
    for z in sorted(context.protection.on_rings):
        for junction in context.empty.junctions.keys() & {links[z].source, links[z].target}:
            around[junction].append(Leg(z, (), context.storage[z]))
    for junction, legs in sorted(around.items()):
        yield Place(junction, (junction,), tuple(legs))
    for ring in context.protection.rings():
        junctions = tuple(links[leg.link].target for leg in ring)
        yield Place(f"ring {', '.join(junctions)}", junctions, ring)


class Places:
    """Public arrays go by place.

    A limit follows its place's production. A queue at a lone bottleneck leaves that as it is, so
    the limit rises; queues that block each other lower it, so the limit falls. One street alone
    may always be full.
    """

    def __init__(self, context: Context) -> None:
        self.all = list(find_places(context))
        self._links = list(context.empty.links)
        number = {z: i for i, z in enumerate(self._links)}
        self._legs = [leg for place in self.all for leg in place.legs]
        self._place = np.array([p for p, x in enumerate(self.all) for _ in x.legs], int)
        self._link = np.array([number[leg.link] for leg in self._legs], int)
        self._room = np.array([leg.room for leg in self._legs])
        """These three go by leg."""
        self._storage = np.array([context.storage[z] for z in self._links])
        self._travel_time = np.array([context.travel_time[z] for z in self._links])
        self.is_ring: Flags = np.array([bool(place.legs[0].onward) for place in self.all], bool)
        shares = np.where(self.is_ring[:, None], RING_LIMIT, STREETS_LIMIT).T
        lone_queue = [_largest_street(context.empty, place) for place in self.all]
        limits = np.maximum(shares * self._by_place(self._room), lone_queue)
        self._least, self.limit, self._most = limits
        self.has_long_blocks = context.protection.gates_found and not any(
            is_round_a_block(ring, context.empty.links) for ring in context.protection.rings()
        )
        """Such a city locks only slowly, and nobody drew its gates: its limits are the greatest."""
        if self.has_long_blocks:
            self._least = self.limit = self._most
        self.vehicles, self.trend, self._best, self._standing = np.zeros((4, len(self.all)))
        self._count, self._left = np.zeros((2, len(self._links)))
        self.members = sparse.csr_array((len(self.all), len(self._links)))
        """By place and link: the share of the link's vehicles that count."""

    @property
    def is_locked(self) -> Flags:
        return self._standing >= LOCKED_CYCLES

    def stays(self, cycle: float) -> dict[str, float]:
        """The seconds that a vehicle has lately spent on each link, by Little's law."""
        seconds = cycle * self._count / np.maximum(self._left, 0.1)
        return dict(zip(self._links, seconds.tolist(), strict=True))

    def update(self, state: State) -> None:
        """Take in a cycle. What does not fit on a link waits to be inserted, and is left out."""
        now = np.array([link.vehicles for link in state.links.values()])
        mean = np.array([link.mean_vehicles or 0.0 for link in state.links.values()])
        left = np.array([state.departed.get(z, 0.0) for z in self._links])
        self._count += (1 - MEMORY) * (np.minimum(mean, self._storage) - self._count)
        self._left += (1 - MEMORY) * (left - self._left)
        shares = np.array([_going_on(state, leg) for leg in self._legs])
        self.members = sparse.csr_array((shares, (self._place, self._link)), self.members.shape)
        counts = np.minimum(shares * [now[self._link], mean[self._link]], self._room)
        vehicles = self._by_place(counts.mean(axis=0))
        self.trend += (1 - MEMORY) * (vehicles - self.vehicles - self.trend)
        self.vehicles = vehicles
        self._learn(self.members @ (self._left * self._travel_time) / state.cycle)

    def _by_place(self, by_leg: Floats) -> Floats:
        return np.bincount(self._place, by_leg, len(self.all)).astype(float)

    def _learn(self, production: Floats) -> None:
        self._best = np.maximum(BEST_MEMORY * self._best, production)
        is_near = self.vehicles > NEAR * self.limit
        rises = is_near & (production >= KEPT * self._best)
        falls = is_near & (production < FALLEN * self._best)
        factor = np.where(falls, FALL, np.where(rises, RISE, 1))
        self.limit = np.clip(self.limit * factor, self._least, self._most)
        self._standing = (self._standing + 1) * (is_near & (production < LOCKED * self._best))


def _largest_street(state: State, place: Place) -> float:
    room: dict[tuple[str, str], float] = defaultdict(float)
    for leg in place.legs:
        room[state.links[leg.link].source, state.links[leg.link].target] += leg.room
    return max(room.values())


def _going_on(state: State, leg: Leg) -> float:
    turns = state.links[leg.link].turns
    return sum(turns.get(z, 0.0) for z in leg.onward) if leg.onward else 1.0
