"""The vehicles that were counted on their way to a stop line, each with a chance for every lane.

No loop tells which lane a vehicle will take, or whether it will park before the line. So that is
left open, and each arrival or absence at a stop line changes the chances by Bayes' rule. What a
vehicle's chances leave of 1 is the chance that it has gone.
"""

from __future__ import annotations

import math
from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass

from lexmpc.controller.reckoning import constants as c

_NEGLIGIBLE = 0.02
_FADE = 0.99
"""The weight that counts keep with each further vehicle."""


@dataclass(slots=True, eq=False)
class Vehicle:
    due: float
    """When it would reach the stop line if nothing held it up."""
    slack: float
    """The seconds by which it may miss that."""
    chances: list[float]
    """By lane."""


class Coming:
    """Lanes go by their place on the road."""

    def __init__(self, lanes: int) -> None:
        self.vehicles: list[Vehicle] = []
        """In the order in which they are due."""
        self.counts = [0.0] * lanes
        """The number to expect in each lane."""
        self._entered = self._crossed = 0.0
        """Counted on the way, and at the stop line. Both fade."""
        self.least_arriving = 0.0
        """The share that is taken to reach the stop line, however few it has counted."""

    def count(self, chance: float, choices: Sequence[float], time: float, driving: float) -> None:
        """Add a vehicle that is there by that chance, and then takes each lane by its `choices`.
        Like those before it, it may never come."""
        on_road = sum(self.counts) + c.PRIOR_VEHICLES
        arriving = (self._crossed + on_road) / (self._entered + c.PRIOR_VEHICLES)
        arriving = min(1 - c.LEAST_LOST, max(arriving, self.least_arriving))
        comes, fade = chance * arriving, _FADE**chance
        self.add([comes * choice for choice in choices], time, driving)
        self._entered, self._crossed = fade * self._entered + chance, fade * self._crossed

    def add(self, chances: list[float], time: float, driving: float) -> None:
        """A vehicle that is `driving` seconds from the line."""
        vehicle = Vehicle(time + driving, c.SLACK + c.SLACK_SHARE * driving, chances)
        insort(self.vehicles, vehicle, key=_due)
        self.counts = [count + chance for count, chance in zip(self.counts, chances, strict=True)]

    def doubt(self, lane: int, likelihood: float, time: float, before: float = math.inf) -> None:
        """Something was seen that is only so likely for one who is in the lane and late by `time`.

        It tells nothing of those who are due from `before` on.
        """
        has_changed = False
        for vehicle in self.vehicles:
            if vehicle.due >= before or vehicle.due > time:
                break
            chances = vehicle.chances
            if chances[lane] > 1e-3 and vehicle.due + vehicle.slack <= time:
                total, has_changed = 1 - chances[lane] * (1 - likelihood), True
                chances[lane] *= likelihood
                vehicle.chances = [chance / total for chance in chances]
        if has_changed:
            self._add_up()

    def arrive(self, lane: int, time: float, others: float) -> float:
        """Someone has reached the line: the first who is in that lane, or else one of the `others`
        whom nothing has counted. Returns the chance of the latter."""
        self._crossed += 1
        weights, nobody_before = [], 1.0
        for vehicle in self.vehicles:
            early = max(0.0, vehicle.due - time) / vehicle.slack
            if early > 3 or nobody_before < 1e-3:
                break
            is_here = c.IN_ORDER * math.exp(-early * early / 2)
            weights.append((vehicle, is_here, nobody_before * is_here * vehicle.chances[lane]))
            nobody_before *= 1 - is_here * vehicle.chances[lane]
        uncounted = nobody_before * others
        total = uncounted + sum(weight for _, _, weight in weights)
        earlier = 0.0
        for vehicle, is_here, weight in weights:
            later = max(0.0, 1 - earlier - weight / total) / (1 - is_here * vehicle.chances[lane])
            own = vehicle.chances[lane] * (earlier + later * (1 - is_here))
            vehicle.chances = [chance * (earlier + later) for chance in vehicle.chances]
            vehicle.chances[lane] = own
            earlier += weight / total
        self._add_up()
        return uncounted / total

    def take(self, lane: int, most: float, time: float) -> float:
        """Remove so many of a lane's first who are due by `time`. Returns how many there were."""
        taken = 0.0
        for vehicle in self.vehicles:
            if vehicle.due > time or taken >= most:
                break
            part = min(vehicle.chances[lane], most - taken)
            vehicle.chances[lane] -= part
            taken += part
        if taken:
            self._crossed += taken
            self._add_up()
        return taken

    def dues(self, lane: int) -> list[float]:
        """The time of a vehicle for each 1 that a lane's chances add up to."""
        dues, owed = [], 1 - c.LIKELY
        for vehicle in self.vehicles:
            owed += vehicle.chances[lane]
            if owed >= 1:
                dues.append(vehicle.due)
                owed -= 1
        return dues

    def due_by(self, lane: int, time: float) -> float:
        return sum(vehicle.chances[lane] for vehicle in self.vehicles if vehicle.due <= time)

    def behind(self, lane: int, count: float) -> float:
        """When the first is due who has more than so many of a lane's vehicles ahead."""
        if self.counts[lane] > count:
            for vehicle in self.vehicles:
                if count < 0:
                    return vehicle.due
                count -= vehicle.chances[lane]
        return math.inf

    def _add_up(self) -> None:
        self.vehicles = [x for x in self.vehicles if sum(x.chances) > _NEGLIGIBLE]
        by_lane = zip(*(vehicle.chances for vehicle in self.vehicles), strict=True)
        self.counts = list(map(sum, by_lane)) or [0.0] * len(self.counts)


def _due(vehicle: Vehicle) -> float:
    return vehicle.due
