"""The phase that lets the most nearby vehicles go."""

from __future__ import annotations

from lexmpc.controller.demand import Nearby, able_to_go, share
from lexmpc.controller.interface import Signal
from lexmpc.controller.law import Candidate, Context, Pilot, SignalLaw, combinations
from lexmpc.controller.settings import option


class Settings(Nearby):
    hold_factor: float = option(
        3.0, "A factor on the score of the phase that has green.", ge=1, le=100
    )


class Maxwave(SignalLaw):
    name = "maxwave"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        self._hold_factor, self.sight = settings.hold_factor, settings.sight

    @classmethod
    def candidates(cls, pilot: Pilot) -> list[Candidate]:
        return combinations(hold_factor=(2, 3, 6), sight=(35, 50, 80))

    def choose(self, signal: Signal) -> int:
        scores, count = self._scores(signal), len(signal.phases)
        best = max(((signal.phase + i) % count for i in range(count)), key=scores.__getitem__)
        return best if scores[best] > self._hold_factor * scores[signal.phase] else signal.phase

    def _scores(self, signal: Signal) -> list[float]:
        scores = [0.0] * len(signal.phases)
        for user, phases in able_to_go(signal):
            for phase in phases:
                scores[phase] += share(signal, user.movement, phase)
        return scores
