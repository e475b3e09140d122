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
        self._stream = 0
        """Those who have passed since the green began, or since their last gap."""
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
        waited = self._lane.green_for - c.FIRST_AT_EXIT
        return max(0.0, min(waited, *(loop.free_for - c.GAP + 1 for loop in self._loops)))

    def cut_short(self, seconds: float) -> int:
        """Take in a second. Once a green's last vehicle has passed, and if its stream had not
        ended by then: how many it had. A short green is over before these loops could tell."""
        lane, last = self._lane, c.EXIT_DELAY + c.GAP
        if 0 < lane.green_for <= seconds or self.silent_for:
            self._stream = 0
        self._stream += self.passed
        is_over = last - seconds < lane.red_for <= last
        return self._stream * (is_over and not all(loop.has_gap for loop in self._loops))

    def miss_someone(self, time: float) -> bool:
        """Whether someone may have set off in this green, and none of the loops of the lane's
        main turn has yet shown that its way is free."""
        lane = self._lane
        loops = self._by_turn[lane.site.turns.index(lane.turn)]
        is_free = any(x.works and x.free_for < lane.green_for - c.CROSSING for x in loops)
        has_set_off = time - lane.crossed_at < lane.green_for
        may_have = not lane.sees_first and lane.counted + lane.unseen > c.LIKELY
        return bool(loops) and not is_free and (has_set_off or may_have)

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
