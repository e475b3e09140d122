"""The time that vehicles lose behind gates."""

from __future__ import annotations

from typing import Any

CREEPING = 10.0
"""Seconds lost behind a gate, from which a vehicle is held even if it was never seen standing."""


class GateWaits:
    def __init__(self, api: Any) -> None:
        self._vehicles = api.vehicle
        self._lost_before: dict[str, float] = {}
        self._held: set[str] = set()
        self.by_vehicle: dict[str, tuple[str, float]] = {}
        """Its first gate, and the seconds that it lost behind gates."""

    def begin(self, name: str) -> None:
        """The vehicle has reached the road behind a gate. One that starts there needs no call."""
        self._held.discard(name)
        self._lost_before[name] = self._vehicles.getTimeLoss(name)

    def end(self, name: str, gate: str, *, on_road: bool) -> None:
        """The vehicle has passed the gate, or the run is over."""
        first, wait = self.by_vehicle.get(name, (gate, 0.0))
        self.by_vehicle[name] = first, wait + (max(0.0, self._lost(name)) if on_road else 0.0)
        self._lost_before.pop(name, None)
        self._held.discard(name)

    def is_held(self, name: str) -> bool:
        """Whether a vehicle behind a gate has had to stand or creep there."""
        if name not in self._held and (
            self._vehicles.getWaitingTime(name) > 0 or self._lost(name) >= CREEPING
        ):
            self._held.add(name)
        return name in self._held

    def _lost(self, name: str) -> float:
        return float(self._vehicles.getTimeLoss(name) - self._lost_before.get(name, 0.0))
