"""What a fixed-time plan may change at a signal, and what it must keep."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lexmpc.controller.rounding import whole_greens

LONGEST_CYCLE = 600

Shown = NDArray[np.uint8]
"""A signal's lights as SUMO's letters: a row for each light, and a column for each second."""


class Timing(NamedTuple):
    """In whole seconds."""

    cycle: int
    greens: tuple[int, ...]
    offset: int
    """From the run's begin to the start of the first phase."""


Timings = Mapping[str, Timing]
"""By signal. One that is missing runs its own program."""


@dataclass(frozen=True)
class Phasing:
    """A signal's round, from its first phase on. A phase is a state whose length a plan sets."""

    states: tuple[str, ...]
    fixed: tuple[float | None, ...]
    """The seconds of each state between the phases; None for a phase."""
    minimums: tuple[int, ...]
    """Of the phases."""

    @cached_property
    def lost(self) -> int:
        return math.ceil(sum(seconds or 0 for seconds in self.fixed) - 1e-6)

    @property
    def shortest(self) -> int:
        return self.lost + sum(self.minimums)

    def timing(self, cycle: int, wishes: Sequence[float], offset: int = 0) -> Timing:
        """With greens in proportion to `wishes`, and a longer cycle if the minimums need it."""
        cycle = max(min(cycle, LONGEST_CYCLE), self.shortest)
        greens = whole_greens(wishes, self.minimums, cycle - self.lost)
        return Timing(cycle, tuple(greens), offset % cycle)

    def durations(self, timing: Timing) -> list[float]:
        """Of every state. The first phase also gets what the changes leave of a whole second."""
        greens = iter(timing.greens)
        seconds = [float(next(greens)) if fixed is None else fixed for fixed in self.fixed]
        seconds[0] = round(timing.cycle - sum(seconds[1:]), 3)
        return seconds

    def starts(self, timing: Timing) -> list[int]:
        """The second of the round at which each phase starts."""
        begins = accumulate(self.durations(timing), initial=0.0)
        return [round(at) for at, fixed in zip(begins, self.fixed, strict=False) if fixed is None]

    def shown(self, timing: Timing) -> Shown:
        """Over one cycle, from the run's begin."""
        ends = np.cumsum(self.durations(timing))
        seconds = (np.arange(timing.cycle) - timing.offset) % timing.cycle
        return self._letters[:, np.searchsorted(ends, seconds + 0.5)]

    @cached_property
    def _letters(self) -> Shown:
        return letters(self.states)


def letters(states: Sequence[str]) -> Shown:
    """A column for each state. One that is shorter than the others has its last lights off."""
    size = max(map(len, states))
    text = "".join(state.ljust(size, "O") for state in states)
    return np.frombuffer(text.encode(), np.uint8).reshape(len(states), size).T


def in_step(cycle: int, other: int) -> bool:
    """Whether two signals can keep an offset: on one cycle, or one of them on the half."""
    return cycle in (other, 2 * other) or other == 2 * cycle
