"""Signals that follow the traffic within the cycle, for the `adaptive` strategy."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from lexmpc.bridge.cameras import Cameras
from lexmpc.bridge.signals import Signals
from lexmpc.bridge.tracker import Tracker
from lexmpc.controller.model import Plan, State
from lexmpc.controller.timing import Approach, Phase, Timing
from lexmpc.scenarios.network.model import Network, Signal
from lexmpc.scenarios.network.transitions import can_skip, transition

STRETCH = 3.0
LEAST_BUDGET = 30.0
"""While others wait, a green lasts at most that many times the plan's, or this many seconds."""
RECALL = 120.0
"""Seconds after which a phase is called, in case someone waits whom the cameras miss."""


class ResponsiveSignals(Signals):
    """A plan's greens are budgets. Phases keep their order, minimum greens and yellows, but
    end when their traffic does, and one that nobody waits for may be skipped."""

    def __init__(self, api: Any, network: Network, tracker: Tracker, step: float) -> None:
        super().__init__(api, network, tracker, step, link_green=False)
        self._cameras = Cameras(api, network, tracker)
        self._phases = {name: _phases(network, signal) for name, signal in network.signals.items()}
        self._timing: dict[str, Timing] = {}
        self._current = dict.fromkeys(network.signals, (0, 0))
        """Each signal's phase, and the step at which its green starts."""
        self._ended = {name: [0] * len(phases) for name, phases in self._phases.items()}

    def apply(self, plan: Plan, state: State, now: int) -> None:
        self._wishes |= plan.green
        for name, phases in self._phases.items():
            approaches = {
                group.id: Approach(
                    phases=frozenset(group.phases),
                    lanes=group.lanes,
                    free_speed=self._cameras.free_speed[group.id],
                    headway=group.lanes / (state.links[group.id].saturation_flow or 1),
                )
                for group in self._groups[name]
            }
            self._timing[name] = Timing(phases, approaches)
        self.green = {name: [0.0] * len(phases) for name, phases in self._phases.items()}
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
        following = self._timing[name].next_phase(
            self._cameras.look(name),
            phase,
            elapsed=(now - since) * self._step,
            budget=max(LEAST_BUDGET, STRETCH * self._wishes[name][phase]),
            overdue=[
                p for p, end in enumerate(self._ended[name]) if (now - end) * self._step > RECALL
            ],
        )
        if following == phase:
            return
        self._ended[name][phase] = start = now
        for state, seconds in transition(signal, phase, following):
            self._lights[name].schedule(start, state, new_cycle=False)
            start += self._steps(seconds)
        self._lights[name].schedule(start, signal.greens[following].state, new_cycle=True)
        self._current[name] = following, start


def _phases(network: Network, signal: Signal) -> list[Phase]:
    optional, count = can_skip(network.roads, signal), len(signal.greens)
    return [
        Phase(stage.minimum, sum(s for _, s in transition(signal, p, (p + 1) % count)), optional)
        for p, stage in enumerate(signal.greens)
    ]
