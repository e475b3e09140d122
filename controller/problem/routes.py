"""Which agent has each part and each term's row, and how the row's variables reach that agent."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lexmpc.controller.problem.partition import Partition
from lexmpc.controller.problem.term_table import TermTable
from lexmpc.controller.problem.topology import ABSENT, QUANTITIES, Ints, Topology, ints

_Sums = dict[int, list[tuple[int, int]]]
"""By row: the symbols that an agent can add up for it, each with its slot."""


@dataclass(frozen=True)
class Owners:
    """A `Partition` in a `Topology`'s numbering."""

    upstream: Ints
    downstream: Ints
    gate: Ints
    junction: Ints
    phase: Ints

    @classmethod
    def of(cls, network: Topology, partition: Partition) -> Owners:
        junction = ints(partition.junction[j] for j in network.junctions)
        return cls(
            ints(partition.upstream[z] for z in network.links),
            ints(partition.downstream[z] for z in network.links),
            ints(partition.gate[b] for b in network.gates),
            junction,
            junction[network.phase_junction],
        )

    def over(self, parts: str, *, upstream: bool = False) -> Ints:
        """The agent of each part of this kind. A link's is the one at its stop line by default."""
        links = self.upstream if upstream else self.downstream
        return {"gates": self.gate, "junctions": self.junction, "phases": self.phase}.get(
            parts, links
        )


class Routes:
    """A row within one agent stays there. The others travel along a tree of neighbours.

    Rows that share variables share a tree, whose root has them. Each member passes to its parent
    either the rows' sums so far or the variables themselves, whichever are fewer. These *carried*
    values are shared between two neighbours just as a link's arrivals are.
    """

    def __init__(self, table: TermTable, parts: Partition) -> None:
        homes = {"links": parts.downstream, "gates": parts.gate, "phases": parts.junction}
        self._home = [homes[QUANTITIES[v.quantity]][v.id] for v in table.variables]
        self._near, self._rows = parts.neighbours(), len(table.names)
        self._carried: list[tuple[int, int]] = []
        self._elements: list[tuple[int, int, int]] = []
        self.holder = np.full(self._rows, ABSENT)
        """By row. A linear cost needs none, since every agent has its own part of it."""
        slots = np.flatnonzero(~table.of_kind("sum")[table.slot_row])
        group = self._groups(table, slots)
        sums: dict[int, dict[int, _Sums]] = defaultdict(lambda: defaultdict(dict))
        for slot, r, v in np.stack(
            [slots, table.slot_row[slots], table.slot_variable[slots]]
        ).T.tolist():
            sums[group[r]][self._home[v]].setdefault(r, []).append((v, slot))
        for by_agent in sums.values():
            self._gather(by_agent)
        self.sender, self.receiver = np.array(self._carried, np.int64).reshape(-1, 2).T
        self.target, self.symbol, self.slot = np.array(self._elements, np.int64).reshape(-1, 3).T
        """The elements. A target is a row, or after those a carried value at its sender. A symbol
        is a variable, or after those a carried value at its receiver. Without a slot the factor
        is 1."""

    def ties(self, parts: Partition, horizon: int) -> list[Counter[int]]:
        """For every agent: how many values it shares with each neighbour."""
        found: list[Counter[int]] = [Counter() for _ in parts.agents]
        roads = [(source, parts.downstream[z]) for z, source in parts.upstream.items()]
        for ends, count in ((roads, horizon), (self._carried, 1)):
            for source, target in ends:
                if source != target:
                    found[source][target] += count
                    found[target][source] += count
        return found

    def _groups(self, table: TermTable, slots: Ints) -> list[int]:
        """By row: a number that it has in common with the rows that share its tree."""
        row, variable = table.slot_row[slots], table.slot_variable[slots]
        home, some = ints(self._home)[variable], np.zeros(self._rows, np.int64)
        some[row] = home
        wide = np.isin(row, row[home != some[row]])
        size = self._rows + len(self._home)
        ends = row[wide], self._rows + variable[wide]
        joined = sparse.csr_array((np.ones(wide.sum()), ends), (size, size))
        groups: list[int] = connected_components(joined, directed=False)[1].tolist()
        return groups

    def _gather(self, sums: dict[int, _Sums]) -> None:
        *below, (root, _) = _tree(self._near, sorted(sums))
        for member, parent in below:
            own = sums[member]
            symbols = dict.fromkeys(symbol for parts in own.values() for symbol, _ in parts)
            if len(symbols) < len(own):
                copy = {s: self._carry(member, parent, [(s, ABSENT)]) for s in symbols}
                passed = {r: [(copy[s], slot) for s, slot in parts] for r, parts in own.items()}
            else:
                passed = {r: [(self._carry(member, parent, own[r]), ABSENT)] for r in own}
            for r, parts in passed.items():
                sums[parent].setdefault(r, []).extend(parts)
        for r, parts in sums[root].items():
            self.holder[r] = root
            self._elements += [(r, *part) for part in parts]

    def _carry(self, sender: int, receiver: int, parts: Iterable[tuple[int, int]]) -> int:
        """Pass on the sum of `parts`. Returns the receiver's symbol for it."""
        number = len(self._carried)
        self._carried.append((sender, receiver))
        self._elements += [(self._rows + number, *part) for part in parts]
        return len(self._home) + number


def _tree(near: list[set[int]], agents: Sequence[int]) -> list[tuple[int, int]]:
    """Shortest paths from `agents` to the agent that lies most central among them.

    Gives each member and its parent, the farthest first and the root last.
    """
    if len(agents) == 1:
        return [(agents[0], agents[0])]
    reached = _paths(near, agents[0])
    for agent in agents:
        if agent not in reached:  # No road joins the two, so they need a line of their own.
            near[agents[0]].add(agent)
            near[agent].add(agents[0])
            reached |= _paths(near, agent)
    farthest = dict.fromkeys(sorted(reached), 0)
    for agent in agents:
        for other, (_, hops) in _paths(near, agent).items():
            farthest[other] = max(farthest[other], hops)
    paths, members = _paths(near, min(farthest, key=farthest.__getitem__)), set()
    for agent in agents:
        member = agent
        while member not in members:
            members.add(member)
            member = paths[member][0]
    return [(member, paths[member][0]) for member in reversed(paths) if member in members]


def _paths(near: Sequence[set[int]], start: int) -> dict[int, tuple[int, int]]:
    """For every agent that can reach `start`: its next agent on a shortest way, and the hops."""
    found, queue = {start: (start, 0)}, [start]
    for agent in queue:
        for other in sorted(near[agent] - found.keys()):
            found[other] = agent, found[agent][1] + 1
            queue.append(other)
    return found
