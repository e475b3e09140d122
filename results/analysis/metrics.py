"""The measures that the tables and sweep figures show."""

from __future__ import annotations

import math
from typing import NamedTuple

from lexmpc.results.store.runs import Run


class Metric(NamedTuple):
    key: str
    """The column's name in CSV files and pandas tables."""
    title: str
    unit: str
    decimals: int
    better: int = -1
    """1 if more is better, -1 if less is, 0 if neither."""


DUE = Metric("vehicles_due", "Due", "veh", 0, 0)
SERVED = Metric("vehicles_served", "Served", "veh", 0, 1)
TIME_SPENT = Metric("total_time_spent_h", "Time spent", "veh-h", 1)
DELAY = Metric("mean_delay_s", "Delay, all", "s/veh", 1)
INTERNAL_DELAY = Metric("mean_internal_delay_s", "Delay, inside", "s/veh", 1)
QUEUE = Metric("mean_boundary_queue", "Queue, mean", "veh", 1)
LONGEST_QUEUE = Metric("max_boundary_queue", "Queue, peak", "veh", 0)
FAIRNESS = Metric("gate_fairness", "Gate fairness", "index", 2, 1)
STOPS = Metric("mean_stops", "Stops", "/veh", 2)
SOLVE_TIME = Metric("solve_s_per_cycle", "Solve time", "s/cycle", 3, 0)

TOTALS = (
    DUE,
    SERVED,
    TIME_SPENT,
    DELAY,
    INTERNAL_DELAY,
    QUEUE,
    LONGEST_QUEUE,
    FAIRNESS,
    STOPS,
    SOLVE_TIME,
)

DIFFERENCES = (
    Metric("vehicles_paired", "Paired", "veh", 0, 0),
    Metric("vehicles_served", "Served", "veh", 0, 1),
    Metric("time_spent_percent", "Time spent", "%", 1),
    Metric("time_spent_s", "Time spent", "s/veh", 1),
    Metric("delay_s", "Delay, all", "s/veh", 1),
    Metric("internal_delay_s", "Delay, inside", "s/veh", 1),
    Metric("faster_percent", "Faster", "% veh", 1, 0),
    Metric("slower_percent", "Slower", "% veh", 1, 0),
)


def measure(run: Run, metric: Metric) -> float:
    """A run's value of one of `TOTALS`; NaN if it has none."""
    summary = run.summary
    if metric is SOLVE_TIME:
        value = summary["controller_seconds"] / summary["cycles"] if summary["cycles"] else None
    else:
        value = summary[metric.key]
    return math.nan if value is None else float(value)
