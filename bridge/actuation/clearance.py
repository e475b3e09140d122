"""Keeping a red until the drivers who waited inside the junction to turn have left."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

from lexmpc.scenarios.network.model import TrafficLight

LONGEST_WAIT = 6.0
"""Seconds. Whoever is still inside by then is stuck, and in plain sight."""


class Clearance:
    """`lanes` are those that the simulation has: it can run without lanes inside junctions."""

    def __init__(self, api: Any, signal: TrafficLight, lanes: Container[str], step: float) -> None:
        self._count, self._limit = api.lane.getLastStepVehicleNumber, LONGEST_WAIT / step
        self._turns = [
            (i, paths.foes, [lane for lane in paths.inside if lane in lanes])
            for i, paths in enumerate(signal.paths)
            if any(stage.state[i] == "g" for stage in signal.stages)
        ]

    def must_wait(self, shown: str, due: str, waited: int) -> bool:
        """Whether `due` would send traffic at someone whose own green is over."""
        return waited < self._limit and any(
            shown[i] not in "Gg"
            and due[i] not in "Gg"
            and any(due[j] in "Gg" and shown[j] not in "Gg" for j in foes)
            and any(map(self._count, lanes))
            for i, foes, lanes in self._turns
        )
