"""What was decided in each cycle of a stored run: `plans.jsonl`, read as tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from lexmpc.results.store.places import LIMIT_OF, VEHICLES_IN
from lexmpc.results.store.stored import read_lines


class _Line(BaseModel):
    """The part of a line that reports rely on."""

    time_s: float
    inflow: dict[str, float]
    green_run: dict[str, list[float]]
    details: dict[str, Any]
    holding: list[str] = []

    def number(self, key: str) -> float:
        # A user's strategy may record anything among its details.
        value = self.details.get(key)
        return value if isinstance(value, int | float) and math.isfinite(value) else math.nan

    def by_place(self, start: str) -> dict[str, float]:
        keys = (key for key in self.details if key.startswith(start))
        return {key.removeprefix(start): self.number(key) for key in keys}


@dataclass(frozen=True)
class Plans:
    """Each table is indexed by the time at which the cycle began."""

    limit: pd.Series[float]
    """The metering law's limit on accumulation; NaN while it has none."""
    quotas: pd.DataFrame
    """The vehicles that each gate may admit; NaN while it is open."""
    greens: pd.DataFrame
    """For each junction, the list of the seconds of green that its phases ran."""
    holding: pd.Series[Any]
    """The list of the gates that closed on their traffic."""
    place_limits: pd.DataFrame
    place_vehicles: pd.DataFrame
    """For each region, or place that the law found: its limit, and its count while it has one."""


def read_plans(path: Path, gates: Sequence[str]) -> Plans:
    lines = list(read_lines(path, _Line))
    times = pd.Index([line.time_s for line in lines], dtype=float, name="time_s")
    quotas = pd.DataFrame([line.inflow for line in lines], times, list(gates), dtype=float)
    return Plans(
        limit=pd.Series([line.number("accumulation_limit") for line in lines], times, dtype=float),
        quotas=quotas.where(quotas < math.inf),
        greens=pd.DataFrame([line.green_run for line in lines], times),
        holding=pd.Series([line.holding for line in lines], times, dtype=object),
        place_limits=pd.DataFrame([line.by_place(LIMIT_OF) for line in lines], times),
        place_vehicles=pd.DataFrame([line.by_place(VEHICLES_IN) for line in lines], times),
    )
