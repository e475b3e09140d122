"""The measures that the tables and sweep figures show."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import road_users

CAR = "passenger"
PEDESTRIAN = "pedestrian"


class Metric(NamedTuple):
    key: str
    """The column's name in CSV files and pandas tables."""
    title: str
    unit: str
    decimals: int
    better: int = -1
    """1 if more is better, -1 if less is, 0 if neither."""

    @property
    def heading(self) -> tuple[str, str]:
        """The title on two lines, for a narrow column."""
        words = self.title.split(" ")
        splits = ((" ".join(words[:i]), " ".join(words[i:])) for i in range(len(words)))
        return min(splits, key=lambda lines: max(map(len, lines)))


DUE = Metric("vehicles_due", "Due", "veh", 0, 0)
SERVED = Metric("vehicles_served", "Served", "veh", 0, 1)
TIME_SPENT = Metric("total_time_spent_h", "Time spent", "veh-h", 1)
DELAY = Metric("mean_delay_s", "Mean delay", "s/veh", 1)
INTERNAL_DELAY = Metric("mean_internal_delay_s", "Delay inside", "s/veh", 1)
WAITING = Metric("mean_vehicles_held", "Waiting to enter", "mean veh", 1)
MOST_WAITING = Metric("max_vehicles_held", "Waiting to enter", "peak veh", 0)
AT_BOUNDARY = {
    WAITING: Metric("mean_boundary_queue", "Not yet past a gate", "mean veh", 1),
    MOST_WAITING: Metric("max_boundary_queue", "Not yet past a gate", "peak veh", 0),
}
"""The same with those who are still driving up to a gate. Older runs have only these."""
FAIRNESS = Metric("gate_fairness", "Gate fairness", "index", 2, 1)
GATE_WAIT = Metric("max_gate_wait_s", "Longest gate wait", "s", 0)
STOPS = Metric("mean_stops", "Stops", "per veh", 2)
SOLVE_TIME = Metric("solve_s_per_cycle", "Computing time", "s/cycle", 3, 0)

TOTALS = (
    DUE,
    SERVED,
    TIME_SPENT,
    DELAY,
    INTERNAL_DELAY,
    *AT_BOUNDARY.values(),
    FAIRNESS,
    GATE_WAIT,
    STOPS,
    SOLVE_TIME,
    *AT_BOUNDARY,
)

TRAVELLER_DELAY = Metric("mean_traveller_delay_s", "Delay, everyone", "s/person", 1)
EMISSIONS = (Metric("co2_kg", "CO2", "kg", 1), Metric("fuel_kg", "Fuel", "kg", 1))
PERSONS = (
    Metric("persons_due", "Persons", "persons", 0, 0),
    Metric("mean_person_delay_s", "Delay, persons", "s/person", 1),
)

DIFFERENCES = (
    Metric("vehicles_paired", "Trips compared", "veh", 0, 0),
    Metric("vehicles_served", "Served", "veh", 0, 1),
    Metric("time_spent_percent", "Time spent", "%", 1),
    Metric("time_spent_s", "Time spent", "s/veh", 1),
    Metric("delay_s", "Mean delay", "s/veh", 1),
    Metric("internal_delay_s", "Delay inside", "s/veh", 1),
    Metric("faster_percent", "Trips faster", "%", 1, 0),
    Metric("slower_percent", "Trips slower", "%", 1, 0),
)


def mode_delay(mode: str) -> Metric:
    unit = "s/person" if mode == PEDESTRIAN else "s/veh"
    return Metric(f"mean_delay_{mode}_s", f"Delay, {road_users(mode)}", unit, 1)


def mode_count(mode: str) -> Metric:
    unit = "persons" if mode == PEDESTRIAN else "veh"
    return Metric(f"count_{mode}", f"Due, {road_users(mode)}", unit, 0, 0)


def by_mode(modes: Iterable[str]) -> list[Metric]:
    """The columns of the table of road users."""
    return [TRAVELLER_DELAY, *map(mode_delay, modes), *EMISSIONS]


def modes_of(runs: Iterable[StoredRun]) -> list[str]:
    """The modes that these runs had, the most numerous first."""
    counts: Counter[str] = Counter()
    for run in runs:
        counts.update({mode: own["count"] for mode, own in _modes(run).items()})
    return [mode for mode, count in counts.most_common() if count]


def measures(run: StoredRun, modes: Iterable[str] = ()) -> dict[str, float]:
    """A run's value of each metric, by key; NaN if it is unknown.

    A mode that this seed did not bring has no delay at all, so it does not spoil the mean.
    """
    summary, own = run.summary, _modes(run)
    values = {m.key: summary.get(m.key) for m in (*TOTALS, TRAVELLER_DELAY, *PERSONS, *EMISSIONS)}
    if summary["cycles"]:
        values[SOLVE_TIME.key] = summary["controller_seconds"] / summary["cycles"]
    if summary[FAIRNESS.key] is None:
        values[GATE_WAIT.key] = None
    for held, all_of_them in AT_BOUNDARY.items():
        if values[held.key] is None and not run.network.gates:
            values[held.key] = values[all_of_them.key]
    for mode in modes:
        found = own.get(mode, {"count": 0} if own else {})
        values[mode_count(mode).key] = found.get("count")
        if found.get("count") != 0:
            values[mode_delay(mode).key] = found.get("mean_delay_s")
    return {key: math.nan if value is None else float(value) for key, value in values.items()}


def _modes(run: StoredRun) -> dict[str, dict[str, Any]]:
    return run.summary.get("modes") or {}
