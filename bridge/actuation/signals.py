"""What every way of running the signals shares: their lights, and the gates."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from lexmpc.bridge.actuation.gates import Meter
from lexmpc.bridge.actuation.lights import Light
from lexmpc.bridge.sensing.tracker import Tracker
from lexmpc.controller.interface import Plan, State
from lexmpc.scenarios.network.model import LaneGroup, Network

GATE_YELLOW = 3.0
GATE_MIN_GREEN = 1.0


class Signals:
    """Takes over the lights of `signals` and of `gates`. SUMO runs all others."""

    def __init__(
        self,
        api: Any,
        network: Network,
        tracker: Tracker,
        step: float,
        *,
        signals: Iterable[str] = (),
        gates: Iterable[str] = (),
    ) -> None:
        self._api, self._network, self._step = api, network, step
        self._lights = {
            s.id: Light(
                s.stages[0].state,
                self._steps(s.yellow),
                self._steps(max(g.minimum for g in s.greens)),
            )
            for s in map(network.signals.__getitem__, signals)
        }
        self._meters = {}
        for name in gates:
            site = network.gates[name]
            if site.signal not in self._lights:
                state = api.trafficlight.getRedYellowGreenState(site.signal)
                least = max(1, self._steps(GATE_MIN_GREEN))
                self._lights[site.signal] = Light(state, math.ceil(GATE_YELLOW / step), least)
            self._meters[name] = Meter(api, network, site, self._lights[site.signal], tracker, step)
        self._groups: dict[str, list[LaneGroup]] = defaultdict(list)
        for name in network.links:
            self._groups[network.groups[name].signal].append(network.groups[name])
        self.green: dict[str, list[float]] = {}
        """The seconds of each phase in the present cycle."""
        self.link_green: dict[str, float] = {}
        """The seconds of green of each link."""

    def apply(self, plan: Plan, state: State, now: int) -> None:
        """Start the cycle at step `now`."""
        for name, meter in self._meters.items():
            meter.begin(plan.inflow.get(name), now)

    def switch(self, now: int) -> None:
        """Set the lights for the step that starts at `now`."""
        for meter in self._meters.values():
            meter.watch(now)
        for name, light in self._lights.items():
            if light.update(now):
                self._api.trafficlight.setRedYellowGreenState(name, light.shown)

    def gates_holding(self) -> list[str]:
        """The gates that have closed in this cycle."""
        return [name for name, meter in self._meters.items() if meter.closed]

    def _steps(self, seconds: float) -> int:
        return round(seconds / self._step)
