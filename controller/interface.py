"""What a strategy sees each cycle (`State`) and each second (`Signal`), and its `Plan`.

Units are vehicles, metres and seconds.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Literal, NamedTuple, Protocol

Status = Literal["optimal", "relaxed", "fallback"]
Quantity = Literal["vehicles", "outflow", "inflow", "queue", "green"]
TermKind = Literal["at_most", "equal", "sum", "squares"]

VEHICLE_SPACE = 7.5
"""The length of road that a queueing car takes."""


@dataclass(frozen=True, kw_only=True)
class Junction:
    """A signal. `phases` lists the links that each phase serves, in the order they run."""

    id: str
    lost_time: float
    """L: seconds of each cycle spent in yellow and clearance."""
    phases: tuple[tuple[str, ...], ...]
    min_green: tuple[float, ...]
    """One value per phase."""
    reserved_green: tuple[float, ...] = ()
    """The minimums, raised for cyclists, walkers, buses and trams that have lately come to lights
    of their own. Set in a run, if there are any."""

    def with_reserves(self) -> Junction:
        return replace(self, min_green=self.reserved_green or self.min_green)


@dataclass(frozen=True, kw_only=True)
class Link:
    """A lane group. A `source` or `target` that is no junction's id is a boundary node."""

    id: str
    source: str
    target: str
    capacity: float
    """n-bar: the vehicles that fit."""
    gamma: float
    """The share of `capacity` that may stay on the link through a whole cycle."""
    vehicles: float
    """n: the count now."""
    exogenous: tuple[float, ...]
    """e: net ungated arrivals, one value per step of the horizon. May be negative."""
    saturation_flow: float | None = None
    """S: vehicles per second of green, whole link. None on a link that leaves the network."""
    turns: Mapping[str, float] = field(default_factory=dict)
    """r: the share of the outflow that enters each link starting at `target`."""
    exit_limit: tuple[float, ...] | None = None
    """Vehicles that may leave the network per step. None on a link that ends at a junction."""
    mean_vehicles: float | None = None
    """The mean count over the last cycle. Set in a run; snapshots do not carry it."""
    mean_inflow: float | None = None
    """Vehicles per cycle that have lately entered over the stop lines upstream. Likewise."""
    leftover: float | None = None
    """The queue that outlasted its green in the last cycle. Likewise, if signals run in cycles."""
    due: float | None = None
    """The vehicles that will want the coming green, beside `exogenous`. The MPC takes it for the
    count. As `leftover`."""


@dataclass(frozen=True, kw_only=True)
class Gate:
    """A metered entry. Its links start at a boundary node."""

    id: str
    queue: float
    """q: vehicles behind the gate, those not yet inserted included."""
    demand: tuple[float, ...]
    """d: forecast arrivals, one value per step of the horizon."""
    links: Mapping[str, float]
    """The share of the admitted vehicles that enters each link."""
    at_stop_line: bool = False
    """The gate is the stop line of its own links, at a signal on the protected region's edge."""
    weight: float = 1.0
    """A factor on beta: how much the square of this gate's queue counts in the signal cost."""


@dataclass(frozen=True, kw_only=True)
class Limit:
    """The region's own limit: accumulation + sum(admitted - drain) <= ceiling, after each step."""

    accumulation: float
    """Vehicles inside the perimeter now."""
    ceiling: tuple[float, ...]
    """The most that may be inside, one value per step of the horizon."""
    drain: tuple[float, ...]
    """Trips that end or leave, less those that begin inside, per step. May be negative."""

    @property
    def room(self) -> tuple[float, ...]:
        """The vehicles that all gates together may have admitted by the end of each step."""
        steps = zip(self.ceiling, accumulate(self.drain), strict=True)
        return tuple(max(0.0, most - self.accumulation + gone) for most, gone in steps)


class Variable(NamedTuple):
    """A flow or a green in one step of the horizon, or a count or a queue at that step's end."""

    quantity: Quantity
    id: str
    step: int
    phase: int = 0


class Row(NamedTuple):
    """The sum of the variables times their factors, plus the constant."""

    factors: Mapping[Variable, float]
    constant: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Term:
    """A constraint or a cost beyond the paper's. docs/reference/terms.md has the rules."""

    name: str
    kind: TermKind
    """Each row is "at_most" 0 or "equal" to 0. Or the rows' "sum" or "squares" are a cost."""
    rows: tuple[Row, ...]
    level: str = "signal"
    """Of a cost: "perimeter", "signal", or the name of a new level of priority."""
    before: str | None = None
    """A new level comes straight ahead of this one. The first of its terms must say so."""


@dataclass(frozen=True, kw_only=True)
class State:
    """One cycle's whole problem. The mappings are keyed by id."""

    cycle: float
    horizon: int
    alpha: float
    beta: float
    junctions: Mapping[str, Junction]
    links: Mapping[str, Link]
    gates: Mapping[str, Gate]
    time: float = 0.0
    """Seconds since the run began."""
    accumulation: float = 0.0
    """Vehicles inside the perimeter. Set in a run; snapshots do not carry it."""
    departed: Mapping[str, float] = field(default_factory=dict)
    """Vehicles that crossed each link's stop line in the last cycle. As `accumulation`."""
    admitted: float = 0.0
    """Vehicles that passed the gates in the last cycle. As `accumulation`."""
    limit: Limit | None = None
    """None in the paper's problem."""
    terms: tuple[Term, ...] = ()
    """Empty in the paper's problem."""


class Binding(NamedTuple):
    """A constraint that is at its limit, or past it, and has a price there."""

    name: str
    """One of the model's constraints, or a `Term.name`."""
    id: str
    """Its link, gate or junction. Empty for a term that spans several."""
    step: int
    level: str
    """The first level at which it has a price."""
    price: float
    """By how much one more unit of room would lower that level's cost."""


@dataclass(frozen=True, kw_only=True)
class Reasons:
    """Why the MPC decided as it did. The lists by link or gate have one value per step."""

    vehicles: Mapping[str, Sequence[float]]
    queue: Mapping[str, Sequence[float]]
    """Both as predicted for the end of each step."""
    outflow: Mapping[str, Sequence[float]]
    inflow: Mapping[str, Sequence[float]]
    green: Mapping[str, Sequence[float]]
    """The solver's own seconds per phase in the first step, by junction."""
    binding: Sequence[Binding] = ()
    closed_by: Mapping[str, Binding] = field(default_factory=dict)
    """For each gate that holds vehicles back in the first step: what weighs most against it."""
    broken: Mapping[str, float] = field(default_factory=dict)
    """The terms that could not hold, by name, each with the most by which a row misses."""
    capped: Sequence[str] = ()
    """The links whose first outflow a term holds down. Their green must end when it has passed."""
    pinned: Sequence[str] = ()
    """The junctions at which a term has a say in the greens. They must run `green` as it is."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """One cycle's decisions."""

    green: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Seconds per phase, by junction. A run scales them to fill the cycle."""
    inflow: Mapping[str, float] = field(default_factory=dict)
    """f^u: vehicles to admit, by gate. A gate that is left out stays open."""
    outflow: Mapping[str, float] = field(default_factory=dict)
    """f^d: vehicles planned to leave each link."""
    offset: Mapping[str, float] = field(default_factory=dict)
    """Seconds by which a junction's first phase starts after the cycle does (default 0)."""
    own_cycle: Mapping[str, float] = field(default_factory=dict)
    """Seconds that a round takes, at each junction that leaves the common cycle and its offset."""
    status: Status = "optimal"
    perimeter_cost: float | None = None
    signal_cost: float | None = None
    iterations: int = 0
    seconds: float = 0.0
    details: Mapping[str, float] = field(default_factory=dict)
    """More numbers to record with the cycle, such as iterations per stage."""
    reasons: Reasons | None = field(default=None, repr=False)
    """Set by the MPC's solvers."""


class Seen(NamedTuple):
    """A road user as a camera sees it."""

    distance: float
    speed: float
    lane: int
    """The lane at the stop line that its own runs into; -1 on a side road that must give way."""
    movement: int
    """Its place in `Signal.movements`."""
    persons: float


@dataclass(frozen=True, kw_only=True)
class Movement:
    """One way over a stop line, from one road into another, or a crossing."""

    link: str | None
    """Its id in `State.links`. None for a crossing, or a lane of cyclists, buses or trams."""
    lanes: tuple[int, ...]
    """The signal's lanes from which it starts."""
    phases: frozenset[int]
    """Those in which it has green."""
    yielding: frozenset[int]
    """Those of `phases` in which it must give way."""
    on_foot: bool = False
    by_cycle: bool = False
    """Whether it is a crossing, or starts from a cycle lane."""
    free_speed: float
    turn_speed: float
    """The speed limits before and inside the junction."""
    in_view: float
    """The length of road that is in sight."""
    bay: float = math.inf
    """The length of its lanes, if they branch off others that come from further away."""
    exit: str
    """The edge that it enters."""
    oncoming: frozenset[int] = frozenset()
    """The movements from the opposite side that it waits for while it must give way."""


class Readings(Protocol):
    """A signal's cameras."""

    def traffic(self) -> Sequence[Seen]: ...

    def room(self) -> Sequence[tuple[float, ...]]: ...

    def standing_inside(self) -> Sequence[int]: ...


@dataclass
class Signal:
    """One signal, at a second at which its green may end. Its cameras are read on first use."""

    id: str
    time: float
    """Seconds since the run began."""
    phase: int
    elapsed: float
    """The phase that has green, and for how long it has had it."""
    phases: tuple[tuple[str, ...], ...]
    """The links that each phase serves."""
    min_green: tuple[float, ...]
    changes: Mapping[tuple[int, int], float]
    """Seconds of yellow and clearance, for each pair of phases that may follow each other."""
    movements: tuple[Movement, ...]
    _cameras: Readings = field(repr=False)
    vehicle_space: float = VEHICLE_SPACE
    """Metres of lane that a queueing vehicle takes."""

    @cached_property
    def traffic(self) -> Sequence[Seen]:
        """Everyone in sight, nearest first, but for those at a stop or behind a closed gate."""
        return self._cameras.traffic()

    @cached_property
    def room(self) -> Sequence[tuple[float, ...]]:
        """By movement and for each of its lanes: the vehicles that still fit beyond the junction.

        It is infinite where no queue stands.
        """
        return self._cameras.room()

    @cached_property
    def standing_inside(self) -> Sequence[int]:
        """By movement: the vehicles that stand in the junction."""
        return self._cameras.standing_inside()


class Chooser(Protocol):
    """Anything that names the phase that should have green, each second and for each signal."""

    def choose(self, signal: Signal) -> int: ...


class Strategy(Protocol):
    """Anything that turns a state into a plan, once a cycle."""

    def step(self, state: State) -> Plan: ...
