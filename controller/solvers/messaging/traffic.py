"""What all agents send in one cycle, wherever they run: counted, and timed on simulated lines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, SupportsFloat

import numpy as np

from lexmpc.controller.problem.topology import Floats, Ints
from lexmpc.controller.solvers.messaging.channel import Site
from lexmpc.controller.solvers.messaging.clock import Clock, Lines, Tree


class Pending(NamedTuple):
    """Network-wide sums on their way. Every process must call `sums`, even if it needs none."""

    sums: Callable[[], Floats]
    round: int
    arrival: Floats | None
    """When they are back: in message rounds, and by agent on the simulated clock."""


class Traffic:
    """With `lines`, whatever must wait for a message may raise `TimeUp`, in all processes alike."""

    def __init__(self, site: Site, lines: Lines | None = None) -> None:
        self._site, graph = site, site.graph
        self.clock = Clock(lines, graph.agents, graph.pairs) if lines else None
        self.rounds = 0
        """Messages that must follow one another: each costs one link latency."""
        self.delay = 2 * graph.radius
        """The rounds that a network-wide sum takes."""
        self._sums = self._messages = self._values = 0
        self._shared_values = 2 * int(graph.ties.sum())

    @property
    def seconds_left(self) -> float:
        return self.clock.left if self.clock else np.inf

    def total(self, *values: SupportsFloat) -> Floats:
        """Network-wide sums: up a spanning tree of the agents, and back down."""
        return self.receive(self.begin_total(*values))

    def begin_total(self, *values: SupportsFloat) -> Pending:
        """Sums that travel while the agents work."""
        sums = self._site.channel.begin_total(np.array(values, dtype=float))
        return self._over_the_tree(sums, len(values))

    def begin_total_and_most(
        self, summed: Sequence[float], compared: Sequence[float]
    ) -> Callable[[], tuple[Floats, Floats]]:
        """Sums and maxima, in one such message. Calling the result waits for them."""
        own = np.array([*summed, *compared], dtype=float)
        pending = self._over_the_tree(lambda: self._site.channel.gather(own), len(own))

        def wait() -> tuple[Floats, Floats]:
            parts = self.receive(pending)
            return parts[:, : len(summed)].sum(axis=0), parts[:, len(summed) :].max(axis=0)

        return wait

    def _over_the_tree(self, sums: Callable[[], Floats], values: int) -> Pending:
        graph = self._site.graph
        self._sums += 1
        self._messages += 2 * (graph.agents - 1)
        self._values += 2 * (graph.agents - 1) * values
        arrival = self.clock.over(graph.tree) if self.clock else None
        return Pending(sums, self.rounds + self.delay, arrival)

    def receive(self, pending: Pending) -> Floats:
        sums, self.rounds = pending.sums(), max(self.rounds, pending.round)
        if self.clock and pending.arrival is not None:
            self.clock.wait_for(pending.arrival)
        return sums

    def exchange(self, rounds: int = 1) -> None:
        """Rounds in which every agent sends its shared values to each of its neighbours."""
        self.wait(rounds)
        self._messages += rounds * 2 * len(self._site.graph.pairs)
        self._values += rounds * self._shared_values

    def wait(self, rounds: int) -> None:
        """Such rounds, whose messages the caller counts."""
        for _ in range(rounds if self.clock else 0):
            assert self.clock is not None
            self.clock.exchange()
        self.rounds += rounds

    def relay(self, tree: Tree, depth: int, values: int) -> None:
        """Pass `values` in all up a tree that is `depth` rounds deep, and down again."""
        if self.clock:
            self.clock.wait_for(self.clock.over(tree))
        self.rounds += 2 * depth
        self._messages += 2 * int(tree.hops.sum())
        self._values += values

    def report(self, own: Ints | None = None) -> dict[str, float]:
        """The cycle's totals, with `own` messages and values that only this process knows of."""
        sent = np.zeros(2) if own is None else self._site.channel.total(own.astype(float))
        totals: dict[str, float] = {
            "messages": int(sent[0]) + self._messages,
            "bytes": 8 * (int(sent[1]) + self._values),
            "rounds": self.rounds,
            "reductions": self._sums,
        }
        if self.clock:
            seconds = round(float(self.clock.now.max()), 3)
            totals |= {"network_seconds": seconds, "messages_lost": self.clock.lost}
        return totals
