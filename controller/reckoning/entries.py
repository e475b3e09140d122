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
        self.flow, self._announced = Flow(), Flow()
        self.queue = 0.0
        """Those who wait behind it."""
        self._demand = self._sent = 0.0
        """Both flows. A queue holds up those who pass, so while it lasts these do not fall."""

    def count(self, passed: int, covered: bool, clear: bool, time: float, seconds: float) -> None:
        """From when a queue stands here until it is `clear`, the usual flow joins it, as far as
        nobody announces that."""
        if passed:
            self.flow.add(passed, time)
        self._demand = max(self.flow.at(time), self._demand * bool(self.queue))
        self._sent = max(self._announced.at(time), self._sent * bool(self.queue))
        if clear:
            self.queue *= c.QUEUE_KEPT**seconds * (self.queue > 1)
        elif covered or self.queue:
            others = max(0.0, self._demand - self._sent)
            self.queue = max(1.0, self.queue + c.BEYOND_GROWTH * others * seconds - passed)

    def announce(self, vehicles: float, time: float) -> None:
        """The signal before has sent them. Any more than usually pass here turn off before."""
        self._announced.add(vehicles, time)
        if self.queue:
            coming = c.UNSEEN_GROWTH * self._demand / max(self._sent, c.QUIET_FLOW)
            self.queue += vehicles * min(1.0, coming)


class Upstream(Entry):
    """An upstream loop. `affinity` tells how easily its vehicles reach each lane of the road."""

    def __init__(self, lane: Lane, loop: Loop, affinity: list[float]) -> None:
        super().__init__(lane, loop.near)
        self.loop = loop
        self.affinity = [x / sum(affinity) for x in affinity]
        self.choices = self.affinity
        """By lane: the share of its vehicles that crosses the stop line there."""


def fit_choices(entries: Sequence[Upstream], lanes: Sequence[Lane], time: float) -> None:
    """Scale the loops' affinities until each lane gets the share that has crossed its stop line."""
    if len(lanes) < 2 or not any(lane.loop and lane.loop.works for lane in lanes):
        return
    places = range(len(lanes))
    sent = [entry.flow.vehicles(time) + c.PRIOR_VEHICLES for entry in entries]
    for entry in entries:
        entry.choices = entry.affinity

    def received(i: int) -> float:
        return sum(count * entry.choices[i] for entry, count in zip(entries, sent, strict=True))

    guessed = {i: c.PRIOR_VEHICLES * sum(entry.affinity[i] for entry in entries) for i in places}
    counted = {i: lanes[i].flow.vehicles(time) + guessed[i] for i in places}
    for _ in range(c.FITS * bool(entries)):
        scale = sum(map(received, places)) / sum(counted.values())
        factors = {i: scale * counted[i] / received(i) for i in places}
        for entry in entries:
            weights = [share * factors[i] for i, share in enumerate(entry.choices)]
            entry.choices = [weight / sum(weights) for weight in weights]
