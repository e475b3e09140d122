"""Spending green second by second: hold the present phase, or end it for which other?

What the cameras see becomes a forecast of arrivals at each stop line, for `sequencing` to plan on.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lexmpc.controller.interface import Seen
from lexmpc.controller.strategies.adaptive.sequencing import FORBIDDEN, Crossing, best_next

LOOK_AHEAD = 3.5
"""The horizon, in multiples of the longest change of phase and its minimum green."""
CROWDING = 24.0
"""A vehicle in a queue that fills a one-lane link weighs this much more than a lone one. On wider
links it is less, so that a second of green is worth the same at the same occupancy: otherwise the
queues of turning lanes grow until they block the road."""
URGENCY = 10.0
"""A link that would block a junction gains this much weight per unit of occupancy above gamma."""
BACKPRESSURE = 2.0
LEAST_WEIGHT = 0.1
"""A queue's weight falls from 1 with the ratio of the pressure ahead to its own marginal cost:
that fast, and this far."""
DECELERATION = 5.5
USED_YELLOW = 1.8
"""Drivers who would have to brake harder go on, so a green can end this long before they cross."""
START_TIME = 3.0
START_WAVE = 5.0
"""A queue has started within that many seconds, and then at least this many metres a second."""
STANDING = 0.3
RECALL = 120.0
"""Seconds of red after which a phase comes next, even if the cameras see nobody waiting."""


@dataclass(frozen=True, kw_only=True)
class Approach:
    """A link, as it is for one cycle."""

    phases: frozenset[int]
    lanes: float
    free_speed: float
    saturation_flow: float
    capacity: float
    gamma: float
    inner: bool
    """It starts at a junction. Any other link overflows at the boundary, where it blocks nobody."""
    in_view: float
    """Metres from the stop line."""
    inflow: float
    """Vehicles per second that are expected from beyond the view."""

    @property
    def crowding(self) -> float:
        return CROWDING / (self.capacity * self.lanes)

    def pressure(self, vehicles: int) -> float:
        """What one more vehicle adds to the cost of those above gamma."""
        return 2 * self.crowding * self.capacity * self._excess(vehicles)

    def weight(self, vehicles: int, ahead: float) -> float:
        """How much its queue counts, given the pressure on the links that it feeds."""
        urgency = 1 + URGENCY * self._excess(vehicles) * self.inner
        own = urgency * (1 + 2 * self.crowding * vehicles)
        return urgency * max(LEAST_WEIGHT, 1 - BACKPRESSURE * ahead / own)

    def _excess(self, vehicles: int) -> float:
        return max(0.0, vehicles / self.capacity - self.gamma)


class _Queue(NamedTuple):
    phases: frozenset[int]
    """Those that can serve it."""
    times: list[float]
    """Seconds until each vehicle in view would need green if nobody were ahead of it."""
    saturation_flow: float = 1.0
    crowding: float = 0.0
    weight: float = 1.0
    inflow: float = 0.0
    unseen: int = 0
    """Seconds until the first vehicle from beyond the view could arrive."""
    passing: list[float] | None = None
    """At a green light: the seconds for which each vehicle needs it to last."""


class Timing:
    """One junction's decisions. `changes` has the seconds between the phases that may follow
    each other."""

    def __init__(
        self, min_green: Sequence[float], changes: Mapping[tuple[int, int], float]
    ) -> None:
        count = len(min_green)
        self._min_green = np.array([max(1, round(seconds)) for seconds in min_green])
        self._change = np.full((count, count), FORBIDDEN)
        for pair, seconds in changes.items():
            self._change[pair] = round(seconds)
        self._horizon = math.ceil(LOOK_AHEAD * (self._change + self._min_green).max())
        self._ended = [0.0] * count
        self.approaches: Mapping[str, Approach] = {}

    def next_phase(
        self,
        traffic: Mapping[str, Sequence[Seen]],
        ahead: Mapping[str, float],
        current: int,
        *,
        now: float,
        elapsed: float,
        budget: float,
    ) -> int:
        """The phase to show next; `current` holds it. Each link's traffic is sorted by distance,
        and `ahead` has the pressure on the links that it feeds.

        While others wait, the green lasts at most `budget` seconds, of which it has had `elapsed`.
        """
        self._ended[current] = now
        queues = [
            queue
            for name, link in self.approaches.items()
            for queue in _queues(
                link, traffic.get(name, ()), ahead.get(name, 0.0), current, elapsed
            )
        ]
        due = min(range(len(self._ended)), key=self._ended.__getitem__)
        overdue = now - self._ended[due] > RECALL
        if not overdue and not any(q.times and current not in q.phases for q in queues):
            return current
        if overdue and self._change[current, due] == FORBIDDEN:
            due = (current + 1) % len(self._ended)
        if overdue:
            # Someone may wait there whom the cameras miss.
            queues.append(_Queue(frozenset({due}), [0.0]))
        longest = math.ceil(budget - elapsed)
        return best_next(self._crossing(queues), current, longest, due if overdue else None)

    def _crossing(self, queues: Sequence[_Queue]) -> Crossing:
        arrivals, passing = np.zeros((2, self._horizon + 1, len(queues)))
        discharge = np.zeros((len(self._ended), len(queues)))
        for z, queue in enumerate(queues):
            arrivals[:, z] = self._by_second(queue.times)
            arrivals[queue.unseen :, z] += queue.inflow
            if queue.passing is not None:
                passing[:, z] = self._by_second(queue.passing)
                free = max(queue.unseen, int(max(queue.passing, default=0)) + 1)
                passing[free:, z] += queue.saturation_flow
            for phase in queue.phases:
                discharge[phase, z] = queue.saturation_flow
        weight = np.array([queue.weight for queue in queues])
        crowding = np.array([queue.crowding for queue in queues])
        return Crossing(
            arrivals[:-1], passing[:-1], discharge, weight, crowding, self._min_green, self._change
        )

    def _by_second(self, times: Sequence[float]) -> list[int]:
        """The last count is of those beyond the horizon."""
        counts, horizon = [0] * (self._horizon + 1), self._horizon
        for time in times:
            counts[0 if time < 0 else int(time) if time < horizon else horizon] += 1
        return counts


def _queues(
    link: Approach, vehicles: Sequence[Seen], ahead: float, current: int, elapsed: float
) -> list[_Queue]:
    """The link's queue, and a second one for the vehicles that are stuck at a green light.

    One that stands although the queue's start has reached it is yielding, or its exit is blocked.
    It and those behind it wait for another phase, if their link has one.
    """
    traits = link.saturation_flow, link.crowding, link.weight(len(vehicles), ahead)
    beyond = link.inflow, round(link.in_view / link.free_speed)
    if current not in link.phases:
        times = [vehicle.distance / link.free_speed for vehicle in vehicles]
        return [_Queue(link.phases, times, *traits, *beyond)]
    headway = link.lanes / link.saturation_flow
    times, passing, stuck = [], [], []
    last: dict[int, float] = {}
    blocked: set[int] = set()
    for distance, speed, lane in vehicles:
        if speed < STANDING and elapsed > START_TIME + distance / START_WAVE:
            blocked.add(lane)
        if lane in blocked:
            stuck.append(distance / link.free_speed)
            continue
        last[lane] = max(distance / link.free_speed, last.get(lane, -headway) + headway)
        if distance >= speed**2 / (2 * DECELERATION):
            times.append(distance / link.free_speed - USED_YELLOW)
            passing.append(last[lane] - USED_YELLOW)
    queues = [_Queue(link.phases, times, *traits, *beyond, passing)]
    if stuck and (others := link.phases - {current}):
        queues.append(_Queue(others, stuck, *traits))
    return queues
