"""The loops just past a junction, which stand in for one that has failed at a stop line."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Loop
from lexmpc.controller.reckoning.lanes import Lane
from lexmpc.controller.reckoning.sites import Turn


class Exits:
    """Those that one lane's vehicles pass, and no others in the same green.

    `beside` are all the signal's lanes. `loops` go by the lane of SUMO's at whose start they lie.
    """

    def __init__(self, lane: Lane, beside: Sequence[Lane], loops: Mapping[str, Loop]) -> None:
        others = [turn for other in beside if other is not lane for turn in other.site.turns]
        self._lane = lane
        self._by_turn = [_own_loops(turn, others, loops) for turn in lane.site.turns]
        self._loops: list[Loop] = []
        self.share = 0.0
        """Of the lane's traffic: what those of them count that work."""

    def check(self) -> None:
        """Take in which loops work, and the lane's turns."""
        working = [
            (share, loops)
            for share, loops in zip(self._lane.shares, self._by_turn, strict=True)
            if loops and all(loop.works for loop in loops)
        ]
        self.share = sum(share for share, _ in working)
        self._loops = [loop for _, loops in working for loop in loops]

    @property
    def passed(self) -> int:
        """Those of the last second who can have come from the lane."""
        lane = self._lane
        is_due = lane.green_for > c.CROSSING or 0 < lane.red_for <= c.EXIT_DELAY + c.GAP
        return is_due * sum(loop.pulse.passed for loop in self._loops)

    @property
    def silent_for(self) -> float:
        """The seconds for which the lane's green should have brought someone, and has not."""
        waited = self._lane.green_for - c.START_UP - c.EXIT_DELAY
        return max(0.0, min(waited, *(loop.free_for - c.GAP + 1 for loop in self._loops)))

    @property
    def is_blocked(self) -> bool:
        """Whether a queue stands on one of them, and nobody drives over the others."""
        return any(x.is_covered for x in self._loops) and all(
            x.is_covered or x.has_gap for x in self._loops
        )

    @property
    def on_the_way(self) -> int:
        """The vehicles of a flowing queue who have left the stop line, and are not yet counted."""
        lane, most = self._lane, c.EXIT_DELAY * self._lane.site.saturation_flow
        if 0 < lane.red_for < c.EXIT_DELAY:
            return round(most)
        return round(min(most, (lane.green_for - 0.4) * lane.site.saturation_flow))


def _own_loops(turn: Turn, others: Sequence[Turn], loops: Mapping[str, Loop]) -> list[Loop]:
    is_shared = any(x.phases & turn.phases and set(x.onto) & set(turn.onto) for x in others)
    if is_shared or any(name not in loops for name in turn.onto):
        return []
    return [loops[name] for name in turn.onto]
