"""Signals that ask a strategy each second, and stay safe whatever it answers."""

from __future__ import annotations

from collections import defaultdict
from itertools import permutations
from typing import Any

from lexmpc.bridge.actuation.signals import Signals
from lexmpc.bridge.sensing.cameras import Cameras
from lexmpc.bridge.sensing.tracker import Tracker
from lexmpc.controller.control import Controller
from lexmpc.controller.interface import Approach, Plan, Signal, State
from lexmpc.scenarios.network.model import Network, TrafficLight
from lexmpc.scenarios.network.transitions import can_skip, transition


class ResponsiveSignals(Signals):
    """Phases keep their minimum greens, yellows and clearances, but the strategy chooses when a
    green ends and, where that is safe, which phase follows."""

    def __init__(
        self,
        api: Any,
        network: Network,
        tracker: Tracker,
        step: float,
        cameras: Cameras,
        controller: Controller,
    ) -> None:
        super().__init__(api, network, tracker, step, signals=network.signals, gates=network.gates)
        self._cameras, self._controller = cameras, controller
        self._changes = {name: _changes(network, s) for name, s in network.signals.items()}
        self._current = dict.fromkeys(network.signals, (0, 0))
        """Each signal's phase, and the step at which its green starts."""

    def apply(self, plan: Plan, state: State, now: int) -> None:
        self._state = state
        self._cameras.drift()
        for name, signal in self._network.signals.items():
            self.green[name] = [0.0] * len(signal.greens)
        self.link_green = defaultdict(float)
        super().apply(plan, state, now)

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

    def _decide(self, signal: TrafficLight, now: int) -> None:
        """Once a second after the minimum green, hold the phase or schedule the change."""
        name = signal.id
        phase, since = self._current[name]
        extension = now - since - self._steps(signal.greens[phase].minimum)
        if extension < 0 or extension % max(1, self._steps(1)):
            return
        junction = self._state.junctions[name]
        approaches = {
            g.id: Approach(
                phases=frozenset(g.phases),
                lanes=g.lanes,
                free_speed=self._cameras.free_speed[g.id],
                in_view=self._cameras.in_view[g.id],
            )
            for g in self._groups[name]
        }
        following = self._controller.choose(
            Signal(
                name,
                now * self._step,
                phase,
                (now - since) * self._step,
                junction.phases,
                junction.min_green,
                self._changes[name],
                approaches,
                self._cameras.look(name),
            )
        )
        if following == phase:
            return
        if (phase, following) not in self._changes[name]:
            following = (phase + 1) % len(signal.greens)
        start = now
        for state, seconds in transition(signal, phase, following):
            self._lights[name].schedule(start, state, new_cycle=False)
            start += self._steps(seconds)
        self._lights[name].schedule(start, signal.greens[following].state, new_cycle=True)
        self._current[name] = following, start


def _changes(network: Network, signal: TrafficLight) -> dict[tuple[int, int], float]:
    count, any_order = len(signal.greens), can_skip(network.roads, signal)
    return {
        (p, n): sum(seconds for _, seconds in transition(signal, p, n))
        for p, n in permutations(range(count), 2)
        if any_order or n == (p + 1) % count
    }
