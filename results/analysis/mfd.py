"""The macroscopic fundamental diagram, and the accumulation at which production peaks."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

WINDOW = 120
"""Seconds over which a point is averaged, so that it spans whole cycles."""
BINS = 20
PLATEAU = 0.98


def mfd_points(series: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Mean accumulation and production per window, from runs' `timeseries.csv`."""
    columns = ["accumulation", "production_veh_km_h"]
    begun = [run[run["time_s"] > 0] for run in series]
    windows = [run.groupby(np.ceil(run["time_s"] / WINDOW))[columns].mean() for run in begun]
    return pd.concat(windows, ignore_index=True).round(1)


def critical_accumulation(points: pd.DataFrame) -> float | None:
    """The middle of the accumulations at which production is within 2% of its peak.

    None if production had not begun to fall at the highest accumulation measured.
    """
    curve = points.groupby(pd.cut(points["accumulation"], BINS), observed=True).mean()
    production = curve["production_veh_km_h"]
    top = curve["accumulation"][production >= PLATEAU * production.max()]
    if top.iloc[-1] == curve["accumulation"].iloc[-1]:
        return None
    return round(float(top.iloc[0] + top.iloc[-1]) / 2)


def draw_mfd(points: pd.DataFrame, critical: float | None, path: Path) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.scatter(
        points["accumulation"],
        points["production_veh_km_h"],
        14,
        "#0072B2",
        label=f"{WINDOW} s means",
    )
    if critical is not None:
        axes.axvline(
            critical, color="#D55E00", linestyle="--", label=f"critical: {critical:,.0f} veh"
        )
    axes.set(xlabel="Accumulation (veh)", ylabel="Production (veh-km/h)", xlim=0, ylim=0)
    axes.legend(loc="lower right", framealpha=1)
    figure.savefig(path, dpi=130)
