"""First plans from the measured flows: splits by Webster's delay, offsets by the platoon model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import permutations
from statistics import fmean

import numpy as np

from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.retiming.model import QueueModel
from lexmpc.controller.retiming.plans import Timing, Timings
from lexmpc.controller.retiming.queues import PASSING, Traffic
from lexmpc.controller.timing.constants import BINS, YIELDING_SHARE
from lexmpc.controller.timing.offsets import OffsetSearch
from lexmpc.controller.timing.platoons import Pairs, queues_by_offset, released, travelled

HALF_CYCLE_GAIN = 0.25
"""The share of its own delay that a signal must save on half the cycle, where it fits only every
other platoon."""


class Drafts:
    """For the signals in `names`, and the traffic of so many seconds."""

    def __init__(
        self, model: QueueModel, traffic: Traffic, names: Iterable[str], seconds: float
    ) -> None:
        self._model, self._seconds = model, seconds
        self._flow = np.bincount(traffic.turn, minlength=len(model.signal)) / seconds
        self._turns = {
            name: np.flatnonzero((model.signal == model.names.index(name)) & (self._flow > 0))
            for name in names
        }
        self._alone: dict[tuple[str, int], tuple[float, Timing]] = {}
        driven, (before, after) = np.cumsum(traffic.free), model.legs(traffic)
        self._legs: dict[tuple[int, int], list[float]] = defaultdict(list)
        """The free travel time of each trip from one turn at a signal to the next."""
        pairs = zip(traffic.turn[before].tolist(), traffic.turn[after].tolist(), strict=True)
        for pair, free in zip(pairs, (driven[after] - driven[before]).tolist(), strict=True):
            self._legs[pair].append(free)

    def each_alone(self, cycles: Sequence[int]) -> Timings:
        """Every signal on the cycle that suits it best."""
        return {name: min(self._split(name, c) for c in cycles)[1] for name in self._turns}

    def common(self, cycle: int, shortest: int, *, halves: bool) -> Timings:
        """Coordinated on one cycle. A signal that needs more has its own."""
        timings = {name: self._split(name, cycle)[1] for name in self._turns}
        fitting = {name: timing for name, timing in timings.items() if timing.cycle == cycle}
        for name, offset in self._offsets(fitting, cycle).items():
            timings[name] = timings[name]._replace(offset=offset)
            if halves and cycle // 2 >= shortest:
                delay, half = self._split(name, cycle // 2)
                gains = delay < (1 - HALF_CYCLE_GAIN) * self._split(name, cycle)[0]
                if gains and 2 * half.cycle == cycle:
                    timings[name] = half._replace(offset=offset % half.cycle)
        return timings

    def _split(self, name: str, cycle: int) -> tuple[float, Timing]:
        """The greens with the least delay if vehicles came at random, and that delay."""
        if (name, cycle) not in self._alone:
            phasing = self._model.phasings[name]
            timing = phasing.timing(cycle, [1] * len(phasing.minimums))
            by_state = self._service(name, np.array([[*map(ord, s)] for s in phasing.states]).T)
            best = self._delay(name, by_state, timing), timing
            for seconds in (8, 3, 1):
                while (found := self._best_move(name, by_state, best, seconds)) != best:
                    best = found
            self._alone[name, cycle] = best
        return self._alone[name, cycle]

    def _best_move(
        self, name: str, by_state: Floats, best: tuple[float, Timing], seconds: int
    ) -> tuple[float, Timing]:
        timing, least = best[1], self._model.phasings[name].minimums
        for giver, taker in permutations(range(len(least)), 2):
            greens = list(timing.greens)
            greens[giver] -= seconds
            greens[taker] += seconds
            if greens[giver] >= least[giver]:
                moved = timing._replace(greens=tuple(greens))
                best = min(best, (self._delay(name, by_state, moved), moved))
        return best

    def _service(self, name: str, shown: Floats) -> Floats:
        """For each turn and each column of lights, the share of its saturation flow that passes."""
        streets, turns = self._model.streets, self._turns[name]
        letters = shown[streets.light[turns] - self._model.rows[name]]
        return np.where(letters == ord("g"), YIELDING_SHARE, np.isin(letters, PASSING))

    def _delay(self, name: str, by_state: Floats, timing: Timing) -> float:
        """Webster's uniform delay and the overflow delay of each lane, in vehicles that wait."""
        streets, turns = self._model.streets, self._turns[name]
        durations = np.array(self._model.phasings[name].durations(timing)) / timing.cycle
        lanes = np.unique(streets.lane[turns], return_inverse=True)[1]
        flow, load = self._flow[turns], self._flow[turns] * streets.headway[turns]
        saturation = np.bincount(lanes, load / (by_state @ durations + 1e-3))[lanes]
        green = (by_state > 0) @ durations
        uniform = timing.cycle * (1 - green) ** 2 / (2 - 2 * np.minimum(saturation, 0.99) * green)
        over, vehicles = saturation - 1, np.bincount(lanes, flow)[lanes] * self._seconds
        overflow = self._seconds / 4 * (over + np.sqrt(over**2 + 4 * saturation**2 / vehicles))
        return float(flow @ (uniform + overflow))

    def _offsets(self, timings: Timings, cycle: int) -> dict[str, int]:
        model, width = self._model, cycle / BINS
        passing, signal = {}, {}
        for name, timing in timings.items():
            by_second = self._service(name, model.phasings[name].shown(timing).astype(float))
            by_bin = np.repeat(by_second, BINS, axis=1).reshape(-1, BINS, cycle).mean(axis=2)
            for turn, share in zip(self._turns[name].tolist(), by_bin, strict=True):
                passing[turn], signal[turn] = share * width / model.streets.headway[turn], name
        leaving = {turn: released(self._flow[turn] * cycle, x) for turn, x in passing.items()}
        platoons: dict[tuple[str, int], Floats] = defaultdict(lambda: np.zeros(BINS))
        for (a, b), times in self._legs.items():
            if a in signal and b in signal and signal[a] != signal[b]:
                share = len(times) / self._seconds / self._flow[a]
                platoons[signal[a], b] += travelled(share * leaving[a], fmean(times), width)
        delays: Pairs = defaultdict(lambda: np.zeros(BINS))
        for (source, b), platoon in platoons.items():
            others = max(self._flow[b] * cycle - platoon.sum(), 0.0) / BINS
            waiting = queues_by_offset(platoon + others, passing[b])
            delays[source, signal[b]] += width * waiting.sum(axis=1)
        start = dict.fromkeys(timings, 0)
        bins = OffsetSearch(delays, start).best(start)
        return {name: round(at * width) % cycle for name, at in bins.items()}
