"""All that the loop and the lights may ask about the traffic, whatever the sensors are."""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from lexmpc.controller.estimation import Measurements
from lexmpc.controller.interface import Movement, Seen, Signal, State
from lexmpc.scenarios.network.model import GateSite

LEAST_SIGHT = 50.0
"""Metres that are overlooked for safety's sake, however little a strategy asks for."""


def noise_factor(draw: random.Random, spread: float) -> float:
    """By how much one reading is off."""
    return max(0.0, draw.gauss(1, spread))


class Approaching(NamedTuple):
    """A vehicle before a gate."""

    gap: float
    speed: float
    speed_limit: float
    acceleration: float
    deceleration: float


class Sensing(Protocol):
    """For the cycles and the gates."""

    @property
    def blind(self) -> Collection[str]:
        """The signals of whose traffic too little is known to control them."""

    def watch(self, now: float) -> None:
        """Take in a simulation step."""

    def sample(self, now: float) -> None:
        """Note the links' counts."""

    def measure(self, now: float) -> Measurements:
        """The cycle that ends with the last sample."""

    def revised(self, state: State) -> State:
        """As a user's estimator has it."""

    def admitted(self, gate: str) -> float:
        """The vehicles that have passed so far."""

    def approaching(self, gate: GateSite, most: int) -> Iterator[Approaching]:
        """The nearest on each lane."""

    def cautions(self) -> list[str]: ...


class SignalSensing(Protocol):
    """For a strategy that decides each second."""

    seconds: float
    """Spent reading for it."""

    @property
    def movements(self) -> Mapping[str, tuple[Movement, ...]]: ...

    @property
    def lights(self) -> Mapping[str, Sequence[frozenset[int]]]:
        """By signal and movement: its places in the signal's state."""

    def traffic(self, signal: str, held: Collection[int]) -> list[Seen]:
        """Without the `held` movements."""

    def waiting(self, signal: str) -> set[int]:
        """The movements for which someone stands near the stop line."""

    def room(self, signal: str) -> list[tuple[float, ...]]: ...

    def standing_inside(self, signal: str) -> list[int]: ...

    def revised_signal(self, signal: Signal, held: Collection[int]) -> Signal:
        """As a user's estimator has it."""

    def drift(self) -> None:
        """A cycle starts."""
