"""Signals that stand in for each other's missing detectors.

Each tells the next of the vehicles that it sends, and that it cannot get rid of more. The next
tells it which lanes are full.
"""

from __future__ import annotations

from collections.abc import Sequence

from lexmpc.controller.reckoning.roads import Road
from lexmpc.controller.reckoning.sites import Streets, Turn
from lexmpc.controller.reckoning.tails import Tail


class Neighbours:
    def __init__(self, streets: Streets, roads: Sequence[Road]) -> None:
        road_of = {
            z: road for road in roads for z in road.site.links if road.lanes[0].site.for_cars
        }

        def after(edge: str, exit: str) -> list[Road]:
            links = streets.following.get((edge, exit), ())
            return list(dict.fromkeys(road_of[z] for z in links if z in road_of))

        self._onward = {
            lane: [after(road.site.edge, turn.exit) for turn in lane.site.turns]
            for road in roads
            for lane in road.lanes
            if lane.site.for_cars and road.telling_of[lane]
        }
        """By lane and turn: the roads to the next signals."""
        self._tails = {
            lane: list(map(_tails, lane.site.turns, onward))
            for lane, onward in self._onward.items()
        }
        """The same with the lanes that the turn leads onto."""
        self._announced = dict.fromkeys(self._onward, 0)

    def tell(self, seconds: float) -> None:
        for lane, onward in self._onward.items():
            while lane.crossed - self._announced[lane] > 0.5:
                self._announced[lane] += 1
                for share, roads in zip(lane.shares, onward, strict=True):
                    for road in roads:
                        road.expect(share / len(roads))
            if not lane.green_for:
                continue
            if not lane.has_working_loop:
                ways = zip(lane.shares, self._tails[lane], strict=True)
                lane.has_full_exit = sum(s for s, x in ways if any(t.is_full for t in x)) > 0.5
            elif lane.is_held and not lane.turn.yielding:
                for tail in self._tails[lane][lane.site.turns.index(lane.turn)]:
                    tail.fill(seconds)


def _tails(turn: Turn, roads: Sequence[Road]) -> list[Tail]:
    return [Tail(road, x) for road in roads for x in turn.onto if x in road.site.stretches]
