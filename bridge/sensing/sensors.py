"""What is measured of the truth. A controller learns of the traffic only through this."""

from __future__ import annotations

import random
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from lexmpc.bridge.sensing.reserves import Calls
from lexmpc.bridge.truth.tracker import Tracker
from lexmpc.controller.estimation import Measurements
from lexmpc.scenarios.network.model import Network

_Key = TypeVar("_Key")


def noise_factor(draw: random.Random, spread: float) -> float:
    """By how much one reading is off."""
    return max(0.0, draw.gauss(1, spread))


class Sensors:
    """Sensors that see every vehicle and its next turn.

    With `noise`, each count of a cycle's measurements is off by a factor of its own. A link's
    samples share one, as they come from one sensor.
    """

    def __init__(
        self, api: Any, network: Network, tracker: Tracker, *, noise: float, seed: int
    ) -> None:
        self._network, self._tracker, self._calls = network, tracker, Calls(api, network)
        self._noise, self._draw = noise, random.Random(f"{seed} sensors")
        self._samples: list[Mapping[str, float]] = []

    @property
    def admitted(self) -> Mapping[str, int]:
        """The vehicles that have passed each gate so far."""
        return self._tracker.admitted

    @property
    def stopped(self) -> Collection[str]:
        """The vehicles that are parked or at a scheduled stop."""
        return self._tracker.stopped

    def is_bound_for(self, vehicle: str, groups: tuple[str, ...]) -> bool:
        return self._tracker.is_bound_for(vehicle, groups)

    def sample(self, time: float) -> None:
        """Read the counts, which the tracker has just taken."""
        present = self._tracker.counts + self._tracker.backlog
        self._samples.append({name: count for name, count in present.items() if name})
        self._calls.watch(time)

    def measure(self, time: float) -> Measurements:
        """The cycle that the tracker has just ended."""
        tracker, flows = self._tracker, self._tracker.last_cycle
        samples, self._samples = self._samples, []
        off = {name: self._factor() for name in self._network.groups}

        def on_links(counts: Mapping[Any, float]) -> dict[str, float]:
            return {name: count * off[name] for name, count in counts.items() if name}

        return Measurements(
            time=time,
            samples=[on_links(sample) for sample in samples],
            backlog=on_links(tracker.backlog),
            overstayed=on_links(tracker.overstayers()),
            turned=self._misread(flows.turned),
            appeared=self._misread(flows.appeared),
            left=self._misread(flows.left),
            called=dict(self._calls.last),
        )

    def _misread(self, counts: Mapping[_Key, int]) -> dict[_Key, float]:
        """In a fixed order, so that a seed gives the same errors in every process."""
        return {key: counts[key] * self._factor() for key in sorted(counts, key=str)}

    def _factor(self) -> float:
        return noise_factor(self._draw, self._noise) if self._noise else 1.0
