"""The guard against starvation, for signals whose strategy chooses their phases."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

from lexmpc.controller.interface import Movement

UNWATCHED = 40.0
PATIENCE = 80.0
"""After that many seconds of red, someone who stands there for this many more is served next."""
PERIOD = 10.0
"""Seconds between two looks."""


class Recall:
    """A turn that has a protected phase counts as red while it must yield. A movement whose green
    comes only between two phases moves the signal on until it has had it."""

    def __init__(self, movements: Mapping[int, Movement], phases: int) -> None:
        self._count = phases
        self._phases = {
            number: m.phases - m.yielding or m.phases for number, m in movements.items()
        }
        self._green_until = dict.fromkeys(self._phases, 0.0)
        self._waiting_since: dict[int, float] = {}
        self._next_look = UNWATCHED

    def ended(self, phase: int, time: float) -> None:
        """Note the end of a green."""
        for number, phases in self._phases.items():
            if phase in phases:
                self._green_until[number] = time
                self._waiting_since.pop(number, None)

    def due(
        self, phase: int, time: float, held: Collection[int], look: Callable[[], set[int]]
    ) -> frozenset[int]:
        """The phases of which one must come next, if any. A gate's `held` movements call none."""
        if time >= self._next_look:
            self._next_look = time + PERIOD
            red = {
                number
                for number, phases in self._phases.items()
                if phase not in phases and time - self._green_until[number] >= UNWATCHED
            }
            waiting = red and red & look()
            self._waiting_since = {m: self._waiting_since.get(m, time) for m in sorted(waiting)}
        overdue = [
            (since, number)
            for number, since in self._waiting_since.items()
            if time - since >= PATIENCE - PERIOD and number not in held
            if phase not in self._phases[number]
        ]
        if not overdue:
            return frozenset()
        return self._phases[min(overdue)[1]] or frozenset({(phase + 1) % self._count})
