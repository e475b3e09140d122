"""Intervals over seeds, and differences on the same vehicles."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit


def mean_and_interval(values: Sequence[float]) -> tuple[float, float]:
    """The mean and half the width of its 95% interval: t(0.975, n - 1) s / sqrt(n).

    One value has no interval (NaN). If any value is NaN so is the mean: no seed is dropped.
    """
    count = len(values)
    if count < 2:
        return (values[0] if count else math.nan), math.nan
    spread = np.std(values, ddof=1) / math.sqrt(count)
    return float(np.mean(values)), float(stdtrit(count - 1, 0.975) * spread)


def paired_differences(trips: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float] | None:
    """`trips` minus `baseline` over the vehicles in both, or None if a run has no trips.

    A vehicle is the same if it has the same id and is due within a second.
    Vehicles that did not arrive count with the time that they had spent by the end.
    """
    if trips.empty or baseline.empty:
        return None
    ours, theirs = trips.align(baseline, join="inner", axis=0)
    alike = (ours["due_s"] - theirs["due_s"]).abs() < 1
    ours, theirs = ours[alike], theirs[alike]
    spent = ours["time_spent_s"] - theirs["time_spent_s"]
    delay = ours["delay_s"] - theirs["delay_s"]
    gate_wait = ours["gate_wait_s"] - theirs["gate_wait_s"]
    total = theirs["time_spent_s"].sum()
    return {
        "vehicles_paired": len(ours),
        "vehicles_unpaired": len(trips) + len(baseline) - 2 * len(ours),
        "vehicles_served": ours["arrival_s"].count() - theirs["arrival_s"].count(),
        "time_spent_percent": 100 * spent.sum() / total if total else math.nan,
        "time_spent_s": spent.mean(),
        "delay_s": delay.mean(),
        "internal_delay_s": (delay - gate_wait).mean(),
        "faster_percent": 100 * (spent < 0).mean(),
        "slower_percent": 100 * (spent > 0).mean(),
    }
