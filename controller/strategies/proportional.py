"""Green in proportion to each phase's measured load: Webster's splits, anew each cycle."""

from __future__ import annotations

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import Candidate, Context, Pilot, combinations
from lexmpc.controller.settings import Forecasting, option
from lexmpc.controller.strategies.fixed import webster_splits
from lexmpc.controller.timing.demand import measured
from lexmpc.controller.timing.law import Coordinated, CycleLaw


class Settings(Forecasting, Coordinated):
    queue_weight: float = option(
        0.3, "The share of a left-over queue that counts as load, beside arrivals.", ge=0, le=10
    )


class Proportional(CycleLaw):
    name = "proportional"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(context, coordinate=settings.coordinate)
        self._queue_weight = settings.queue_weight

    @classmethod
    def candidates(cls, pilot: Pilot) -> list[Candidate]:
        return combinations(queue_weight=(0.1, 0.3, 1.0), coordinate=(True, False))

    def step(self, state: State) -> Plan:
        """One standard deviation is added to the arrivals: small flows vary most."""
        loads = {
            z: demand.arriving + demand.arriving**0.5 + self._queue_weight * demand.waiting
            for z, demand in measured(state).items()
        }
        return Plan(green=webster_splits(state, loads))
