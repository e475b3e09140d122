"""Where vehicles come into a sensor's reach, and the queue that may stand before it."""

from __future__ import annotations

from collections.abc import Sequence

from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Flow, Loop
from lexmpc.controller.reckoning.lanes import Lane


class Entry:
    """Where a lane's vehicles are first counted, `distance` before the stop line."""

    def __init__(self, lane: Lane, distance: float) -> None:
        self.lane, self.distance = lane, distance
        self.flow = Flow()
        self.queue = 0.0
        """Those who wait behind it."""

    def count(self, passed: int, covered: bool, clear: bool, time: float, seconds: float) -> None:
        """From when a queue stands here until it is `clear`, the usual flow joins it."""
        if passed:
            self.flow.add(passed, time)
        if clear:
            self.queue = 0.0
        elif covered or self.queue:
            joining = c.UNSEEN_GROWTH * self.flow.at(time) * seconds
            self.queue = max(1.0, self.queue + joining - passed)


class Upstream(Entry):
    """An upstream loop. `choices` weighs the lanes in which its vehicles may end up."""

    def __init__(self, lane: Lane, loop: Loop, choices: list[float]) -> None:
        super().__init__(lane, loop.near)
        self.loop = loop
        self.choices = [c.PRIOR_VEHICLES * x / sum(choices) for x in choices]
        """By lane: its vehicles that have lately crossed the stop line there."""
        self._owed = [0.0] * len(choices)

    def is_full(self, lane: Lane) -> bool:
        return len(lane.vehicles) > self.distance / lane.site.space

    def choose(self, lanes: Sequence[Lane]) -> Lane:
        """By turns, so that each lane gets its share. A full one is passed over."""
        total = sum(self.choices)
        self._owed = [x + n / total for x, n in zip(self._owed, self.choices, strict=True)]
        best = max(range(len(lanes)), key=self._owed.__getitem__)
        self._owed[best] -= 1
        return self.lane if self.is_full(lanes[best]) else lanes[best]
