"""A bay is a lane that starts near the line. Its queue and its neighbour's block each other."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.coming import Coming
from lexmpc.controller.reckoning.lanes import Lane


class Bays:
    """Those of one road. Lanes go by their place on it."""

    def __init__(self, lanes: Sequence[Lane], coming: Coming) -> None:
        self._lanes, self._coming = lanes, coming
        self.forks = [list(self._forks_of(place)) for place in range(len(lanes))]
        """By lane: each whose queue can keep vehicles from it, and the length of their bay."""
        self._kept_out = [(math.inf, 0.0)] * len(lanes)
        """By lane: the last answer of `blocked_from`, and until when it holds."""

    def _forks_of(self, place: int) -> Iterator[tuple[int, float]]:
        own = self._lanes[place].site
        for other, lane in enumerate(self._lanes):
            shorter, longer = sorted((own.length, lane.site.length))
            if abs(other - place) == 1 and shorter + 2 * lane.site.space < longer:
                yield other, shorter

    def blocked_from(self, place: int, time: float) -> tuple[float, float]:
        """The time due from which a lane's vehicles are caught in the queue of another, and the
        metres from the line at which they stand. Those are 0 once that queue has moved off."""
        due, until = self._kept_out[place]
        due, metres = due if time <= until else math.inf, 0.0
        for other, bay in self.forks[place]:
            lane = self._lanes[other]
            behind = self._coming.behind(other, bay / lane.site.space + 0.5 - lane.first)
            if behind < math.inf:
                self._kept_out[place] = behind, time + c.UNBLOCKING
                due, metres = min(due, behind), bay
        return due, metres

    def past(self, own: Lane, distance: float) -> list[Lane]:
        """Those that branch off a lane within so many metres of the line."""
        place = self._lanes.index(own)
        return [
            self._lanes[other]
            for other, bay in self.forks[place]
            if self._lanes[other].site.length == bay < distance
        ]

    @property
    def are_full(self) -> bool:
        """Whether one is, so that a driver who wants to get in may stand beside it."""
        bays = (x for own in self._lanes for x in self.past(own, math.inf))
        return any((x.queue + 1) * x.site.space > x.site.length for x in bays)

    def reach(self, own: Lane, distance: float) -> float:
        """How far back a lane is taken up, in vehicles. A full bay's others stand there too."""
        space, queue = own.site.space, own.queue - own.beyond
        for bay in self.past(own, distance):
            if bay.queue > (inside := bay.site.length / space):
                queue = max(queue, inside + queue * own.is_empty) + bay.queue - inside
        return queue

    def stands(self, own: Lane, distance: float) -> bool:
        """Whether the lane's queue does, or that of a bay which overflows into it."""
        full = (x for x in self.past(own, distance) if x.queue * x.site.space > x.site.length)
        return any(lane.is_held or not lane.green_for for lane in (own, *full))

    def backed_up(self, own: Lane, distance: float) -> list[Lane]:
        """Whose queue may stand so far back: the lane's own, or that of a bay which overflows."""
        past = self.past(own, distance)
        bays = [x for x in past if x.is_held or not (x.sees_first or x.green_for)]
        standing = [own] if own.is_held or not own.green_for else []
        if own.has_working_loop:
            return bays[:1] if own.is_empty else standing
        has_run_dry = own.green_for > distance / c.START_WAVE / 2
        return bays[:1] if has_run_dry else standing + bays
