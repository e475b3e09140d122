"""A run's estimates beside the truth."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import pandas as pd
from pydantic import BaseModel

from lexmpc.results.store.estimates import ESTIMATES
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.store.stored import read_lines


class _Departures(BaseModel):
    time_s: float
    departed: dict[str, float] = {}


class _Estimate(_Departures):
    accumulation: float
    vehicles: dict[str, float]
    queue: dict[str, float]


class Estimates(NamedTuple):
    """Each table has the columns `estimate` and `truth`. All but the last go by `time_s`."""

    accumulation: pd.DataFrame
    production: pd.DataFrame
    """In veh-km/h: those who crossed each stop line in a cycle, times the link's length."""
    gate_queue: pd.DataFrame
    links: pd.DataFrame
    """A row for each link and cycle."""


def has_estimates(run: StoredRun) -> bool:
    return (run.folder / ESTIMATES).is_file()


def estimates_of(run: StoredRun) -> Estimates:
    lines = list(read_lines(run.folder / ESTIMATES, _Estimate))
    times, cycle = pd.Index([x.time_s for x in lines], dtype=float), float(run.summary["cycle_s"])
    metres = {x.id: sum(math.dist(*ends) for ends in pairwise(x.shape)) for x in run.network.links}

    def production(line: _Departures) -> float:
        return 3.6 * sum(n * metres.get(z, 0.0) for z, n in line.departed.items()) / cycle

    def beside(estimate: list[float], truth: pd.Series[float]) -> pd.DataFrame:
        return pd.DataFrame({"estimate": estimate, "truth": truth.reindex(times)}, times).dropna()

    plans = read_lines(run.folder / "plans.jsonl", _Departures)
    produced = pd.Series({round(x.time_s + cycle, 3): production(x) for x in plans}, dtype=float)
    counts = pd.DataFrame([x.vehicles for x in lines], times, dtype=float)
    pairs = {"estimate": counts, "truth": run.links.reindex_like(counts)}
    return Estimates(
        beside([x.accumulation for x in lines], run.timeseries["accumulation"]),
        beside([production(x) for x in lines], produced),
        beside([sum(x.queue.values()) for x in lines], run.gates.sum(axis="columns")),
        pd.DataFrame({key: table.to_numpy().ravel() for key, table in pairs.items()}).dropna(),
    )
