"""How many persons a vehicle carries."""

from __future__ import annotations

from collections.abc import Mapping

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import fold_keys

DEFAULT_LOADS = {
    **dict.fromkeys(("passenger", "private", "evehicle", "taxi"), 1.3),
    "hov": 3.0,
    **dict.fromkeys(("bus", "coach"), 25.0),
    "tram": 60.0,
    **dict.fromkeys(("rail_urban", "subway", "rail", "rail_electric", "rail_fast"), 100.0),
}
"""Round figures for a European town. A vehicle of any other class carries one person."""


class Loads(dict[str, float]):
    """Persons per vehicle, by SUMO's vehicle class."""

    def __missing__(self, mode: str) -> float:
        return 1.0


def loads_with(given: Mapping[str, float]) -> Loads:
    """The defaults, with a scenario's `[loads]` table laid over them."""
    if not given:
        return Loads(DEFAULT_LOADS)
    from sumolib.net.lane import SUMO_VEHICLE_CLASSES

    try:
        return Loads(DEFAULT_LOADS | fold_keys(given, SUMO_VEHICLE_CLASSES, "vehicle class"))
    except ValueError as error:
        raise InputError(f"loads: {error}") from None
