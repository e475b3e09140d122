"""`--sensing exact`: the truth itself, as the tracker has it."""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

from lexmpc.bridge.sensing.reserves import Calls
from lexmpc.bridge.sensing.seeing import Approaching, noise_factor
from lexmpc.bridge.truth.tracker import Tracker
from lexmpc.controller.estimation import Measurements
from lexmpc.controller.interface import State
from lexmpc.scenarios.network.model import GateSite, Network

_Key = TypeVar("_Key")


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
        self._api = api
        self._samples: list[Mapping[str, float]] = []
        self.blind: Collection[str] = ()
        self.faults = None

    @property
    def stopped(self) -> Collection[str]:
        """The vehicles that are parked or at a scheduled stop. It is kept up to date."""
        return self._tracker.stopped

    def admitted(self, gate: str) -> float:
        return self._tracker.admitted[gate]

    def approaching(self, gate: GateSite, most: int) -> Iterator[Approaching]:
        vehicles = self._api.vehicle
        for lane in self._network.roads.edges[gate.edge].traffic_lanes:
            for name in self._api.lane.getLastStepVehicleIDs(lane.id)[-most:]:
                if self._tracker.is_bound_for(name, gate.groups):
                    gap, speed = (
                        lane.length - vehicles.getLanePosition(name),
                        vehicles.getSpeed(name),
                    )
                    yield Approaching(
                        gap, speed, lane.speed, vehicles.getAccel(name), vehicles.getDecel(name)
                    )

    def watch(self, now: float) -> None:
        """The tracker has done that."""

    def revised(self, state: State) -> State:
        return state

    def cautions(self) -> list[str]:
        return []

    def sample(self, now: float) -> None:
        """Read the counts, which the tracker has just taken."""
        present = self._tracker.counts + self._tracker.backlog
        self._samples.append({name: count for name, count in present.items() if name})
        self._calls.watch(now)

    def measure(self, now: float) -> Measurements:
        """The cycle that the tracker has just ended."""
        tracker, flows = self._tracker, self._tracker.last_cycle
        samples, self._samples = self._samples, []
        off = {name: self._factor() for name in self._network.groups}

        def on_links(counts: Mapping[Any, float]) -> dict[str, float]:
            return {name: count * off[name] for name, count in counts.items() if name}

        return Measurements(
            time=now,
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
