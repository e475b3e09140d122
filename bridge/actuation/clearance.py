"""Keeping a red until the drivers who waited inside the junction to turn have left."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

from lexmpc.scenarios.network.model import TrafficLight
from lexmpc.scenarios.network.transitions import LONGEST_WAIT, turns_to_clear


class Clearance:
    """`lanes` are those that the simulation has: it can run without lanes inside junctions."""

    def __init__(self, api: Any, signal: TrafficLight, lanes: Container[str], step: float) -> None:
        self._count, self._limit = api.lane.getLastStepVehicleNumber, LONGEST_WAIT / step
        self._signal, self._lanes = signal, lanes
        self._watched: dict[tuple[str, str], list[str]] = {}

    def must_wait(self, shown: str, due: str, waited: int) -> bool:
        """Whether `due` would send traffic at someone whose own green is over."""
        if (shown, due) not in self._watched:
            turns = turns_to_clear(self._signal, shown, due)
            lanes = [lane for i in turns for lane in self._signal.paths[i].inside]
            self._watched[shown, due] = [lane for lane in lanes if lane in self._lanes]
        return waited < self._limit and any(map(self._count, self._watched[shown, due]))
