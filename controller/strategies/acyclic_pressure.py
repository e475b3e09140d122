"""Varaiya's max pressure (2013), each second and in any order of phases."""

from __future__ import annotations

from collections import Counter

from lexmpc.controller.demand import able_to_go, share
from lexmpc.controller.interface import Signal
from lexmpc.controller.strategies.maxwave import Maxwave

LEAST = 0.01
"""The pressure of a queue that is shorter than the one ahead: it goes if nobody else wants to."""


class AcyclicPressure(Maxwave):
    """As `maxwave`, less the vehicles that queue within the same sight beyond each stop line."""

    name = "acyclic-pressure"

    def _scores(self, signal: Signal) -> list[float]:
        waiting: Counter[tuple[int, int]] = Counter()
        for user, phases in able_to_go(signal):
            for phase in phases:
                waiting[user.movement, phase] += 1
        scores = [0.0] * len(signal.phases)
        for (number, phase), count in waiting.items():
            beyond = sum(
                max(0.0, self.sight / signal.vehicle_space - room) for room in signal.room[number]
            )
            scores[phase] += share(signal, number, phase) * max(LEAST, count - beyond)
        return scores
