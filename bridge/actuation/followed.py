"""Signals that run a program in SUMO, and the gates among them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from lexmpc.bridge.actuation.lights import Light
from lexmpc.bridge.actuation.signals import Signals
from lexmpc.bridge.sensing.seeing import Sensing
from lexmpc.controller.interface import Plan, State
from lexmpc.scenarios.network.model import Network, TrafficLight


class FollowedSignals(Signals):
    """SUMO shows a signal's lights itself, except while a gate there is closed. The program then
    runs on unseen, and a `Light` follows it a step later."""

    def __init__(
        self, api: Any, network: Network, sensors: Sensing, step: float, signals: Iterable[str]
    ) -> None:
        self._programs: dict[str, str] = {}
        self._followed: dict[str, str] = {}
        self._ours: set[str] = set()
        """The signals whose lights are set from here."""
        self._gated = gated_signals(network)
        super().__init__(api, network, sensors, step, signals=signals, gates=network.gates)

    def apply(self, plan: Plan, state: State, now: int) -> None:
        super().apply(plan, state, now)
        for name in self._gated:
            if self._lights[name].is_releasable:
                self._lights[name].release()

    def _show(self, name: str, light: Light, now: int) -> None:
        if name not in self._network.signals:
            super()._show(name, light, now)
            return
        lights = self._api.trafficlight
        if name in self._ours:
            logic = self._logic(name)
            state = logic.phases[logic.currentPhaseIndex].state
        else:
            state = lights.getRedYellowGreenState(name)
        if state != self._followed[name]:
            self._followed[name] = state
            light.schedule(now, state, new_cycle=light.is_phase(state))
        changed = light.update(now)
        if name in self._ours and light.is_at_rest(now):
            self._ours.remove(name)
            lights.setProgram(name, self._programs[name])
        elif changed if name in self._ours else light.is_cut:
            self._ours.add(name)
            self._display.show(name, light.shown)

    def _logic(self, name: str) -> Any:
        logics = self._api.trafficlight.getAllProgramLogics(name)
        return next((logic for logic in logics if logic.programID == self._programs[name]), None)


class GatedPrograms(FollowedSignals):
    """The city's own programs, of which only the greens at the gates are changed."""

    sets_greens = False

    def __init__(self, api: Any, network: Network, sensors: Sensing, step: float) -> None:
        super().__init__(api, network, sensors, step, sorted(gated_signals(network)))

    def _take_over(self, signal: TrafficLight) -> Light:
        lights = self._api.trafficlight
        self._programs[signal.id] = lights.getProgram(signal.id)
        self._followed[signal.id] = lights.getRedYellowGreenState(signal.id)
        return self._light_of(signal, self._followed[signal.id])


def gated_signals(network: Network) -> set[str]:
    return {site.signal for site in network.gates.values() if site.at_stop_line}
