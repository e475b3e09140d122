"""Series that the figures draw and no file holds as such."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from lexmpc.results.store.runs import Run

MFD_WINDOW_S = 120


def served_delay(run: Run) -> pd.Series[float]:
    """The mean delay inside the perimeter of the vehicles served by each sample's time (s)."""
    served = run.trips.dropna(subset="arrival_s").sort_values("arrival_s")
    totals = np.append(0.0, np.cumsum((served["delay_s"] - served["gate_wait_s"]).to_numpy(float)))
    times = run.timeseries.index
    counts = np.searchsorted(served["arrival_s"].to_numpy(float), times.to_numpy(), side="right")
    return pd.Series(totals[counts] / np.where(counts, counts, np.nan), index=times)


def per_cycle(run: Run, column: str, how: Literal["mean", "max"]) -> pd.Series[float]:
    """A column of the time series with one value per cycle, which hides the signals' beat."""
    series, cycle = run.timeseries[column], run.summary["cycle_s"]
    times = series.index.to_numpy(float)
    ends = np.minimum(np.ceil(times / cycle) * cycle, run.summary["duration_s"])
    return series.groupby(ends).agg(how)


def solve_time(run: Run) -> pd.Series[float]:
    """Seconds spent deciding, by the time of the cycle."""
    return run.cycles.set_index("time_s")["controller_seconds"]


def fundamental_diagram(run: Run) -> pd.DataFrame:
    """Accumulation and production, averaged over windows long enough to hide the signals' beat."""
    series = run.timeseries[["accumulation", "production_veh_km_h"]]
    series = series[series.index > 0]
    return series.groupby(np.ceil(series.index.to_numpy() / MFD_WINDOW_S)).mean()
