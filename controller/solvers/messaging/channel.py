"""Where agents run, and how they reach those in other processes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lexmpc.controller.problem.routes import Owners, Routes
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import ABSENT, Floats, Ints, ints
from lexmpc.controller.solvers.messaging.clock import Tree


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
    """The depth of `tree`: the shallowest that spans the graph, along which sums travel."""
    connected: bool
    tree: Tree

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
        central = np.lexsort((reach, island))
        roots = central[np.searchsorted(island[central], np.arange(islands))].tolist()
        # The roots of separate islands need one more hop to reach each other.
        radius, below = int(reach[roots].max()) + (islands > 1), [(r, roots[0]) for r in roots[1:]]
        for root in roots:
            order, parent = csgraph.breadth_first_order(edges, root, directed=False)
            below += zip(order[1:].tolist(), parent[order[1:]].tolist(), strict=True)
        tree = Tree(below[::-1], np.ones(len(below), np.int64), np.arange(agents))
        ties = ints(neighbours[i][j] for i, j in pairs.tolist())
        return cls(agents, pairs, ties, int(reach.max()), radius, islands == 1, tree)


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
