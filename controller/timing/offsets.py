"""Offsets that follow the platoons, a few seconds each cycle."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence

import numpy as np

from lexmpc.controller.interface import State
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.timing.constants import (
    BINS,
    DELAY_MEMORY,
    LONGEST_SHIFT,
    SHIFT_COST,
    STALLED_QUEUE,
    STALLED_SHARE,
)
from lexmpc.controller.timing.demand import Demand
from lexmpc.controller.timing.platoons import Pairs, pair_delays
from lexmpc.controller.timing.streets import SignalStreets

_SWEEPS = 5
_BIN = np.arange(BINS)


class Offsets:
    """Seeks the offsets with the least delay, and moves the signals towards them."""

    def __init__(self, layouts: Mapping[str, SignalStreets]) -> None:
        self._layouts = layouts
        self._now = dict.fromkeys(layouts, 0)
        self._aim = dict(self._now)
        self._green: dict[str, Floats] = {}
        self._delays: Pairs = {}

    def update(
        self, state: State, green: Mapping[str, Sequence[float]], demand: Mapping[str, Demand]
    ) -> dict[str, float]:
        """The coming cycle's offsets, in seconds."""
        for name, seconds in green.items():
            self._green[name] = (np.array(seconds) + self._green.get(name, seconds)) / 2
        for pair, delay in pair_delays(state, self._layouts, self._green, demand).items():
            self._delays[pair] = (
                DELAY_MEMORY * self._delays.get(pair, 0.0) + (1 - DELAY_MEMORY) * delay
            )
        self._aim = OffsetSearch(self._delays, self._now).best(self._aim)
        gated = {z for gate in state.gates.values() for z in gate.links}
        for name, aim in self._aim.items():
            way = (aim - self._now[name] + BINS // 2) % BINS - BINS // 2
            if self._is_stalled(state, name, gated):
                way = LONGEST_SHIFT
            self._now[name] = (
                self._now[name] + min(max(way, -LONGEST_SHIFT), LONGEST_SHIFT)
            ) % BINS
        return {name: at * state.cycle / BINS for name, at in self._now.items()}

    def _is_stalled(self, state: State, name: str, gated: Container[str]) -> bool:
        """Whether a long queue has hardly moved. Room on a full link ahead opens at the same
        moment of every cycle, so one phase takes it all until the signal drifts."""
        layout, green = self._layouts[name], self._green[name].tolist()
        for z in layout.links:
            link = state.links[z]
            if z not in gated and (waiting := link.leftover or 0.0) >= STALLED_QUEUE:
                could_pass = min(waiting, (link.saturation_flow or 0.0) * layout.seconds(z, green))
                if state.departed.get(z, 0) < STALLED_SHARE * could_pass:
                    return True
        return False


class OffsetSearch:
    """The offsets with the least delay, in bins. Each bin from `now` costs a little."""

    def __init__(self, delays: Pairs, now: Mapping[str, int]) -> None:
        self._delays, self._now = delays, now
        self._near: dict[str, dict[str, Floats]] = defaultdict(dict)
        for (a, b), delay in delays.items():
            self._near[a][b] = self._near[a].get(b, 0.0) + delay
            self._near[b][a] = self._near[b].get(a, 0.0) + delay[-_BIN]

    def best(self, before: Mapping[str, int]) -> dict[str, int]:
        """The better of two local optima: one near `before`, and one built anew."""
        return min(self._polish(dict(before)), self._polish(self._build(before)), key=self._cost)

    def _build(self, before: Mapping[str, int]) -> dict[str, int]:
        """Join groups of signals at their best offset, first where the offset matters most."""
        at, groups = dict(before), {name: {name: None} for name in before}
        for a, b in sorted(self._delays, key=lambda pair: -np.ptp(self._near[pair[0]][pair[1]])):
            if groups[a] is not groups[b]:
                small, large = sorted((groups[a], groups[b]), key=len)
                self._shift(at, list(small), large)
                large.update(small)
                groups.update(dict.fromkeys(small, large))
        return at

    def _polish(self, at: dict[str, int]) -> dict[str, int]:
        for _ in range(_SWEEPS):
            if not sum(self._shift(at, [name], at) for name in self._near):
                break
        return at

    def _shift(self, at: dict[str, int], group: Sequence[str], others: Container[str]) -> int:
        """Move `group` as one to where it suits `others` best. Returns by how much."""
        cost = self._moving(at, group)
        for a in group:
            for b, delay in self._near[a].items():
                if b in others:
                    cost += delay[(at[b] - at[a] - _BIN) % BINS]
        by = int(cost.argmin())
        at.update({a: (at[a] + by) % BINS for a in group})
        return by

    def _moving(self, at: Mapping[str, int], group: Sequence[str]) -> Floats:
        """The cost of taking `group` from where it is now to `at`, for each further shift."""
        ways = np.array([at[name] - self._now[name] for name in group])[:, None] + _BIN
        cost: Floats = SHIFT_COST * np.abs((ways + BINS // 2) % BINS - BINS // 2).sum(axis=0)
        return cost

    def _cost(self, at: Mapping[str, int]) -> float:
        delay = sum(delay[(at[b] - at[a]) % BINS] for (a, b), delay in self._delays.items())
        return float(delay + self._moving(at, list(at))[0])
