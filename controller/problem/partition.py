"""Which agent controls which junctions, links and gates (the paper's Section III-C)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import State
from lexmpc.controller.userfiles import suggestion

Regions = Mapping[str, Sequence[str]]


def check_regions(junction_ids: Iterable[str], regions: Regions) -> None:
    """Raise `InputError` unless `regions` puts every junction into exactly one region."""
    known = dict.fromkeys(junction_ids)
    home: dict[str, str] = {}
    for name, members in regions.items():
        if not members:
            raise InputError(f"regions.{name}: has no junction")
        for junction in members:
            if junction not in known:
                hint = suggestion(junction, known)
                raise InputError(f"regions.{name}: {junction!r} is no controlled junction{hint}")
            if junction in home:
                raise InputError(
                    f"regions.{name}: junction {junction!r} is already in region {home[junction]!r}"
                )
            home[junction] = name
    for junction in known:
        if junction not in home:
            raise InputError(f"regions: junction {junction!r} is in no region")


@dataclass(frozen=True)
class Partition:
    """The agents' names, and by id the number of the agent that has each part of the network."""

    agents: tuple[str, ...]
    junction: Mapping[str, int]
    gate: Mapping[str, int]
    upstream: Mapping[str, int]
    """By link: the agent at sigma(z), which decides what enters it."""
    downstream: Mapping[str, int]
    """By link: the agent at tau(z), which decides what leaves it."""
    tally: Mapping[int, int] = field(default_factory=dict)
    """Under a limit, the tree along which admitted vehicles are added up: each member's parent.

    The root is its own parent, and holds the limit.
    """

    def links(self, source: int, target: int) -> set[str]:
        """R_ij: the links from one agent to another. R_i, if both are the same."""
        return {z for z, i in self.upstream.items() if (i, self.downstream[z]) == (source, target)}

    def neighbours(self) -> list[set[int]]:
        """N_Si for every agent: the others that it shares a link or a tally with."""
        return [set(near) for near in self.ties()]

    def ties(self) -> list[Counter[int]]:
        """For every agent: how many links and tallies it shares with each neighbour."""
        found: list[Counter[int]] = [Counter() for _ in self.agents]
        roads = ((source, self.downstream[z]) for z, source in self.upstream.items())
        for source, target in (*roads, *self.tally.items()):
            if source != target:
                found[source][target] += 1
                found[target][source] += 1
        return found


def partition(state: State, regions: Regions | None = None) -> Partition:
    """Divide a network among agents, by default one per junction.

    An entry or exit belongs to the agent whose junction it touches, so a boundary node that many
    links share couples nobody.
    """
    if regions is None:
        regions = {junction: [junction] for junction in state.junctions}
    check_regions(state.junctions, regions)
    home = {junction: i for i, members in enumerate(regions.values()) for junction in members}
    upstream = {
        z: home.get(link.source, home.get(link.target, 0)) for z, link in state.links.items()
    }
    # All links of a gate need one upstream agent. Gates that share a link pass theirs on.
    settled = False
    while not settled:
        settled = True
        for gate in state.gates.values():
            agents = {upstream[z] for z in gate.links}
            if len(agents) > 1:
                upstream.update(dict.fromkeys(gate.links, min(agents)))
                settled = False
    parts = Partition(
        agents=tuple(regions) or ("network",),
        junction=home,
        gate={
            b: min((upstream[z] for z in gate.links), default=0) for b, gate in state.gates.items()
        },
        upstream=upstream,
        downstream={z: home.get(link.target, upstream[z]) for z, link in state.links.items()},
    )
    return replace(parts, tally=_tally(parts)) if state.limit and state.gates else parts


def _tally(parts: Partition) -> dict[int, int]:
    """Shortest paths from the gates' agents to the agent that lies most central among them."""
    near, gated = parts.neighbours(), sorted(set(parts.gate.values()))
    reached = _paths(near, gated[0])
    for agent in gated:
        if agent not in reached:  # No road joins the two, so they need a line of their own.
            near[gated[0]].add(agent)
            near[agent].add(gated[0])
            reached |= _paths(near, agent)
    farthest = dict.fromkeys(sorted(reached), 0)
    for agent in gated:
        for other, (_, hops) in _paths(near, agent).items():
            farthest[other] = max(farthest[other], hops)
    paths, tree = _paths(near, min(farthest, key=farthest.__getitem__)), {}
    for agent in gated:
        member = agent
        while member not in tree:
            tree[member] = paths[member][0]
            member = tree[member]
    return tree


def _paths(near: Sequence[set[int]], start: int) -> dict[int, tuple[int, int]]:
    """For every agent that can reach `start`: its next agent on a shortest way, and the hops."""
    found, queue = {start: (start, 0)}, [start]
    for agent in queue:
        for other in sorted(near[agent] - found.keys()):
            found[other] = agent, found[agent][1] + 1
            queue.append(other)
    return found
