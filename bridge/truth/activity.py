"""Telling a simulation that is still going somewhere from one that would never end."""

from __future__ import annotations

from typing import Any

from lexmpc.bridge.truth.tracker import HALTING, Tracker

_AT_A_STOP = 1
"""TraCI's number for that stage of a person's plan."""


def is_active(api: Any, tracker: Tracker) -> bool:
    """Whether anyone moves, or is at a stop that time alone will end."""
    vehicles, persons, now = api.vehicle, api.person, api.simulation.getTime()
    return (
        any(vehicles.getSpeed(name) > HALTING for name in vehicles.getIDList())
        or any(
            stop.duration > 0 or stop.until > now
            for name in tracker.stopped
            for stop in vehicles.getStops(name, 1)
        )
        or any(
            persons.getSpeed(name) > HALTING or persons.getStage(name).type == _AT_A_STOP
            for name in persons.getIDList()
        )
    )
