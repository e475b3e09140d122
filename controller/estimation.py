"""Online estimates of turn ratios, arrivals and saturation flows, from past cycles alone."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

TURN_MEMORY = 0.95
ARRIVAL_MEMORY = 0.8
DISCHARGE_MEMORY = 0.9
"""The weight that a cycle's observations keep from one cycle to the next."""
PRIOR_VEHICLES = 3.0
PRIOR_GREEN = 30.0
"""How many vehicles, and seconds of green, the starting values weigh."""
SATURATION_RANGE = (0.5, 1.4)
"""How far an estimate may leave its starting value. Spillback looks like a low discharge."""


@dataclass
class Observation:
    """What was counted during one cycle."""

    turned: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Vehicles that crossed a stop line from one link to another."""
    appeared: Counter[str] = field(default_factory=Counter)
    """Vehicles that reached a link otherwise: from outside, a side road or the trip's start."""
    left: Counter[str] = field(default_factory=Counter)
    """Vehicles that crossed each link's stop line."""
    saturated_green: dict[str, float] = field(default_factory=dict)
    """Seconds of green, for each link whose queue outlasted it."""


class Estimator:
    """Exponentially forgetting counts, added to starting values."""

    def __init__(
        self, turns: Mapping[str, Mapping[str, float]], saturation_flow: Mapping[str, float]
    ) -> None:
        self._prior_turns, self._prior_flow = turns, saturation_flow
        self._turned: dict[tuple[str, str], float] = defaultdict(float)
        self._appeared: dict[str, float] = defaultdict(float)
        self._entered: dict[str, float] = defaultdict(float)
        self._cycles = 0.0
        self._discharge: dict[str, tuple[float, float]] = {}

    def update(self, seen: Observation) -> None:
        """Take in the cycle that has just ended."""
        for pair in self._turned.keys() | seen.turned.keys():
            self._turned[pair] = TURN_MEMORY * self._turned[pair] + seen.turned[pair]
        for link in self._appeared.keys() | seen.appeared.keys():
            self._appeared[link] = ARRIVAL_MEMORY * self._appeared[link] + seen.appeared[link]
        for link in self._entered:
            self._entered[link] *= ARRIVAL_MEMORY
        for (_, link), count in seen.turned.items():
            self._entered[link] += count
        self._cycles = ARRIVAL_MEMORY * self._cycles + 1
        for link in self._discharge.keys() | seen.saturated_green.keys():
            vehicles, seconds = self._discharge.get(link, (0.0, 0.0))
            green = seen.saturated_green.get(link, 0.0)
            self._discharge[link] = (
                DISCHARGE_MEMORY * vehicles + (seen.left[link] if green else 0),
                DISCHARGE_MEMORY * seconds + green,
            )

    def turns(self, link: str) -> dict[str, float]:
        """r: the share of the link's outflow that takes each following link."""
        weights = {
            following: PRIOR_VEHICLES * share + self._turned.get((link, following), 0.0)
            for following, share in self._prior_turns[link].items()
        }
        total = sum(weights.values())
        return {following: weight / total for following, weight in weights.items()}

    def arrivals(self, link: str) -> float:
        """e or d: vehicles per cycle that reach the link past no controlled stop line."""
        return max(0.0, self._appeared.get(link, 0.0) / self._cycles) if self._cycles else 0.0

    def inflow(self, link: str) -> float:
        """Vehicles per cycle that reach the link past a controlled stop line or a gate."""
        return self._entered.get(link, 0.0) / self._cycles if self._cycles else 0.0

    def saturation_flow(self, link: str) -> float:
        """S: vehicles per second of green while a queue stands."""
        prior = self._prior_flow[link]
        vehicles, seconds = self._discharge.get(link, (0.0, 0.0))
        rate = (prior * PRIOR_GREEN + vehicles) / (PRIOR_GREEN + seconds)
        return min(max(rate, SATURATION_RANGE[0] * prior), SATURATION_RANGE[1] * prior)
