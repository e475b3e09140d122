"""Writing a plan to SUMO's traffic lights."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from lexmpc.bridge.actuation.gates import Meter
from lexmpc.bridge.actuation.lights import Light
from lexmpc.bridge.sensing.tracker import Tracker
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.rounding import whole_greens
from lexmpc.scenarios.network.model import LaneGroup, Network, Signal
from lexmpc.scenarios.network.programs import GO

GATE_YELLOW = 3.0
GATE_MIN_GREEN = 1.0


class Signals:
    """Whatever a plan asks, each signal shows its own program's states in their order, with its
    own transitions, at least the minimum greens, and whole steps that fill the cycle."""

    def __init__(
        self, api: Any, network: Network, tracker: Tracker, step: float, *, link_green: bool
    ) -> None:
        self._api, self._network, self._step, self._link_green = api, network, step, link_green
        self._lights = {
            name: Light(
                s.stages[0].state,
                self._steps(s.yellow),
                self._steps(max(g.minimum for g in s.greens)),
            )
            for name, s in network.signals.items()
        }
        self._meters = {}
        for name, site in network.gates.items():
            if site.signal not in self._lights:
                state = api.trafficlight.getRedYellowGreenState(site.signal)
                least = max(1, self._steps(GATE_MIN_GREEN))
                self._lights[site.signal] = Light(state, math.ceil(GATE_YELLOW / step), least)
            self._meters[name] = Meter(api, network, site, self._lights[site.signal], tracker, step)
        self._groups: dict[str, list[LaneGroup]] = defaultdict(list)
        for name in network.links:
            self._groups[network.groups[name].signal].append(network.groups[name])
        self._wishes: dict[str, Sequence[float]] = {
            name: [stage.duration for stage in signal.greens]
            for name, signal in network.signals.items()
        }
        self._scheduled_until = dict.fromkeys(network.signals, 0)
        self.green: dict[str, list[float]] = {}
        """The seconds of each phase in the present cycle."""
        self.link_green: dict[str, float] = {}
        """The seconds of green of each link."""

    def apply(self, plan: Plan, state: State, now: int) -> None:
        """Schedule the cycle that starts at step `now`. A junction left out keeps its splits."""
        self._wishes |= plan.green
        cycle = self._steps(self._network.cycle)
        for name, signal in self._network.signals.items():
            end = now + cycle + self._steps(plan.offset.get(name, 0.0)) % cycle
            starts = self._schedule(signal, end)
            if self._link_green:
                self._end_links_early(signal, starts, plan.outflow, state)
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

    def _schedule(self, signal: Signal, end: int) -> list[int]:
        """Fill the time up to `end` with one round. Returns the stages' starts and its end."""
        starts = [self._scheduled_until[signal.id]]
        least = [self._steps(stage.minimum) for stage in signal.greens]
        lost = sum(self._steps(stage.duration) for stage in signal.stages if stage.phase is None)
        green = whole_greens(
            self._wishes[signal.id], least, max(sum(least), end - starts[0] - lost)
        )
        for stage in signal.stages:
            self._lights[signal.id].schedule(starts[-1], stage.state, new_cycle=stage.phase == 0)
            length = self._steps(stage.duration) if stage.phase is None else green[stage.phase]
            starts.append(starts[-1] + length)
        self._scheduled_until[signal.id] = starts[-1]
        self.green[signal.id] = [round(steps * self._step, 3) for steps in green]
        for group in self._groups[signal.id]:
            self.link_green[group.id] = sum(self.green[signal.id][p] for p in group.phases)
        return starts

    def _end_links_early(
        self, signal: Signal, starts: list[int], outflow: Mapping[str, float], state: State
    ) -> None:
        """The paper's g_z = f_z / S_z: a link's green ends once it has carried its planned flow."""
        ends: dict[int, float] = {}
        for group in self._groups[signal.id]:
            end = math.inf
            if group.id in outflow:
                seconds = outflow[group.id] / (state.links[group.id].saturation_flow or 1)
                left = math.ceil(seconds / self._step - 1e-6)
                for stage, start, stop in zip(signal.stages, starts, starts[1:], strict=False):
                    if stage.phase in group.phases and any(
                        stage.state[i] in GO for i in group.indices
                    ):
                        if left < stop - start:
                            end = start + left
                            break
                        left -= stop - start
                least = min(signal.greens[p].minimum for p in group.phases)
                self.link_green[group.id] = min(self.link_green[group.id], max(seconds, least))
            for index in group.indices:  # A light that two links share waits for both.
                ends[index] = max(end, ends.get(index, 0))
        light = self._lights[signal.id]
        light.lift(ends)
        for index, end in ends.items():
            if end < math.inf:
                light.cut([index], int(end))

    def _steps(self, seconds: float) -> int:
        return round(seconds / self._step)
