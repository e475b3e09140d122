"""Spending green second by second: hold the present phase, or end it for which other?

A green is held while a queue discharges at it. After that the test is Miller's (1963): holding
for h seconds delays every vehicle at a red light by h, and spares each vehicle that gets through
in that time the wait for the phase's next turn.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

LOOK_AHEAD = 15.0
"""Seconds of holding that are weighed."""
SATURATED = 0.7
WINDOW = 6.0
"""A queue discharges if this share of the saturation flow will cross in this many seconds."""
CALL_TIME = 4.0
"""A vehicle calls for green this many seconds before the stop line, where it would brake."""
START_TIME = 3.0
START_WAVE = 5.0
"""A queue has started within that many seconds, and then at least this many metres a second."""
STANDING = 0.3


class Approaching(NamedTuple):
    """A vehicle as a camera sees it."""

    distance: float
    speed: float
    lane: int


@dataclass(frozen=True)
class Approach:
    """A link's constants."""

    phases: frozenset[int]
    lanes: float
    free_speed: float
    headway: float
    """Seconds between vehicles that leave one lane's queue."""


@dataclass(frozen=True)
class Phase:
    min_green: float
    change: float
    """Seconds from the end of its green to the start of the next."""
    optional: bool
    """It may be skipped when nobody waits for it."""


@dataclass(frozen=True)
class Timing:
    """One junction's decisions."""

    phases: Sequence[Phase]
    approaches: Mapping[str, Approach]

    def next_phase(
        self,
        traffic: Mapping[str, Sequence[Approaching]],
        current: int,
        elapsed: float,
        budget: float,
        overdue: Collection[int] = (),
    ) -> int:
        """The phase to show next; `current` holds it. Each link's traffic is sorted by distance.

        An `overdue` phase is served as if someone waited for it whom no camera has seen.
        """
        passing, unserved = {}, dict(traffic)
        for name, vehicles in traffic.items():
            if current in self.approaches[name].phases:
                passing[name], unserved[name] = _flowing(self.approaches[name], vehicles, elapsed)
        following, waiting, red = self._round(unserved, current, overdue)
        if not waiting:
            return current
        if elapsed >= budget:
            return following
        ending = [name for name in passing if following not in self.approaches[name].phases]
        if any(_is_saturated(self.approaches[name], passing[name]) for name in ending):
            return current
        times = sorted(time for name in ending for time in passing[name])
        worth_it = any(
            count * (red - time / 2) > waiting * max(time, 1.0)
            for count, time in enumerate(times, start=1)
        )
        return current if worth_it else following

    def _round(
        self, unserved: dict[str, Sequence[Approaching]], current: int, overdue: Collection[int]
    ) -> tuple[int, int, float]:
        """If the green ended now: the next phase, the vehicles that the other phases would serve,
        and the seconds until this one came back."""
        following, waiting, red = current, 0, self.phases[current].change
        for p in [*range(current + 1, len(self.phases)), *range(current)]:
            clearing, count = 0.0, int(p in overdue)
            for name in [name for name in unserved if p in self.approaches[name].phases]:
                calls, seconds = _queue(self.approaches[name], unserved[name], red)
                if calls:
                    del unserved[name]
                    count, clearing = count + calls, max(clearing, seconds)
            if count or not self.phases[p].optional:
                following = p if following == current else following
                waiting += count
                red += max(clearing, self.phases[p].min_green) + self.phases[p].change
        return following, waiting, red


def _flowing(
    approach: Approach, vehicles: Sequence[Approaching], elapsed: float
) -> tuple[list[float], list[Approaching]]:
    """When the vehicles at a green light will cross, and those that are stuck in spite of it.

    One that stands although the queue's start has reached it is yielding, or its exit is blocked.
    """
    times, stuck = [], []
    last: dict[int, float] = {}
    blocked: set[int] = set()
    for vehicle in vehicles:
        if vehicle.speed < STANDING and elapsed > START_TIME + vehicle.distance / START_WAVE:
            blocked.add(vehicle.lane)
        if vehicle.lane in blocked:
            stuck.append(vehicle)
            continue
        earliest = last.get(vehicle.lane, -approach.headway) + approach.headway
        last[vehicle.lane] = max(vehicle.distance / approach.free_speed, earliest)
        if last[vehicle.lane] <= LOOK_AHEAD:
            times.append(last[vehicle.lane])
    return times, stuck


def _is_saturated(approach: Approach, times: Sequence[float]) -> bool:
    """Weighing delay alone would cut a narrow link's queue short for ever, beside a wide one."""
    crossing = sum(time < WINDOW for time in times)
    return crossing >= SATURATED * approach.lanes * WINDOW / approach.headway


def _queue(approach: Approach, vehicles: Sequence[Approaching], start: float) -> tuple[int, float]:
    """The vehicles that a green at `start` would find queueing, and the seconds they need."""
    count = 0
    free: dict[int, float] = {}
    for vehicle in vehicles:
        leaves = free.get(vehicle.lane, start)
        if vehicle.distance / approach.free_speed <= leaves + CALL_TIME:
            count += 1
            free[vehicle.lane] = leaves + approach.headway
    return count, max(free.values(), default=start) - start
