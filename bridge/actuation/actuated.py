"""Signals that SUMO's actuated logic runs, and the gates among them."""

from __future__ import annotations

from typing import Any

from lexmpc.bridge.actuation.lights import Light
from lexmpc.bridge.actuation.signals import Signals
from lexmpc.bridge.sensing.tracker import Tracker
from lexmpc.bridge.sumo.actuated import PROGRAM, parameters, phases_in_order
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import Actuation
from lexmpc.scenarios.network.model import Network

_ACTUATED = 3
"""TraCI's number for this type of program."""


class ActuatedSignals(Signals):
    """SUMO shows a signal's lights itself, except while they change over to its program and while
    a gate there is closed. The program then runs on unseen, and a `Light` follows it."""

    def __init__(
        self, api: Any, network: Network, tracker: Tracker, step: float, tuning: Actuation
    ) -> None:
        super().__init__(api, network, tracker, step, signals=network.signals, gates=network.gates)
        self._tuning = tuning
        self._gated = {site.signal for site in network.gates.values() if site.at_stop_line}
        self._starting = set(network.signals)
        self._ours: set[str] = set()
        """The signals whose lights are set from here."""
        self._followed = {name: s.greens[0].state for name, s in network.signals.items()}

    def apply(self, plan: Plan, state: State, now: int) -> None:
        super().apply(plan, state, now)
        for name in self._gated:
            if self._lights[name].is_releasable:
                self._lights[name].release()

    def _show(self, name: str, light: Light, now: int) -> None:
        if name not in self._network.signals:
            super()._show(name, light, now)
        elif name in self._starting:
            changed = light.update(now)
            if not light.is_changing:
                self._start(name, light, now)
            elif changed:
                self._display.show(name, light.shown)
        else:
            self._follow(name, light, now)

    def _start(self, name: str, light: Light, now: int) -> None:
        """Hand the signal to SUMO in phase 0."""
        lights, signal = self._api.trafficlight, self._network.signals[name]
        self._starting.remove(name)
        if self._logic(name) is None:
            stages = phases_in_order(signal, self._tuning)
            phases = [lights.Phase(least, state, least, most) for state, least, most in stages]
            logic = lights.Logic(PROGRAM, _ACTUATED, 0, phases)
            logic.subParameter = parameters(self._tuning)
            lights.setProgramLogic(name, logic)
        if self._is_under_way():
            lights.setProgram(name, PROGRAM)
            lights.setPhase(name, 0)
            lights.setPhaseDuration(name, signal.greens[0].minimum)
        if name in self._gated:
            self._follow(name, light, now)
        else:
            del self._lights[name]

    def _follow(self, name: str, light: Light, now: int) -> None:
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
            lights.setProgram(name, PROGRAM)
        elif changed if name in self._ours else light.is_cut:
            self._ours.add(name)
            self._display.show(name, light.shown)

    def _logic(self, name: str) -> Any:
        logics = self._api.trafficlight.getAllProgramLogics(name)
        return next((logic for logic in logics if logic.programID == PROGRAM), None)
