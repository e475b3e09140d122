"""What sensors measure in a cycle, and the rates that are learnt from past cycles alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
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


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """One cycle's counts of vehicles, by link. A link that is left out had none."""

    time: float = 0.0
    """At the cycle's end. At 0 there is no cycle yet, but only one sample."""
    samples: Sequence[Mapping[str, float]] = ({},)
    """On the link or waiting to be inserted on it, every few seconds up to `time`."""
    backlog: Mapping[str, float] = field(default_factory=dict)
    """Those of the last sample that wait to be inserted."""
    overstayed: Mapping[str, float] = field(default_factory=dict)
    """Those of the last sample that have queued for a whole cycle."""
    turned: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """They crossed a stop line from one link to another."""
    appeared: Mapping[str, float] = field(default_factory=dict)
    """They reached the link otherwise: from outside, a side road or the trip's start."""
    left: Mapping[str, float] = field(default_factory=dict)
    """They crossed its stop line."""
    called: Mapping[tuple[str, int], float] = field(default_factory=dict)
    """By signal and phase: when somebody last came for it on foot, or on a lane without cars."""

    @property
    def vehicles(self) -> Mapping[str, float]:
        return self.samples[-1]


class Rates:
    """Turn ratios, arrivals and saturation flows: forgetting counts, added to starting values."""

    def __init__(
        self, turns: Mapping[str, Mapping[str, float]], saturation_flow: Mapping[str, float]
    ) -> None:
        self._prior_turns, self._prior_flow = turns, saturation_flow
        self._turned: dict[tuple[str, str], float] = defaultdict(float)
        self._appeared: dict[str, float] = defaultdict(float)
        self._entered: dict[str, float] = defaultdict(float)
        self._cycles = 0.0
        self._discharge: dict[str, tuple[float, float]] = {}

    def update(self, seen: Measurements, saturated_green: Mapping[str, float]) -> None:
        """Take in a cycle, with the seconds of green of each link whose queue outlasted them."""
        for pair in self._turned.keys() | seen.turned.keys():
            self._turned[pair] = TURN_MEMORY * self._turned[pair] + seen.turned.get(pair, 0)
        for link in self._appeared.keys() | seen.appeared.keys():
            self._appeared[link] *= ARRIVAL_MEMORY
            self._appeared[link] += seen.appeared.get(link, 0)
        for link in self._entered:
            self._entered[link] *= ARRIVAL_MEMORY
        for (_, link), count in seen.turned.items():
            self._entered[link] += count
        self._cycles = ARRIVAL_MEMORY * self._cycles + 1
        for link in self._discharge.keys() | saturated_green.keys():
            vehicles, seconds = self._discharge.get(link, (0.0, 0.0))
            green = saturated_green.get(link, 0.0)
            self._discharge[link] = (
                DISCHARGE_MEMORY * vehicles + (seen.left.get(link, 0) if green else 0),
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
