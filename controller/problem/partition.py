"""Which agent controls which junctions, links and gates (the paper's Section III-C)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import State
from lexmpc.controller.userfiles import suggestion

Regions = Mapping[str, Sequence[str]]


def check_regions(junction_ids: Iterable[str], regions: Regions, key: str = "regions") -> None:
    """Raise `InputError` unless `regions` puts every junction into exactly one region."""
    known = dict.fromkeys(junction_ids)
    home: dict[str, str] = {}
    for name, members in regions.items():
        if not members:
            raise InputError(f"{key}.{name}: has no junction")
        for junction in members:
            if junction not in known:
                hint = suggestion(junction, known)
                raise InputError(f"{key}.{name}: {junction!r} is no controlled junction{hint}")
            if junction in home:
                raise InputError(
                    f"{key}.{name}: junction {junction!r} is already in region {home[junction]!r}"
                )
            home[junction] = name
    for junction in known:
        if junction not in home:
            raise InputError(f"{key}: junction {junction!r} is in no region")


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

    def links(self, source: int, target: int) -> set[str]:
        """R_ij: the links from one agent to another. R_i, if both are the same."""
        return {z for z, i in self.upstream.items() if (i, self.downstream[z]) == (source, target)}

    def neighbours(self) -> list[set[int]]:
        """N_Si for every agent: the others that it shares a link with."""
        found: list[set[int]] = [set() for _ in self.agents]
        for z, source in self.upstream.items():
            if source != (target := self.downstream[z]):
                found[source].add(target)
                found[target].add(source)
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
    return Partition(
        agents=tuple(regions) or ("network",),
        junction=home,
        gate={
            b: min((upstream[z] for z in gate.links), default=0) for b, gate in state.gates.items()
        },
        upstream=upstream,
        downstream={z: home.get(link.target, upstream[z]) for z, link in state.links.items()},
    )
