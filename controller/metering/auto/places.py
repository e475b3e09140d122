"""The places that can lock, and how many vehicles each can hold."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import sparse

from lexmpc.controller.interface import State
from lexmpc.controller.law import Context
from lexmpc.controller.problem.topology import Flags, Floats

FIRST_LIMIT = 0.35
LIMIT_RANGE = (0.22, 0.5)
"""As shares of a place's storage. Towns that flow reach the first, and lock at about the last."""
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


class Places:
    """A place is the streets round a junction that lie on a ring. Public arrays go by place.

    Its limit follows its production. A queue at a lone bottleneck leaves that as it is, so the
    limit rises; queues that block each other lower it, so the limit falls.
    """

    def __init__(self, context: Context) -> None:
        links = context.empty.links
        around: dict[str, set[str]] = defaultdict(set)
        for z in context.protection.on_rings:
            for junction in context.empty.junctions.keys() & {links[z].source, links[z].target}:
                around[junction].add(z)
        self.names = sorted(around)
        self._links = list(links)
        place = {z: i for i, z in enumerate(links)}
        pairs = [(p, place[z]) for p, name in enumerate(self.names) for z in sorted(around[name])]
        where = np.array(pairs, int).reshape(-1, 2).T
        self.members = sparse.csr_array((np.ones(len(pairs)), where), (len(around), len(links)))
        """By place and link."""
        self._room = np.array([context.storage[z] for z in links])
        self._travel_time = np.array([context.travel_time[z] for z in links])
        self._storage = self.members @ self._room
        self.limit: Floats = FIRST_LIMIT * self._storage
        self.vehicles, self.trend = np.zeros((2, len(around)))
        self._best, self._standing = np.zeros((2, len(around)))
        self._count, self._left = np.zeros((2, len(links)))

    @property
    def is_locked(self) -> Flags:
        return self._standing >= LOCKED_CYCLES

    def stays(self, cycle: float) -> dict[str, float]:
        """The seconds that a vehicle has lately spent on each link, by Little's law."""
        seconds = cycle * self._count / np.maximum(self._left, 0.1)
        return dict(zip(self._links, seconds.tolist(), strict=True))

    def update(self, state: State) -> None:
        """Take in a cycle. What does not fit on a link waits to be inserted, and is left out."""
        links = state.links.values()
        now = np.minimum([link.vehicles for link in links], self._room)
        mean = np.minimum([link.mean_vehicles or 0.0 for link in links], self._room)
        left = np.array([state.departed.get(z, 0.0) for z in self._links])
        self._count += (1 - MEMORY) * (mean - self._count)
        self._left += (1 - MEMORY) * (left - self._left)
        vehicles = self.members @ ((now + mean) / 2)
        self.trend += (1 - MEMORY) * (vehicles - self.vehicles - self.trend)
        self.vehicles = vehicles
        self._learn(self.members @ (self._left * self._travel_time) / state.cycle)

    def _learn(self, production: Floats) -> None:
        self._best = np.maximum(BEST_MEMORY * self._best, production)
        is_near = self.vehicles > NEAR * self.limit
        rises = is_near & (production >= KEPT * self._best)
        falls = is_near & (production < FALLEN * self._best)
        self.limit = np.clip(
            self.limit * np.where(falls, FALL, np.where(rises, RISE, 1)),
            *(share * self._storage for share in LIMIT_RANGE),
        )
        self._standing = (self._standing + 1) * (is_near & (production < LOCKED * self._best))
