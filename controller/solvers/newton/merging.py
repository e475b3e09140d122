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
        self._depth = [0] * graph.agents
        """By agent: the hops to the network's centre."""
        for agent, parent in reversed(graph.tree.edges):
            self._depth[agent] = self._depth[parent] + 1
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
            halves, number = (groups[a], groups[b]), len(groups)
            host = self._meeting_place(groups[a].host, groups[b].host)
            for half in halves:
                half.parent, half.hops = number, self._depth[half.host] - self._depth[host]
            inner = sorted(groups[a].outer & groups[b].outer)
            outer = groups[a].outer ^ groups[b].outer
            groups.append(Group(host, inner, outer, ready=max(x.ready + x.hops for x in halves)))
            for pair in outer:
                sides[pair] = sides[pair] - {a, b} | {number}
            for other in {min(sides[pair]) for pair in outer}:
                heapq.heappush(offers, offer(other, number))

    def _meeting_place(self, *hosts: int) -> int:
        """The first agent that lies on a shortest way to the centre for both.

        So no equation takes a detour, and all have arrived after the network's radius.
        """
        depth, ways = self._depth, [{host} for host in hosts]
        level = max(depth[host] for host in hosts)
        while not (shared := ways[0] & ways[1]):
            for way in ways:
                if depth[min(way)] == level:
                    onward = {x for agent in way for x in self._near[agent] if depth[x] < level}
                    way.clear()
                    way.update(onward)
            level -= 1
        return min(shared)
