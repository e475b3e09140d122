"""The forecast that a scenario declares: rates and ratios, never the vehicles themselves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    """An arrival rate in veh/h for each `period` seconds. The last rate holds from then on."""

    rates: tuple[float, ...]
    period: float

    def arrivals(self, start: float, end: float) -> float:
        """The vehicles expected between two times."""
        return self._until(end) - self._until(start)

    def _until(self, time: float) -> float:
        whole = min(int(time // self.period), len(self.rates) - 1)
        rest = time - whole * self.period
        return (sum(self.rates[:whole]) * self.period + self.rates[whole] * rest) / 3600


@dataclass(frozen=True)
class Nominal:
    """Keyed by SUMO edge."""

    demand: Mapping[str, Profile]
    """Trips that start on each edge."""
    turns: Mapping[str, Mapping[str, float]]
    """The share of an edge's traffic that takes each following edge."""
    exit_limits: Mapping[str, float]
    """Vehicles a minute that can leave by each edge."""
