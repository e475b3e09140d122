"""Taking over the signals of a user's SUMO in such a way that they can be handed back."""

from __future__ import annotations

from collections import deque
from typing import Any

from lexmpc.bridge.sumo.programs import hand_back
from lexmpc.scenarios.network.roads import Roads

_REMEMBERED = 12
"""States of a signal: enough to reach back past any change of phase."""


class Borrowed:
    """The user's connection, with a `trafficlight` domain that remembers what it changes."""

    def __init__(self, api: Any, roads: Roads) -> None:
        self._api = api
        self.trafficlight = _Lights(api.trafficlight, roads)

    def __getattr__(self, domain: str) -> Any:
        setattr(self, domain, getattr(self._api, domain))
        return getattr(self, domain)


class _Lights:
    def __init__(self, domain: Any, roads: Roads) -> None:
        self._domain, self._roads = domain, roads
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

    def setProgram(self, signal: str, program: str) -> None:
        self._take(signal)
        self._domain.setProgram(signal, program)

    def hand_back(self) -> None:
        """If the user had set a signal's lights too, that state is gone."""
        while self._programs:
            signal, program = self._programs.popitem()
            hand_back(self._domain, signal, program, self._roads, self._shown.pop(signal))

    def _take(self, signal: str) -> None:
        if signal not in self._programs:
            self._programs[signal] = self._domain.getProgram(signal)
            self._shown[signal] = deque([self._domain.getRedYellowGreenState(signal)], _REMEMBERED)
