"""What was decided in each cycle of a stored run: `plans.jsonl`, read as tables."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import validate


class _Line(BaseModel):
    """The part of a line that reports rely on."""

    time_s: float
    inflow: dict[str, float]
    green_run: dict[str, list[float]]
    details: dict[str, Any]

    @property
    def limit(self) -> float:
        # A user's strategy may record anything among its details.
        value = self.details.get("accumulation_limit")
        return value if isinstance(value, int | float) and math.isfinite(value) else math.nan


@dataclass(frozen=True)
class Plans:
    """Each table is indexed by the time at which the cycle began."""

    limit: pd.Series[float]
    """The metering law's limit on accumulation; NaN while it has none."""
    quotas: pd.DataFrame
    """The vehicles that each gate may admit; NaN while it is open."""
    greens: pd.DataFrame
    """For each junction, the list of the seconds of green that its phases ran."""


def read_plans(path: Path, gates: Sequence[str]) -> Plans:
    """Empty tables if the file has been deleted, as no number of a report depends on it."""
    lines = list(_lines(path)) if path.exists() else []
    times = pd.Index([line.time_s for line in lines], dtype=float, name="time_s")
    quotas = pd.DataFrame([line.inflow for line in lines], times, list(gates), dtype=float)
    return Plans(
        limit=pd.Series([line.limit for line in lines], times, dtype=float),
        quotas=quotas.where(quotas < math.inf),
        greens=pd.DataFrame([line.green_run for line in lines], times),
    )


def _lines(path: Path) -> Iterator[_Line]:
    try:
        with path.open("rb") as file:
            for number, text in enumerate(file, 1):
                try:
                    yield validate(_Line, json.loads(text), f"{path}: line {number}")
                except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
                    # A run that was killed may have written half of its last line.
                    if text.strip() and text.endswith(b"\n"):
                        raise InputError(
                            f"{path}: line {number}: not valid JSON: {error}"
                        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
