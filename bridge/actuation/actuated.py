"""Signals that SUMO's actuated logic runs."""

from __future__ import annotations

from typing import Any

from lexmpc.bridge.actuation.followed import FollowedSignals
from lexmpc.bridge.actuation.lights import Light
from lexmpc.bridge.sensing.seeing import Sensing
from lexmpc.bridge.sumo.actuated import PROGRAM, parameters, phases_in_order
from lexmpc.controller.law import Actuation
from lexmpc.scenarios.network.model import Network

_ACTUATED = 3
"""TraCI's number for this type of program."""


class ActuatedSignals(FollowedSignals):
    """Each is brought to its first phase, and then handed to SUMO."""

    def __init__(
        self, api: Any, network: Network, sensors: Sensing, step: float, tuning: Actuation
    ) -> None:
        super().__init__(api, network, sensors, step, network.signals)
        self._tuning = tuning
        self._starting = set(network.signals)
        self._programs = dict.fromkeys(network.signals, PROGRAM)
        self._followed = {name: s.greens[0].state for name, s in network.signals.items()}

    def _show(self, name: str, light: Light, now: int) -> None:
        if name not in self._starting:
            super()._show(name, light, now)
            return
        changed = light.update(now)
        if not light.is_changing:
            self._start(name, light, now)
        elif changed:
            self._display.show(name, light.shown)

    def _start(self, name: str, light: Light, now: int) -> None:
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
            super()._show(name, light, now)
        else:
            del self._lights[name]
