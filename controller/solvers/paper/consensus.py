"""The min-consensus (37), by which agents learn that all of them have met the stop rule."""

from __future__ import annotations

import numpy as np

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import ABSENT, Flags, Floats, Ints
from lexmpc.controller.solvers.messaging.channel import Boundary, Site


def neighbour_slots(site: Site) -> tuple[Ints, tuple[Ints, Ints, Ints, Ints]]:
    """One numbered slot per hosted agent and neighbour: their agents, and how they pair up."""
    pairs = site.graph.pairs
    here = np.isin(pairs, site.hosted)
    slots = np.where(here, np.cumsum(here).reshape(-1, 2) - 1, ABSENT)
    return pairs[here], (slots[:, :1], slots[:, 1:], pairs[:, 0], pairs[:, 1])


class MinConsensus:
    def __init__(self, site: Site) -> None:
        agent, pairing = neighbour_slots(site)
        boundary = Boundary.between(pairing)
        self._owner, self._mate = np.searchsorted(site.hosted, agent), boundary.mates(len(agent))
        self._inbox = np.ones(len(agent) + 1)
        self._exchange = site.channel.connect(boundary)
        self._rounds = site.graph.diameter

    def spread(self, flags: Flags) -> None:
        """Replace each agent's flag by the least of all that it is connected with."""
        if self._exchange is None:
            _rounds(flags, self._owner, self._mate, self._inbox, self._rounds)
            return
        for _ in range(self._rounds):
            self._exchange(flags[self._owner].astype(float), self._inbox)
            _rounds(flags, self._owner, self._mate, self._inbox, 1)


@compiled
def _rounds(flags: Flags, owner: Ints, mate: Ints, inbox: Floats, rounds: int) -> None:
    for _ in range(rounds):
        for slot in range(len(owner)):
            inbox[mate[slot]] = flags[owner[slot]]
        for slot in range(len(owner)):
            flags[owner[slot]] &= inbox[slot] > 0
