"""Reading SUMO: the 10 s samples, and the state that a strategy sees."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.sensing.reserves import Reserves
from lexmpc.bridge.sensing.tracker import Tracker
from lexmpc.controller.estimation import Observation
from lexmpc.controller.interface import State
from lexmpc.results.store.record import Sample
from lexmpc.scenarios.network.model import Network

BLOCKED = 0.8
"""A link that feeds one this full is held up by it, so its discharge is no saturation flow."""


def noise_factor(draw: random.Random, spread: float) -> float:
    """By how much one reading is off."""
    return max(0.0, draw.gauss(1, spread))


class Sensors:
    """Samples are exact. Noise and forecast error touch only what the strategy sees."""

    def __init__(self, api: Any, network: Network, model: Model, seed: int) -> None:
        self._api, self._network, self._model, self._settings = api, network, model, model.settings
        self.tracker = Tracker(api, network)
        self._reserves = Reserves(api, network)
        self._noise = random.Random(f"{seed} sensors")
        self._error = random.Random(f"{seed} forecast")
        self._sum: Counter[str | None] = Counter()
        self._fewest: Counter[str | None] = Counter()
        self._samples = 0
        self._last = (0.0, 0.0)
        self._behind_gates = [name for gate in network.gates.values() for name in gate.groups]
        self._storage = {
            name: model.storage(name) for name in network.links if network.groups[name].shape
        }
        self._departed: Mapping[str, int] = {}

    def sample(self, time: float) -> Sample:
        """Count every link and gate."""
        tracker, network = self.tracker, self._network
        tracker.count()
        self._reserves.watch(time)
        present = tracker.counts + tracker.backlog
        self._sum.update(present)
        self._fewest = self._fewest & present if self._samples else present
        self._samples += 1
        (before, metres), self._last = self._last, (time, tracker.metres)
        counts, storage = tracker.counts, self._storage
        at_gates = sum(counts[name] for name in self._behind_gates)
        occupancy = [n / storage[name] for name, n in counts.items() if name in storage]
        return Sample(
            time=time,
            served=tracker.served,
            in_network=tracker.on_road - at_gates,
            waiting=at_gates + tracker.backlog.total(),
            held=tracker.held() + tracker.backlog.total(),
            admitted=tracker.admitted.total(),
            links_over_60=sum(share > 0.6 for share in occupancy),
            links_over_80=sum(share > 0.8 for share in occupancy),
            production=3.6 * (tracker.metres - metres) / (time - before) if time > before else 0,
            accumulation=sum(n for name, n in counts.items() if name in network.protected),
            links=[counts.get(name, 0) for name in network.links],
            gates=[
                sum(counts[name] + tracker.backlog[name] for name in gate.groups)
                for gate in network.gates.values()
            ],
        )

    def read(self, time: float, *, in_cycles: bool = False) -> State:
        """The state now. Vehicles waiting for insertion count on their first link.

        `in_cycles` says that every link has its green once a cycle, after which its count is least.
        """
        tracker, groups = self.tracker, self._network.groups
        misread = self._factors(self._noise, self._settings.sensor_noise)
        samples = max(1, self._samples)
        state = self._model.state(
            time,
            {
                name: (tracker.counts[name] + tracker.backlog[name]) * misread[name]
                for name in groups
            },
            {name: self._sum[name] / samples * misread[name] for name in groups},
            self._factors(self._error, self._settings.forecast_error),
            {name: self._fewest[name] * misread[name] for name in groups} if in_cycles else None,
        )
        self._sum, self._samples = Counter(), 0
        departed = {name: count * misread[name] for name, count in self._departed.items()}
        admitted = sum(departed.get(name, 0.0) for name in self._behind_gates)
        state = replace(state, departed=departed, admitted=admitted)
        return self._reserves.add_to(state) if in_cycles else state

    def learn(self, green: Mapping[str, float]) -> Observation:
        """Update the estimates at a cycle's end. `green` is the seconds that each link had."""
        tracker, network = self.tracker, self._network
        seen = tracker.take_observation()
        self._departed = seen.left
        overstayers = tracker.overstayers(network.cycle)
        longest: Counter[str] = Counter()
        for name, waiting in overstayers.items():
            road = network.groups[name].chain[-1]
            longest[road] = max(longest[road], waiting)
        for name, waiting in overstayers.items():
            group = network.groups[name]
            if waiting < longest[group.chain[-1]]:
                continue  # They may be stuck in the longer queue of another turn.
            fed = {link for movement in group.movements for link in network.following[movement]}
            blocked = any(tracker.counts[z] > BLOCKED * self._model.storage(z) for z in fed)
            if name in green and waiting >= group.lanes and not blocked:
                seen.saturated_green[name] = green[name]
        self._model.estimator.update(seen)
        return seen

    def _factors(self, draw: random.Random, spread: float) -> dict[str, float]:
        if not spread:
            return dict.fromkeys(self._network.groups, 1.0)
        return {name: noise_factor(draw, spread) for name in self._network.groups}
