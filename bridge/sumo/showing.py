"""Showing a state of our own on one of SUMO's traffic lights."""

from __future__ import annotations

from typing import Any

from lexmpc.bridge.sumo.programs import ONLINE

_FOR_GOOD = 1e9


class Display:
    """Sets lights so that SUMO still knows which of them can turn green.

    SUMO drops a vehicle that would depart too fast to stop at a red light, if the running program
    has no `G` for that light. With one, the vehicle waits. So the phases of the signal's own
    program stand behind the state that is shown, and are never reached.
    """

    def __init__(self, api: Any) -> None:
        self._lights = api.trafficlight
        self._prepared: set[str] = set()

    def show(self, signal: str, state: str) -> None:
        if signal not in self._prepared:
            self._prepare(signal)
        self._lights.setRedYellowGreenState(signal, state)
        self._lights.setPhaseDuration(signal, _FOR_GOOD)

    def _prepare(self, signal: str) -> None:
        lights = self._lights
        self._prepared.add(signal)
        own = lights.getProgram(signal)
        (logic,) = (x for x in lights.getAllProgramLogics(signal) if x.programID == own)
        phases = [lights.Phase(_FOR_GOOD, phase.state) for phase in logic.phases]
        # SUMO counts a program's lights, and checks its phases, only when it is first set.
        lights.setProgramLogic(signal, lights.Logic(ONLINE, 0, logic.currentPhaseIndex, phases))
        first = phases[logic.currentPhaseIndex]
        lights.setProgramLogic(signal, lights.Logic(ONLINE, 0, 0, [first, *phases]))
