"""The order in which groups of agents join up to solve one linear system together.

Each agent first eliminates its own unknowns. Two neighbouring groups then add up what is left of
their equations, and eliminate the values that only they share, until one group remains.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lexmpc.controller.problem.topology import Ints, ints
from lexmpc.controller.solvers.messaging.channel import Graph
from lexmpc.controller.solvers.messaging.clock import Tree


@dataclass
class Group:
    """One agent, or two smaller groups."""

    host: int
    """The agent that does the group's work."""
    inner: list[int]
    """The pairs of neighbours, as `Graph.pairs` numbers them, that join its two halves."""
    outer: set[int]
    """The pairs that join it to other groups."""
    parent: int | None = None
    hops: int = 0
    """From its host to its parent's."""
    ready: int = 0
    """The message rounds until all of its members' equations have reached its host."""


class Merging:
    """Groups, each after its halves. The first are the single agents."""

    def __init__(self, graph: Graph) -> None:
        self._pairs: list[list[int]] = graph.pairs.tolist()
        self._width: list[int] = graph.ties.tolist()
        self._near: list[list[int]] = [[] for _ in range(graph.agents)]
        self.groups = [Group(agent, [], set()) for agent in range(graph.agents)]
        for pair, ends in enumerate(self._pairs):
            for agent, other in (ends, ends[::-1]):
                self.groups[agent].outer.add(pair)
                self._near[agent].append(other)
        self._merge()
        order = ints(pair for group in self.groups for pair in group.inner)
        widths = ints(self._width)[order]
        self.first = (np.cumsum(widths) - widths)[np.argsort(order)]
        """By pair: the number of its first shared value, in the order of elimination."""

    @property
    def tree(self) -> Tree:
        edges = [
            (g, group.parent) for g, group in enumerate(self.groups) if group.parent is not None
        ]
        hops = ints(self.groups[g].hops for g, _ in edges)
        return Tree(edges, hops, ints(group.host for group in self.groups))

    def width(self, pairs: set[int] | list[int]) -> int:
        return sum(self._width[pair] for pair in pairs)

    def values(self, pairs: set[int] | list[int]) -> Ints:
        """The numbers of the values that these pairs share, in rising order."""
        own = (self.first[pair] + np.arange(self._width[pair]) for pair in pairs)
        return np.sort(np.concatenate([ints([]), *own]))

    def _merge(self) -> None:
        """Always join the two groups that have the fewest unknowns between them."""
        groups = self.groups
        sides: dict[int, set[int]] = defaultdict(set, enumerate(map(set, self._pairs)))

        def offer(a: int, b: int) -> tuple[int, int, int]:
            return self.width(groups[a].outer | groups[b].outer), a, b

        offers = sorted(offer(a, b) for a, b in self._pairs)
        while offers:
            _, a, b = heapq.heappop(offers)
            if groups[a].parent is not None or groups[b].parent is not None:
                continue
            early, late = sorted((groups[a], groups[b]), key=lambda group: group.ready)
            early.parent = late.parent = number = len(groups)
            early.hops = self._hops(early.host, late.host)
            inner, outer = sorted(early.outer & late.outer), early.outer ^ late.outer
            ready = max(late.ready, early.ready + early.hops)
            groups.append(Group(late.host, inner, outer, ready=ready))
            for pair in outer:
                sides[pair] = sides[pair] - {a, b} | {number}
            for other in {min(sides[pair]) for pair in outer}:
                heapq.heappush(offers, offer(other, number))

    def _hops(self, start: int, end: int) -> int:
        seen, edge, hops = {start}, {start}, 0
        while end not in edge:
            edge = {other for agent in edge for other in self._near[agent]} - seen
            seen |= edge
            hops += 1
        return hops
