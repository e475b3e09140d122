"""Improving a plan in the queue model, by small changes to one signal or to a group of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TypeVar

import numpy as np

from lexmpc.controller.retiming.drafts import Drafts
from lexmpc.controller.retiming.model import QueueModel, another_day
from lexmpc.controller.retiming.plans import Timing, Timings, in_step
from lexmpc.controller.retiming.queues import Traffic

TRIPS_A_SWEEP, MOST_DAYS = 6000, 3
"""A plan is judged on so many trips, or on so many days, so that it fits no accident of one."""
TRIES_A_SIGNAL, TRIES_A_GROUP = 24, 8
MOVES = (1, 2, 2, 3, 4, 6, 10)
"""Seconds by which a green, an offset or a cycle is changed."""
LEAST_GAIN = 0.001
"""Of the delay round a signal. A change that gains less is noise."""
OWN_CYCLE_GAIN = 0.015
"""The same for leaving the cycle of its neighbours."""
CYCLE_RATIO = 1.15
"""Between the common cycles that are drafted."""
POLISHED_DRAFTS = 4

_Item = TypeVar("_Item")


class Search:
    """For the traffic of one period. Signals without traffic, and the `kept`, are never changed.

    `own` has each signal's present timing. `is_late` ends any search early.
    """

    def __init__(
        self,
        model: QueueModel,
        traffic: Traffic,
        end: float,
        *,
        own: Timings,
        cycles: tuple[int, int],
        kept: Collection[str] = (),
        seed: int = 0,
        is_late: Callable[[], bool] = lambda: False,
    ) -> None:
        self._model, self._traffic, self._end, self._own = model, traffic, end, own
        self._cycles, self._is_late = cycles, is_late
        self._random = np.random.default_rng(seed)
        self._near = model.neighbours(traffic)
        self._names = [name for name in self._near if name not in kept]
        self._judged = [*self._new_days(), another_day(traffic, self._random)]

    def delay(self, timings: Timings) -> float:
        """Seconds a trip, on days that no search has seen."""
        trips = sum(len(day.due) for day in self._judged)
        return self._model.delay(timings, self._judged, self._end) / trips

    def drafts(self, sweeps: int) -> list[Timings]:
        """Plans on different cycles, each a little improved. The best comes first."""
        shortest, longest = self._cycles
        steps = math.ceil(math.log(longest / shortest, CYCLE_RATIO)) + 1
        even = (2 * round(cycle / 2) for cycle in np.geomspace(shortest, longest, steps))
        cycles = sorted({min(max(cycle, shortest), longest) for cycle in even})
        seconds = max(self._traffic.due[-1] - self._traffic.due[0], longest)
        drafts = Drafts(self._model, self._traffic, self._names, seconds)
        found = [drafts.each_alone(cycles), {name: self._own[name] for name in self._names}]
        for cycle in (cycle for cycle in cycles if not self._is_late()):
            both = (drafts.common(cycle, shortest, halves=halves) for halves in (False, True))
            found.append(min(both, key=self.delay))
        best = sorted(found, key=self.delay)[:POLISHED_DRAFTS]
        return sorted((self.improved(plan, sweeps) for plan in best), key=self.delay)

    def improved(self, timings: Timings, sweeps: int) -> Timings:
        """Each sweep has days of its own, and visits every signal and as many groups."""
        best = self.delay(timings), timings
        timings = {name: self._own[name] for name in self._names} | dict(timings)
        for _ in range(sweeps if self._names else 0):
            days = self._new_days()
            owners = [self._model.owners(day) for day in days]
            runs = [self._model.run(timings, day, self._end) for day in days]
            for group in self._groups(timings):
                if self._is_late():
                    break
                area = {*group, *(other for name in group for other in self._near[name])}
                parts = [
                    self._model.around(area, day, owner, ends)
                    for day, owner, (ends, _) in zip(days, owners, runs, strict=True)
                ]
                changed, gain = self._climb(timings, group, parts)
                if gain:
                    after = [self._model.run(changed, day, self._end) for day in days]
                    # The whole also sees what the area does to the rest, but through more noise.
                    if sum(x.sum() for _, x in after) < sum(x.sum() for _, x in runs) + gain / 2:
                        timings, runs = changed, after
            best = min(best, (self.delay(timings), timings), key=lambda pair: pair[0])
        return best[1]

    def without_idle_changes(self, timings: Timings, names: Collection[str]) -> Timings:
        """Each of these signals goes back to its own program, unless that adds to the delay."""
        delay = self.delay(timings)
        for name in (name for name in list(timings) if name in names):
            fewer = {other: timing for other, timing in timings.items() if other != name}
            if (then := self.delay(fewer)) <= delay:
                timings, delay = fewer, then
        return timings

    def _new_days(self) -> list[Traffic]:
        count = min(MOST_DAYS, math.ceil(TRIPS_A_SWEEP / len(self._traffic.due)))
        return [another_day(self._traffic, self._random) for _ in range(count)]

    def _groups(self, timings: Timings) -> Iterator[list[str]]:
        """Every signal alone, and then groups of neighbours that are in step, of any size."""
        yield from ([self._names[k]] for k in self._random.permutation(len(self._names)))
        for k in range(1 + len(self._names) // 3):
            group = [self._pick(self._names)]
            size = self._random.integers(2, 7) if k else len(self._names)
            while len(group) < size and (
                onward := [
                    other
                    for name in group
                    for other in self._near[name]
                    if other in self._names and other not in group
                    if in_step(timings[name].cycle, timings[other].cycle)
                ]
            ):
                group.append(self._pick(onward))
            if len(group) > 1:
                yield group

    def _climb(
        self, timings: Timings, group: list[str], days: Sequence[Traffic]
    ) -> tuple[Timings, float]:
        """The best that some changes of the group lead to, and the delay that it saves."""
        delays = [self._model.delay(timings, [day], self._end) for day in days]
        start = sum(delays)
        for _ in range(TRIES_A_SIGNAL if len(group) == 1 else TRIES_A_GROUP):
            change = self._of_one(timings, *group) if len(group) == 1 else self._of(timings, group)
            changed = {**timings, **change}
            if changed != timings:
                parted = self._links(timings, group) > self._links(changed, group)
                share = 1 - (OWN_CYCLE_GAIN if parted else LEAST_GAIN)
                then: list[float] = []
                for day in days:  # Most changes lose on the first day already.
                    then.append(self._model.delay(changed, [day], self._end))
                    if sum(then) >= share * sum(delays[: len(then)]):
                        break
                else:
                    timings, delays = changed, then
        return timings, start - sum(delays)

    def _links(self, timings: Timings, group: Sequence[str]) -> int:
        """The trips between the group's signals and the neighbours that are in step with them."""
        return sum(
            trips
            for name in group
            for other, trips in self._near[name].items()
            if other in timings and in_step(timings[name].cycle, timings[other].cycle)
        )

    def _of_one(self, timings: Timings, name: str) -> Timings:
        phasing, old, kind = self._model.phasings[name], timings[name], self._random.random()
        seconds, anywhere = self._seconds(), int(self._random.integers(old.cycle))
        if kind < 0.3:
            shift = seconds if kind < 0.2 else anywhere
            return {name: old._replace(offset=(old.offset + shift) % old.cycle)}
        greens = list(old.greens)
        spare = [p for p, least in enumerate(phasing.minimums) if greens[p] > least]
        if kind < 0.75 and spare:
            giver = self._pick(spare)
            moved = min(abs(seconds), greens[giver] - phasing.minimums[giver])
            greens[giver] -= moved
            greens[self._pick([p for p in range(len(greens)) if p != giver])] += moved
            new, still = old._replace(greens=tuple(greens)), self._pick(range(len(greens)))
            offset = old.offset + phasing.starts(old)[still] - phasing.starts(new)[still]
            return {name: new._replace(offset=offset % old.cycle)}
        near = [timings[other].cycle for other in self._near[name] if other in timings]
        halves = [cycle // 2 for cycle in near if cycle % 2 == 0]
        cycles = [*near, *near, *halves, *(2 * cycle for cycle in near)]
        cycles = [cycle for cycle in cycles if cycle != old.cycle and self._allows(name, cycle)]
        if cycles and kind < 0.9:
            return {name: phasing.timing(self._pick(cycles), greens, anywhere)}
        if self._random.random() < 0.5:  # The seconds go to one phase, or come from it.
            phase = self._pick(range(len(greens)))
            greens[phase] = max(greens[phase] + seconds, 1)
        cycle = old.cycle + seconds
        return (
            {name: phasing.timing(cycle, greens, old.offset)} if self._allows(name, cycle) else {}
        )

    def _of(self, timings: Timings, group: Sequence[str]) -> Timings:
        """All shift by the same time, or get a longer or shorter cycle and stay in step."""
        seconds, kind = self._seconds(), self._random.random()
        longest = max(timings[name].cycle for name in group)
        changed = {}
        for name in group:
            old = timings[name]
            if kind < 0.5:
                shift = seconds if kind < 0.3 else round((kind - 0.3) / 0.2 * longest)
                changed[name] = old._replace(offset=(old.offset + shift) % old.cycle)
            elif self._allows(name, cycle := old.cycle + 2 * (seconds // 2) * old.cycle // longest):
                changed[name] = self._stretched(name, old, cycle, timings[group[0]].offset)
            else:
                return {}
        return changed

    def _stretched(self, name: str, old: Timing, cycle: int, reference: int) -> Timing:
        offset = round((old.offset - reference) % old.cycle * cycle / old.cycle) + reference
        return self._model.phasings[name].timing(cycle, old.greens, offset)

    def _allows(self, name: str, cycle: int) -> bool:
        return max(self._cycles[0], self._model.phasings[name].shortest) <= cycle <= self._cycles[1]

    def _seconds(self) -> int:
        return self._pick(MOVES) * self._pick((-1, 1))

    def _pick(self, items: Sequence[_Item]) -> _Item:
        return items[int(self._random.integers(len(items)))]
