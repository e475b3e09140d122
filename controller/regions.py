"""The regions that gates protect, as a metering law sees them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lexmpc.controller.interface import Link, State


@dataclass(frozen=True, kw_only=True)
class Region:
    links: tuple[str, ...]
    gates: tuple[str, ...]
    junctions: tuple[str, ...] = ()
    name: str
    critical_accumulation: float | None = None

    def accumulation(self, state: State) -> float:
        return sum(state.links[z].vehicles for z in self.links)

    def admitted(self, state: State) -> float:
        """By its gates, in the last cycle."""
        return sum(admitted_by(state, g) for g in self.gates)

    def details(self, state: State, limit: float) -> dict[str, float]:
        """What a plan records of it."""
        return recorded(self.name, self.accumulation(state), limit)


@dataclass(frozen=True, kw_only=True)
class Whole(Region):
    """All that lies behind the gates, which the state itself counts."""

    name: str = "the whole"

    def accumulation(self, state: State) -> float:
        return state.accumulation

    def admitted(self, state: State) -> float:
        return state.admitted

    def details(self, state: State, limit: float) -> dict[str, float]:
        return {"accumulation_limit": round(limit, 1)}


class Leg(NamedTuple):
    """One street of a ring."""

    link: str
    onward: tuple[str, ...]
    """The links of the next street."""
    room: float
    """The vehicles that fit in the lanes which lead there."""
    exit: str = ""
    """The edge with which the next street begins."""


Ring = tuple[Leg, ...]


def is_round_a_block(ring: Ring, links: Mapping[str, Link]) -> bool:
    """Whether it passes three signals or more, each once. A shorter one lies within a junction."""
    return len({links[leg.link].target for leg in ring}) == len(ring) > 2


@dataclass(frozen=True, kw_only=True)
class Protection:
    regions: tuple[Region, ...] = ()
    """Those that the scenario names."""
    gates_found: bool = False
    """Nobody drew them, so that they should change nothing until they hold traffic."""
    on_rings: frozenset[str] = frozenset()
    """For a law that finds gates: the links from which traffic can come round to them again."""
    rings: Callable[[], tuple[Ring, ...]] = field(default=tuple, compare=False)
    """Finds the shortest ways round, which few laws need."""
    standing_room: Mapping[str, float] = field(default_factory=dict)
    """The vehicles that can wait at a gate before they block others. If left out, any number."""


def admitted_by(state: State, gate: str) -> float:
    """In the last cycle; for a gate with a light of its own, in the last few."""
    site = state.gates[gate]
    if site.at_stop_line:
        return sum(state.departed.get(z, 0.0) for z in site.links)
    return sum(state.links[z].mean_inflow or 0.0 for z in site.links)


def recorded(name: str, vehicles: float, limit: float) -> dict[str, float]:
    return {f"vehicles in {name}": round(vehicles, 1), f"limit of {name}": round(limit, 1)}
