"""The delay of any plan, by the queue model of a measured run; and fitting that model to runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lexmpc.controller.problem.topology import Floats, Ints
from lexmpc.controller.retiming.plans import LONGEST_CYCLE, Phasing, Shown, Timing, Timings
from lexmpc.controller.retiming.queues import (
    Lights,
    Streets,
    Traffic,
    count_losses,
    drive,
    set_lights,
)

DAY_SHIFT = 60.0
"""Seconds by which an entry's traffic may come earlier or later on another day, so that no plan
is fitted to the second at which a vehicle happens to be due."""
BULK_SPREAD = 0.2
"""The share by which single headways differ."""
NEIGHBOUR_SHARE = 0.05
"""Of a signal's traffic. Another signal with which it shares less is not its neighbour."""

FIT_ROUNDS, FIT_RATE = 20, 0.15
FIT_STIFFNESS = 0.6
"""How firmly a headway holds to its measured value: the error in delay, as a share, that moves
it by one of its own."""
LARGEST_ERROR = 0.7
"""As a logarithm. A run that locked by accident says no more than one with twice the delay."""
FIT_SLACK = 3.0
"""Seconds a vehicle that are added to both delays, since the measured times are rounded."""


@dataclass(frozen=True)
class Measured:
    """A run of SUMO in the model's terms."""

    traffic: Traffic
    ends: Floats
    """When each step ended there, or the run did."""
    shown: Mapping[str, Shown]
    end: float

    @cached_property
    def lost(self) -> Floats:
        lost = np.empty(len(self.ends))
        count_losses(self.traffic, self.ends, lost)
        return lost


class QueueModel:
    """`rows` has each signal's first light. `own` is what the signals show without a plan."""

    def __init__(
        self,
        streets: Streets,
        rows: Mapping[str, int],
        own: Mapping[str, Shown],
        phasings: Mapping[str, Phasing],
    ) -> None:
        self.streets, self.rows, self.phasings, self._own = streets, rows, phasings, own
        count = max((rows[name] + len(shown) for name, shown in own.items()), default=0)
        periods = [*(x.shape[1] for x in own.values()), *(x.shortest for x in phasings.values())]
        shape = count, max(LONGEST_CYCLE, *periods)
        self._lights = Lights(
            np.ones(count, np.int64), np.zeros(shape, np.int32), np.zeros(shape, bool)
        )
        self._set: dict[str, Timing | None] = {}
        self.names = list(phasings)
        self.signal = np.full(len(streets.lane), -1)
        """By turn: the place in `names` of the signal whose stop line it crosses, or -1."""
        for k, name in enumerate(self.names):
            light = streets.light - rows[name]
            self.signal[(light >= 0) & (light < len(own[name])) & ~streets.inside] = k

    def run(self, timings: Timings, traffic: Traffic, end: float) -> tuple[Floats, Floats]:
        """For each step, when it ends and the seconds that it loses."""
        for name, own in self._own.items():
            timing = timings.get(name)
            if name not in self._set or self._set[name] != timing:
                self._set[name] = timing
                self._show(name, self.phasings[name].shown(timing) if timing else own)
        return drive(self.streets, self._lights, traffic, end)

    def delay(self, timings: Timings, days: Sequence[Traffic], end: float) -> float:
        """In vehicle-seconds."""
        return sum(float(self.run(timings, day, end)[1].sum()) for day in days)

    def fit(self, runs: Sequence[Measured]) -> None:
        """Scale the headway and the gap of each turn at which traffic can be held, until the model
        loses as much time on the way there as SUMO did, under the lights that ran."""
        base, turns = self.streets, len(self.streets.lane)
        holds = ((base.light >= 0) | (np.diff(base.first_foe) > 0)) & ~base.inside
        marks = np.where(holds, np.arange(turns), -1)
        leads_to = [next_of(run.traffic, marks) + 1 for run in runs]

        def by_turn(losses: Sequence[Floats]) -> Floats:
            """A wait to enter counts for its entry too, as a queue may or may not be its cause."""
            sums = []
            for run, ahead, lost in zip(runs, leads_to, losses, strict=True):
                turn, first = run.traffic.turn, run.traffic.first[:-1]
                slack = FIT_SLACK * (np.bincount(turn, None, turns) + 10)
                entering = np.bincount(turn[first], lost[first], turns)
                sums.append(slack + entering + np.bincount(ahead, lost, turns + 1)[1:])
            return np.log(sums)

        wanted, scale = by_turn([run.lost for run in runs]), np.zeros(turns)
        for done in range(FIT_ROUNDS):
            errors = wanted - by_turn([self.replay(run) for run in runs])
            error = np.clip(errors, -LARGEST_ERROR, LARGEST_ERROR).mean(axis=0)
            scale += FIT_RATE * (1 - done / FIT_ROUNDS) * (error - FIT_STIFFNESS * scale)
            # A wait within a junction has the number after that of its stop line.
            factor = np.exp(np.where(base.inside, np.roll(scale, 1), scale))
            self.streets = base._replace(headway=base.headway * factor, gap=base.gap * factor)

    def replay(self, run: Measured) -> Floats:
        """The seconds that each step loses in the model, under the lights of that run."""
        self._set.clear()
        for name in self._own:
            self._show(name, run.shown[name])
        return drive(self.streets, self._lights, run.traffic, run.end)[1]

    def owners(self, traffic: Traffic) -> Ints:
        """For each step, the signal that it leads to, or else the last that it has passed."""
        ahead = next_of(traffic, self.signal)
        return np.where(ahead >= 0, ahead, _last_of(traffic, self.signal))

    def legs(self, traffic: Traffic) -> tuple[Ints, Ints]:
        """The steps at which trips cross a stop line, and those at which they cross the next."""
        steps = np.flatnonzero(self.signal[traffic.turn] >= 0)
        trips = trip_of(traffic)[steps]
        same = trips[:-1] == trips[1:]
        return steps[:-1][same], steps[1:][same]

    def neighbours(self, traffic: Traffic) -> dict[str, Counter[str]]:
        """For each signal that has traffic, the trips that it shares with those next to it."""
        signals = self.signal[traffic.turn]
        volume = Counter(signals[signals >= 0].tolist())
        shared: Counter[tuple[int, int]] = Counter()
        for a, b in zip(*(signals[steps].tolist() for steps in self.legs(traffic)), strict=True):
            shared[min(a, b), max(a, b)] += a != b
        near = {self.names[k]: Counter[str]() for k in sorted(volume)}
        for (a, b), trips in sorted(shared.items()):
            if trips >= NEIGHBOUR_SHARE * min(volume[a], volume[b]):
                near[self.names[a]][self.names[b]] = near[self.names[b]][self.names[a]] = trips
        return near

    def around(self, names: Collection[str], day: Traffic, owners: Ints, ends: Floats) -> Traffic:
        """The parts of trips that these signals own. Each is due when it began in the whole."""
        kept = np.isin(owners, [self.names.index(name) for name in names])
        began = np.roll(ends, 1)
        began[day.first[:-1]] = day.due
        opens = kept & ~np.roll(kept, 1)
        opens[day.first[:-1]] = kept[day.first[:-1]]
        steps, starts = np.flatnonzero(kept), np.flatnonzero(opens)
        first = np.append(np.flatnonzero(opens[steps]), len(steps))
        bulk = day.bulk[trip_of(day)[starts]]
        return in_order(Traffic(began[starts], bulk, first, day.turn[steps], day.free[steps]))

    def _show(self, name: str, shown: Shown) -> None:
        rows = len(self._own[name])
        set_lights(self._lights, self.rows[name], np.ascontiguousarray(shown[:rows]))


def trip_of(traffic: Traffic) -> Ints:
    """For each step."""
    return np.repeat(np.arange(len(traffic.due)), np.diff(traffic.first))


def next_of(traffic: Traffic, marks: Ints) -> Ints:
    """For each step, the first mark of a turn from there on in its trip. -1 is none."""
    own, steps = marks[traffic.turn], np.arange(len(traffic.turn))
    ahead = np.minimum.accumulate(np.where(own >= 0, steps, len(steps))[::-1])[::-1]
    return np.where(ahead < traffic.first[trip_of(traffic) + 1], np.append(own, -1)[ahead], -1)


def _last_of(traffic: Traffic, marks: Ints) -> Ints:
    own = marks[traffic.turn]
    behind = np.maximum.accumulate(np.where(own >= 0, np.arange(len(own)), -1))
    return np.where(behind >= traffic.first[trip_of(traffic)], own[behind], -1)


def in_order(traffic: Traffic, kept: NDArray[np.bool_] | None = None) -> Traffic:
    """Its trips, or those that are `kept`, by the time at which they are due."""
    order = np.argsort(traffic.due, kind="stable")
    order = order if kept is None else order[kept[order]]
    lengths = np.diff(traffic.first)[order]
    first = np.append(0, np.cumsum(lengths))
    steps = np.repeat(traffic.first[order] - first[:-1], lengths) + np.arange(first[-1])
    return Traffic(
        traffic.due[order], traffic.bulk[order], first, traffic.turn[steps], traffic.free[steps]
    )


def another_day(traffic: Traffic, random: np.random.Generator) -> Traffic:
    """The same trips, with each entry's a little earlier or later."""
    entries, entry = np.unique(traffic.turn[traffic.first[:-1]], return_inverse=True)
    begin, span = traffic.due[0], traffic.due[-1] - traffic.due[0] + 1
    shifts = random.uniform(-DAY_SHIFT, DAY_SHIFT, len(entries))[entry]
    due = traffic.due + shifts
    due = np.where((due < begin) | (due >= begin + span), traffic.due, due)
    bulk = traffic.bulk * random.uniform(1 - BULK_SPREAD, 1 + BULK_SPREAD, len(due))
    return in_order(traffic._replace(due=due, bulk=bulk))
