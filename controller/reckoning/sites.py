"""The streets as an estimator knows them before the first vehicle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

OUTSIDE = 2.0
"""A queue on a road that no signal feeds is taken to be at most this many times as long."""


class Turn(NamedTuple):
    """A way on from a lane at a stop line."""

    movement: int
    """Its place in `Signal.movements`."""
    link: str | None
    lights: frozenset[int]
    phases: frozenset[int]
    yielding: frozenset[int]
    exit: str
    """The edge that it enters."""
    onto: tuple[str, ...]
    """SUMO's lanes of that edge which it leads onto."""
    prior: float
    """How common such a turn is, against 1 for going straight on."""
    beyond: tuple[str, ...]
    """SUMO's lanes on which a vehicle is seen to have taken it."""


@dataclass(frozen=True, kw_only=True)
class LaneSite:
    """A lane at a stop line."""

    id: str
    number: int
    """As in `Movement.lanes`."""
    turns: tuple[Turn, ...]
    speed: float
    turn_speed: float
    space: float
    """Metres that one of its vehicles takes in a queue."""
    saturation_flow: float
    persons: float
    """The usual load of its vehicles."""
    for_cars: bool
    length: float
    """How far back it runs."""
    holds_first: bool
    """The first who waits does so on it, and not on a road before it or outside the network."""


@dataclass(frozen=True, kw_only=True)
class RoadSite:
    """The lanes of one edge at a signal between which vehicles can change."""

    signal: str
    edge: str
    links: tuple[str, ...]
    lanes: tuple[LaneSite, ...]
    stretches: Mapping[str, tuple[float, int]]
    """By SUMO's lane on the main road: metres from its start to the stop line, and the place in
    `lanes` of the one that it runs into."""
    length: float
    """Of the main road, as far as its links reach."""
    is_inner: bool
    """It starts at another signal."""
    is_closed: bool
    """No side road joins it."""

    @property
    def longest_queue(self) -> float:
        """Metres. It ends at the signal before, and else may reach out of the network."""
        return self.length if self.is_inner else OUTSIDE * self.length


@dataclass(frozen=True, kw_only=True)
class SignalSite:
    id: str
    roads: tuple[RoadSite, ...]
    in_sight: Mapping[str, tuple[float, int]]
    """As `stretches`, with side roads, and with the lanes' numbers or -1."""
    crossings: Mapping[int, int]
    """The lane's number of each movement on foot."""
    exits: tuple[tuple[tuple[tuple[str, ...], float], ...], ...]
    """By movement and lane: SUMO's lanes just beyond the junction, and their length."""
    insides: tuple[tuple[str, ...], ...]
    """By movement: its lanes inside the junction."""


class LinkSite(NamedTuple):
    first_edge: str
    travel_time: float
    leaves: bool
    """It leaves the network, and so has no sensor."""


class Streets(NamedTuple):
    signals: Mapping[str, SignalSite]
    """Those that only meter included."""
    links: Mapping[str, LinkSite]
    following: Mapping[tuple[str, str], tuple[str, ...]]
    """The links that are fed from one edge into another."""
    cycle: float
