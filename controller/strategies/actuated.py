"""SUMO's own actuated logic, which extends a green while its detectors see traffic."""

from __future__ import annotations

from lexmpc.controller import settings
from lexmpc.controller.law import Actuation, Candidate, Context, Pilot, SumoLaw, combinations
from lexmpc.controller.settings import option


class Settings(settings.Settings):
    max_green: float = option(50.0, "The longest green while others wait, in s.", ge=1, le=300)
    max_gap: float = option(3.0, "The gap in traffic that ends a green, in s.", gt=0, le=20)


class Actuated(SumoLaw):
    name = "actuated"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        self.actuation = Actuation(settings.max_green, settings.max_gap)

    @classmethod
    def candidates(cls, pilot: Pilot) -> list[Candidate]:
        return combinations(max_green=(15, 20, 35, 50), max_gap=(1.5, 2.0, 3.0))
