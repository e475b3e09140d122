"""What a user asks of `lexmpc retime`, and reading that from its flags."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from lexmpc.bridge.batch.experiment import Experiment
from lexmpc.controller.errors import InputError
from lexmpc.controller.retiming.plans import LONGEST_CYCLE
from lexmpc.results.report.time_space import time_of_day

SHORTEST_PERIOD = 300.0
"""Seconds. A change of plan can take two cycles."""


@dataclass(frozen=True, kw_only=True)
class Request:
    experiment: Experiment
    """The scenario under `native`, with the settings of all runs and the seeds that verify."""
    out: Path
    simulations: int
    seconds: float
    cycles: tuple[int, int]
    periods: Sequence[float] = ()
    """The times of the simulation's clock at which a new plan starts."""
    corridor: Sequence[str] = ()
    jobs: int | None = None
    scheduler: str | None = None


def read_cycles(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text)
    shortest, longest = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 10 <= shortest <= longest <= LONGEST_CYCLE:
        raise InputError(
            f"cycles: should look like 40-120 or 90, within 10 to {LONGEST_CYCLE} s, not {text!r}"
        )
    return shortest, longest


def read_periods(items: Sequence[str]) -> list[float]:
    """Each is a time of day, or SUMO's seconds."""
    times = []
    for item in items:
        if match := re.fullmatch(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?", item):
            times.append(3600.0 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0))
        elif re.fullmatch(r"\d{1,9}", item):
            times.append(float(item))
        else:
            raise InputError(f"periods: {item!r} is neither a time such as 7:30 nor whole seconds")
    return times


def period_starts(times: Sequence[float], begin: float, end: float) -> list[float]:
    """In seconds since `begin`, at which the first period starts whether or not it is named."""
    for time in times:
        if not begin <= time < end:
            during = f"{time_of_day(begin)} to {time_of_day(end)}"
            raise InputError(f"periods: {time_of_day(time)} is outside the run, {during}")
    starts = [begin, *times[times[0] == begin :]] if times else [begin]
    for a, b in pairwise([*starts, end]) if len(starts) > 1 else ():
        if b - a < SHORTEST_PERIOD:
            raise InputError(
                f"periods: should be in order and last {SHORTEST_PERIOD:g} s or more, "
                f"but one is from {time_of_day(a)} to {time_of_day(b)}"
            )
    return [start - begin for start in starts]
