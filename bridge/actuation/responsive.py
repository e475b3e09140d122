"""Signals that follow the traffic within the cycle, for the `adaptive` strategy."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import permutations
from typing import Any

from lexmpc.bridge.actuation.signals import Signals
from lexmpc.bridge.sensing.cameras import Cameras
from lexmpc.bridge.sensing.tracker import Tracker
from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.interface import Link, Plan, State
from lexmpc.controller.splits import expected_inflow
from lexmpc.controller.strategies.adaptive.timing import Approach, Timing
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.model import Network, Signal
from lexmpc.scenarios.network.transitions import can_skip, transition

STRETCH = 3.0
LEAST_BUDGET = 30.0
"""While others wait, a green lasts at most that many times the plan's, or this many seconds."""


class ResponsiveSignals(Signals):
    """A plan's greens are budgets. Phases keep their minimum greens, yellows and clearances, but
    each junction chooses when a green ends and, where that is safe, which phase follows."""

    def __init__(self, api: Any, setup: Setup, tracker: Tracker, settings: RunSettings) -> None:
        network = setup.network
        super().__init__(api, network, tracker, setup.step, link_green=False)
        self._cameras = Cameras(api, network, tracker, settings.sensor_noise, settings.seed)
        self._timing = {name: _timing(network, signal) for name, signal in network.signals.items()}
        self._current = dict.fromkeys(network.signals, (0, 0))
        """Each signal's phase, and the step at which its green starts."""
        self._links: Mapping[str, Link] = {}
        self._pressure: dict[str, float] = {}
        """By link, as its signal last saw it: all that neighbours tell each other."""

    def apply(self, plan: Plan, state: State, now: int) -> None:
        self._wishes |= plan.green
        self._links = state.links
        self._cameras.drift()
        inflow = expected_inflow(state, plan.outflow)
        for name, timing in self._timing.items():
            timing.approaches = {
                group.id: Approach(
                    phases=frozenset(group.phases),
                    lanes=group.lanes,
                    free_speed=self._cameras.free_speed[group.id],
                    saturation_flow=state.links[group.id].saturation_flow or 1,
                    capacity=state.links[group.id].capacity,
                    gamma=state.links[group.id].gamma,
                    inner=state.links[group.id].source in state.junctions,
                    in_view=self._cameras.in_view[group.id],
                    inflow=max(0.0, inflow[group.id]) / state.cycle,
                )
                for group in self._groups[name]
            }
            self.green[name] = [0.0] * len(self._wishes[name])
        self.link_green = defaultdict(float)
        for name, meter in self._meters.items():
            meter.begin(plan.inflow.get(name), now)

    def switch(self, now: int) -> None:
        for name, signal in self._network.signals.items():
            self._decide(signal, now)
            phase, since = self._current[name]
            if now >= since:
                self.green[name][phase] = round(self.green[name][phase] + self._step, 3)
                for group in self._groups[name]:
                    if phase in group.phases:
                        self.link_green[group.id] += self._step
        super().switch(now)

    def _decide(self, signal: Signal, now: int) -> None:
        """Once a second after the minimum green, hold the phase or schedule the change."""
        name = signal.id
        phase, since = self._current[name]
        extension = now - since - self._steps(signal.greens[phase].minimum)
        if extension < 0 or extension % max(1, self._steps(1)):
            return
        timing, traffic, ahead = self._timing[name], self._cameras.look(name), {}
        for link, approach in timing.approaches.items():
            self._pressure[link] = approach.pressure(len(traffic.get(link, ())))
            turns = self._links[link].turns.items()
            ahead[link] = sum(ratio * self._pressure.get(z, 0.0) for z, ratio in turns)
        following = timing.next_phase(
            traffic,
            ahead,
            phase,
            now=now * self._step,
            elapsed=(now - since) * self._step,
            budget=max(LEAST_BUDGET, STRETCH * self._wishes[name][phase]),
        )
        if following == phase:
            return
        start = now
        for state, seconds in transition(signal, phase, following):
            self._lights[name].schedule(start, state, new_cycle=False)
            start += self._steps(seconds)
        self._lights[name].schedule(start, signal.greens[following].state, new_cycle=True)
        self._current[name] = following, start


def _timing(network: Network, signal: Signal) -> Timing:
    count, any_order = len(signal.greens), can_skip(network.roads, signal)
    changes = {
        (p, n): sum(seconds for _, seconds in transition(signal, p, n))
        for p, n in permutations(range(count), 2)
        if any_order or n == (p + 1) % count
    }
    return Timing([stage.minimum for stage in signal.greens], changes)
