"""A bay is a lane that starts near the line. Its queue and its neighbour's block each other."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.coming import Coming
from lexmpc.controller.reckoning.entries import Upstream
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

    def past(self, entry: Upstream) -> list[Lane]:
        """Those that branch off a loop's lane after it."""
        place = self._lanes.index(entry.lane)
        beside = self._lanes[max(place - 1, 0) : place + 2]
        return [lane for lane in beside if lane.site.length < entry.distance]

    def room_after(self, entry: Upstream) -> float:
        """The vehicles that still fit into a loop's lane. A full bay's others stand there too."""
        own, space = entry.lane, entry.lane.site.space
        spilt = sum(max(0.0, bay.queue - bay.site.length / space) for bay in self.past(entry))
        return entry.distance / space - (own.queue - own.beyond + spilt)

    def backed_up(self, entry: Upstream) -> Lane | None:
        """Whose queue covers the loop: its own lane's, or that of a bay which overflows into it."""
        own = entry.lane
        if own.loop and own.loop.works:
            has_run_dry = own.is_empty
        else:
            has_run_dry = own.green_for > entry.distance / c.START_WAVE / 2
        if has_run_dry:
            full = (x for x in self.past(entry) if x.is_held or not (x.sees_first or x.green_for))
            return next(full, None)
        return None if own.green_for and not own.is_held else own
