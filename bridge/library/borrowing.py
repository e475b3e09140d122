"""Taking over the signals of a user's SUMO in such a way that they can be handed back."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

_REMEMBERED = 12
"""States of a signal: enough to reach back past any change of phase."""


class Borrowed:
    """The user's connection, with a `trafficlight` domain that remembers what it changes."""

    def __init__(self, api: Any) -> None:
        self._api = api
        self.trafficlight = _Lights(api.trafficlight)

    def __getattr__(self, domain: str) -> Any:
        setattr(self, domain, getattr(self._api, domain))
        return getattr(self, domain)


class _Lights:
    def __init__(self, domain: Any) -> None:
        self._domain = domain
        self._programs: dict[str, str] = {}
        self._shown: dict[str, deque[str]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._domain, name)

    def setRedYellowGreenState(self, signal: str, state: str) -> None:
        self._take(signal)
        self._shown[signal].append(state)
        self._domain.setRedYellowGreenState(signal, state)

    def setProgramLogic(self, signal: str, logic: Any) -> None:
        self._take(signal)
        self._domain.setProgramLogic(signal, logic)

    def hand_back(self) -> None:
        domain = self._domain
        while self._programs:
            signal, program = self._programs.popitem()
            logics = {logic.programID: logic for logic in domain.getAllProgramLogics(signal)}
            if program == "online":  # The user had set its lights too; that state is gone.
                program = next(name for name in logics if name != program)
            shown = [*self._shown.pop(signal), domain.getRedYellowGreenState(signal)]
            phase = place_in([phase.state for phase in logics[program].phases], shown)
            domain.setProgram(signal, program)
            domain.setPhase(signal, phase)

    def _take(self, signal: str) -> None:
        if signal not in self._programs:
            self._programs[signal] = self._domain.getProgram(signal)
            self._shown[signal] = deque([self._domain.getRedYellowGreenState(signal)], _REMEMBERED)


def place_in(program: Sequence[str], shown: Iterable[str]) -> int:
    """The phase of a program that can follow the states that a signal has shown.

    That is the last state itself if the program has it. In the middle of a change that the
    program does not know, it is the green that the change began from.
    """
    place = 0
    for state in shown:
        onward = [*range(place, len(program)), *range(place)]
        place = min(onward, key=lambda phase: _harshness(state, program[phase]))
    return place


def _harshness(state: str, following: str) -> tuple[int, int, bool]:
    pairs = list(zip(state, following, strict=False))
    without_yellow = sum(a in "GgyY" and b not in "GgyY" for a, b in pairs)
    ended = sum(a in "Gg" and b not in "Gg" for a, b in pairs)
    return without_yellow, ended, state != following
