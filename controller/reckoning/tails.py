"""How near a lane's queue has come to the junction before it."""

from __future__ import annotations

import math

from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Loop
from lexmpc.controller.reckoning.roads import Road


class Tail:
    """Of the lane into which one of SUMO's, `stretch`, runs."""

    def __init__(self, road: Road, stretch: str) -> None:
        self._road, (self._start, place) = road, road.site.stretches[stretch]
        self._lane, near = road.lanes[place], road.site.length - c.AT_THE_START
        self._loops = [x.loop for x in road.entries if x.lane is self._lane and x.distance > near]

    @property
    def _working(self) -> list[Loop]:
        return [loop for loop in self._loops if loop.works]

    @property
    def room(self) -> float:
        """The vehicles that still fit from the stretch's start on, if the queue stands."""
        is_covered = any(loop.is_covered for loop in self._working)
        return 0.0 if is_covered else self._room_within(self._start)

    @property
    def is_full(self) -> bool:
        """Whether a queue stands at the road's start."""
        if loops := self._working:
            return any(loop.is_covered for loop in loops)
        return self._room_within(self._road.site.length) < 1

    def fill(self, seconds: float) -> None:
        """The signal before cannot get rid of its vehicles, so the lane is full."""
        lane, length, bays = self._lane, self._road.site.length, self._road.bays
        has_room = length / lane.site.space - bays.reach(lane, length) > 1
        is_unknown = self._road.is_announced and not self._working
        if has_room and is_unknown:
            for queued in bays.backed_up(lane, length):
                queued.unseen += c.HELD_FILLING * seconds

    def _room_within(self, metres: float) -> float:
        lane, bays = self._lane, self._road.bays
        reach = bays.reach(lane, metres) + lane.beyond
        stands = reach >= 1 and bays.stands(lane, metres)
        return max(0.0, metres / lane.site.space - reach) if stands else math.inf
