"""Series that the figures draw and no file holds as such.

A scenario with no end stops when it is empty or locked, so its last counts hold until `end`.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from lexmpc.results.store.runs import StoredRun


def per_cycle(
    run: StoredRun, column: str, how: Literal["mean", "max", "last"], end: float = 0
) -> pd.Series[float]:
    """A column of the time series with one value per cycle, which hides the signals' beat."""
    return _in_windows(_until(run, column, end), run.summary["cycle_s"], how)


def served_beyond(run: StoredRun, baseline: StoredRun, end: float) -> pd.Series[float]:
    """How many more vehicles than `baseline` the run had served at the end of each cycle."""
    ours, theirs = (_until(each, "vehicles_served", end) for each in (run, baseline))
    return _in_windows((ours - theirs).dropna(), run.summary["cycle_s"], "last")


def unfinished(run: StoredRun, end: float) -> pd.Series[float]:
    """The vehicles that are due and have not arrived, wherever they are: each cycle's mean."""
    inside = per_cycle(run, "vehicles_in_network", "mean", end)
    return inside + per_cycle(run, "vehicles_waiting", "mean", end)


def in_region(run: StoredRun, name: str) -> pd.Series[float] | None:
    """The vehicles on the links of a named region: each cycle's mean."""
    links = run.network.links_of(name)
    if not links:
        return None
    return _in_windows(run.links[links].sum(axis=1), run.summary["cycle_s"], "mean")


def served_delay(run: StoredRun, end: float = 0) -> pd.Series[float]:
    """The mean delay inside the perimeter of the vehicles served by the end of each cycle (s)."""
    served = run.trips.dropna(subset="arrival_s").sort_values("arrival_s")
    totals = np.append(0.0, np.cumsum((served["delay_s"] - served["gate_wait_s"]).to_numpy(float)))
    times = per_cycle(run, "vehicles_served", "last", end).index
    counts = np.searchsorted(served["arrival_s"].to_numpy(float), times.to_numpy(), side="right")
    return pd.Series(totals[counts] / np.where(counts, counts, np.nan), index=times)


def solve_time(run: StoredRun) -> pd.Series[float]:
    """Seconds spent deciding, by the time of the cycle."""
    return run.cycles.set_index("time_s")["controller_seconds"]


def gate_queues(run: StoredRun) -> pd.DataFrame:
    """The mean queue of each gate in each cycle, by the time at which the cycle began."""
    queues, starts = run.gates, run.plans.quotas.index
    cycle = starts.searchsorted(queues.index.to_numpy(float), side="left") - 1
    return queues.groupby(cycle).mean().reindex(range(len(starts))).set_axis(starts)


def _until(run: StoredRun, column: str, end: float) -> pd.Series[float]:
    series = run.timeseries[column].astype(float)
    series.index = series.index.astype(float)
    if series.empty or end <= series.index[-1]:
        return series
    return series.reindex(series.index.union([*np.arange(0.0, end, 10), end]), method="ffill")


def _in_windows(series: pd.Series[float], seconds: float, how: str) -> pd.Series[float]:
    """One value for each window, by the time at which it ends."""
    times = series.index.to_numpy(float)
    ends = np.minimum(np.ceil(times / seconds) * seconds, times.max(initial=0))
    return series.groupby(ends).agg(how).astype(float)
