"""Where agents run, how they reach those in other processes, and a count of what they send."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lexmpc.controller.problem.routes import Owners, Routes
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import ABSENT, Floats, Ints, ints


def adjacency(agents: int, pairs: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (agents, agents))


@dataclass(frozen=True)
class Graph:
    """The agents' communication graph."""

    agents: int
    pairs: Ints
    """Every two neighbours, once, in rising order."""
    ties: Ints
    """By pair: the number of values that it shares."""
    diameter: int
    """The most hops between two agents that are connected at all."""
    radius: int
    """The depth of the shallowest spanning tree, along which sums travel."""
    connected: bool

    @classmethod
    def of(cls, neighbours: Sequence[Mapping[int, int]]) -> Graph:
        agents = len(neighbours)
        ends = (
            a for i, near in enumerate(neighbours) for j in sorted(near) if i < j for a in (i, j)
        )
        pairs = ints(ends).reshape(-1, 2)
        edges = adjacency(agents, pairs)
        reach = np.zeros(agents)
        for batch in np.array_split(np.arange(agents), 1 + agents // 50):
            hops = csgraph.dijkstra(edges, directed=False, indices=batch)
            reach[batch] = np.nan_to_num(hops, posinf=0).max(axis=1)
        islands, island = csgraph.connected_components(edges, directed=False)
        depth = np.full(islands, np.inf)
        np.minimum.at(depth, island, reach)
        # The roots of separate islands need one more hop to reach each other.
        ties = ints(neighbours[i][j] for i, j in pairs.tolist())
        return cls(
            agents, pairs, ties, int(reach.max()), int(depth.max()) + (islands > 1), islands == 1
        )


@dataclass(frozen=True)
class Boundary:
    """The rows that hosted agents share with neighbours, in an order that both sides know."""

    row: Ints
    mate: Ints
    """The neighbour's row for the same value. ABSENT if another process has it."""
    neighbour: Ints

    @classmethod
    def between(cls, *kinds: tuple[Ints, Ints, Ints, Ints]) -> Boundary:
        """Each kind of value gives its rows at one end and at the other, then both ends' agents."""
        parts = []
        for rows, other_rows, agent, other_agent in kinds:
            row, mate = np.hstack([rows, other_rows]), np.hstack([other_rows, rows])
            neighbour = np.repeat(np.column_stack([other_agent, agent]), rows.shape[1], axis=1)
            parts.append(np.stack([row, mate, neighbour])[:, row != ABSENT])
        return cls(*np.hstack(parts))

    def mates(self, rows: int) -> Ints:
        """`mate` by row, with the spare place `rows` for what is not delivered in this process."""
        mates = np.full(rows, rows)
        mates[self.row] = np.where(self.mate == ABSENT, rows, self.mate)
        return mates


Exchange = Callable[[Floats, Floats], None]
"""Sends the first array's boundary rows, and puts the neighbours' into those of the second."""


class Channel:
    """The link to other processes, for when there are none."""

    def connect(self, boundary: Boundary) -> Exchange | None:
        return None

    def total(self, values: Floats) -> Floats:
        """The sum of `values` over all processes."""
        return values

    def begin_total(self, values: Floats) -> Callable[[], Floats]:
        """The same, on its way. Every process must call for the result."""
        return lambda: values

    def gather(self, values: Floats) -> Floats:
        """The `values` of all processes, one row each."""
        return values[None]

    def send(self, agent: int, values: Floats) -> None:
        raise LookupError(f"agent {agent} is in no other process")

    def receive(self, agent: int, values: Floats) -> None:
        raise LookupError(f"agent {agent} is in no other process")


@dataclass(frozen=True)
class Site:
    """One process's agents, and the part of the network that they touch."""

    structure: Structure
    owners: Owners
    routes: Routes
    hosted: Ints
    """In rising order."""
    graph: Graph
    channel: Channel

    def starts(self, sorted_agents: Ints) -> Ints:
        """Where each hosted agent's entries start in a sorted list of owners, and the end."""
        return np.searchsorted(sorted_agents, np.append(self.hosted, self.graph.agents))

    def degrees(self) -> Ints:
        return np.bincount(self.graph.pairs.ravel(), minlength=self.graph.agents)[self.hosted]


class Traffic:
    """What all agents send in one cycle, wherever they run. A value takes 8 bytes."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.rounds = 0
        """Messages that must follow one another: each costs one link latency."""
        self._sums = self._messages = self._values = 0

    def total(self, *values: SupportsFloat) -> Floats:
        """Network-wide sums: up a spanning tree of the agents, and back down."""
        self.rounds += self.delay
        return self.begin_total(*values)()

    @property
    def delay(self) -> int:
        """The rounds that a network-wide sum takes."""
        return 2 * self._site.graph.radius

    def begin_total(self, *values: SupportsFloat) -> Callable[[], Floats]:
        """Sums that travel while the agents work. They may be used `delay` rounds from now."""
        self._over_the_tree(len(values))
        return self._site.channel.begin_total(np.array(values, dtype=float))

    def total_and_most(
        self, summed: Sequence[float], compared: Sequence[float]
    ) -> tuple[Floats, Floats]:
        """Sums and maxima, in one such message."""
        self.rounds += self.delay
        self._over_the_tree(len(summed) + len(compared))
        parts = self._site.channel.gather(np.array([*summed, *compared], dtype=float))
        return parts[:, : len(summed)].sum(axis=0), parts[:, len(summed) :].max(axis=0)

    def _over_the_tree(self, values: int) -> None:
        messages = 2 * (self._site.graph.agents - 1)
        self._sums += 1
        self.relay(0, messages, messages * values)

    def exchange(self, rounds: int = 1) -> None:
        """Count rounds in which every agent sends its shared values to each of its neighbours."""
        graph = self._site.graph
        values = 2 * int(graph.ties.sum())
        self.relay(rounds, rounds * 2 * len(graph.pairs), rounds * values)

    def relay(self, rounds: int, messages: int, values: int) -> None:
        """Count messages of the whole network, which every process knows of."""
        self.rounds += rounds
        self._messages += messages
        self._values += values

    def report(self, own: Ints | None = None) -> dict[str, float]:
        """The cycle's totals, with `own` messages and values that only this process knows of."""
        sent = np.zeros(2) if own is None else self._site.channel.total(own.astype(float))
        return {
            "messages": int(sent[0]) + self._messages,
            "bytes": 8 * (int(sent[1]) + self._values),
            "rounds": self.rounds,
            "reductions": self._sums,
        }
