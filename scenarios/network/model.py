"""A network as control sees it: how the model's junctions, links and gates lie in SUMO."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from lexmpc.controller.regions import Protection
from lexmpc.scenarios.network.roads import Point, Roads

Movement = tuple[str, str]
"""From one edge to the next."""


def whole_steps(seconds: float, step: float) -> float:
    """Rounded up."""
    return round(math.ceil(seconds / step - 1e-9) * step, 3)


@dataclass(frozen=True)
class Stage:
    """A state of a signal's program. `phase` numbers the greens whose length a plan sets;
    the other stages always run for `duration`."""

    state: str
    duration: float
    phase: int | None
    minimum: float
    index: int
    """Its position in the SUMO program."""
    declared_minimum: float = 0.0
    """Its `minDur` there, whether or not SUMO heeds it."""


@dataclass(frozen=True)
class Paths:
    """The ways through the junction that one light opens. Other lights go by their indices."""

    used: bool
    """There are any: a state may have more lights than the signal has connections."""
    motor: bool
    """Cars, buses or trams take them."""
    speed: float
    """The limit before the stop line."""
    clearing: float
    """The seconds that it takes to walk or ride through."""
    foes: frozenset[int]
    """The lights whose paths cross these or merge with them."""
    oncoming: frozenset[int]
    """The foes from the opposite side whose motor traffic a driver who turns here waits for."""
    head_on: Mapping[int, float]
    """The lights that enter a lane of these from its other end, and the seconds to empty it."""
    feeders: frozenset[int]
    """If its stop line lies within the junction, the lights that lead to it."""
    inside: tuple[str, ...]
    """Their lanes inside the junction."""


@dataclass(frozen=True)
class Intergreens:
    """What must hold between a signal's lights, whatever its phases. Each field goes by light."""

    before: tuple[Mapping[int, float], ...]
    """The matrix: the least seconds from the end of each foe's green to the start of this one."""
    apart: tuple[frozenset[int], ...]
    """The foes that never have green with it."""
    yellow: tuple[float, ...]
    red_yellow: tuple[float, ...]
    trail: tuple[float, ...]
    """The seconds by which its green outlasts that of its feeders."""


@dataclass(frozen=True)
class TrafficLight:
    """A controlled traffic light. Its stages start with phase 0."""

    id: str
    stages: tuple[Stage, ...]
    position: Point
    paths: tuple[Paths, ...]
    """For each light of a state."""
    intergreens: Intergreens
    step: float
    """Of the simulation, in seconds."""

    def whole(self, seconds: float) -> float:
        return whole_steps(seconds, self.step)

    def change_after(self, phase: int) -> list[Stage]:
        """The stages from a phase to the next."""
        after = self.stages[self.stages.index(self.greens[phase]) + 1 :]
        return list(takewhile(lambda stage: stage.phase is None, after))

    @property
    def yellow(self) -> float:
        """The longest that one of its lights needs."""
        return self.whole(max(self.intergreens.yellow))

    @cached_property
    def greens(self) -> list[Stage]:
        return [stage for stage in self.stages if stage.phase is not None]

    @property
    def lost_time(self) -> float:
        return sum(stage.duration for stage in self.stages if stage.phase is None)

    @property
    def shortest_cycle(self) -> float:
        return self.lost_time + sum(stage.minimum for stage in self.greens)


@dataclass(frozen=True)
class LaneGroup:
    """The road behind a link of the model, or behind a gate's queue.

    A vehicle on one of `edges` counts towards the group whose movement is its next.
    """

    id: str
    source: str
    target: str
    chain: tuple[str, ...]
    """The main road, from its upstream end to the stop line."""
    edges: frozenset[str]
    """The chain, the side roads that lead into it, and the junctions between."""
    lanes: float
    storage: float
    """The vehicles that fit."""
    travel_time: float
    shape: tuple[Point, ...]
    movements: tuple[Movement, ...] = ()
    """Empty for a link that leaves the network."""
    signal: str = ""
    indices: tuple[int, ...] = ()
    """Its lights in the signal's state."""
    phases: tuple[int, ...] = ()
    from_fringe: bool = False
    """Its road starts where the network does, and no other branches off it."""
    bay_storage: float | None = None
    """The vehicles that fit in its own lanes, if these are a turn bay."""


@dataclass(frozen=True)
class GateSite:
    """A stop line at which inflow is metered."""

    id: str
    edge: str
    signal: str
    groups: tuple[str, ...]
    """The lane groups on which its queue stands."""
    at_stop_line: bool
    """Whether the signal is a junction's. Otherwise it does nothing but meter."""


@dataclass(frozen=True)
class Network:
    roads: Roads
    cycle: float
    signals: Mapping[str, TrafficLight]
    groups: Mapping[str, LaneGroup]
    links: tuple[str, ...]
    """The groups that are links of the model."""
    following: Mapping[Movement, tuple[str, ...]]
    """The links that each movement feeds. Last comes its exit link, if it has one."""
    gates: Mapping[str, GateSite]
    protected: frozenset[str]
    """The links inside the perimeter."""
    protection: Protection
    left_alone: Mapping[str, str]
    """Why each other signal keeps its own program."""
    vehicle_space: float
    """Metres of lane that a queueing vehicle takes."""
