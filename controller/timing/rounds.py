"""Longer rounds for a signal whose changes of phase leave too little of the common cycle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lexmpc.controller.interface import Junction, State
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.timing.constants import (
    DELAY_MEMORY,
    LONG_CHANGES_SHARE,
    LONGEST_ROUND,
    ROUND_LOST_SHARE,
)
from lexmpc.controller.timing.demand import Demand
from lexmpc.controller.timing.greens import DelayModel
from lexmpc.controller.timing.streets import SignalStreets


class LongRounds:
    """A signal leaves the common cycle while its traffic would have less delay that way."""

    def __init__(self) -> None:
        self._saving: dict[str, float] = {}

    def length(
        self,
        state: State,
        junction: Junction,
        streets: SignalStreets,
        demand: Mapping[str, Demand],
        green: Sequence[float],
    ) -> float:
        """The seconds of the signal's next round."""
        longer = round(min(LONGEST_ROUND, junction.lost_time / ROUND_LOST_SHARE))
        if longer <= state.cycle or junction.lost_time <= LONG_CHANGES_SHARE * state.cycle:
            return state.cycle
        before = self._saving.get(junction.id, 0.0)
        # In a long round, the arrivals of its extra seconds only seem to have missed a green.
        extra = longer / state.cycle - 1 if before > 0 else 0.0
        arrivals = {
            z: Demand(x.arriving, max(0.0, x.waiting - extra * x.arriving))
            for z, x in ((z, demand[z]) for z in streets.links)
        }

        def least(seconds: float) -> float:
            model = DelayModel(state, junction, streets, arrivals, seconds)
            return model.of(model.least(fill_cycle(junction, green, seconds)))

        saving = DELAY_MEMORY * before + (1 - DELAY_MEMORY) * (least(state.cycle) - least(longer))
        self._saving[junction.id] = saving
        return longer if saving > 0 else state.cycle
