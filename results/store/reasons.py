"""Why the MPC decided as it did in each cycle of a stored run: `reasons.jsonl.gz`, as tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from lexmpc.controller.interface import Binding
from lexmpc.results.store.stored import read_lines

_Series = dict[str, list[float]]
_BINDING = {"name": object, "id": object, "step": float, "level": object, "price": float}
_NO_REASON = ("", "", math.nan, "", math.nan)


class _Line(BaseModel):
    """A cycle that the solver gave no plan has only the counts."""

    time_s: float
    vehicles_now: dict[str, float]
    queue_now: dict[str, float]
    vehicles: _Series = {}
    queue: _Series = {}
    outflow: _Series = {}
    inflow: _Series = {}
    green: _Series = {}
    green_run: _Series = {}
    binding: list[Binding] = []
    closed_by: dict[str, Binding | None] = {}


class Reasons:
    """The tables are empty for a run without the MPC, or of a release that kept no reasons."""

    def __init__(self, path: Path, cycle: float) -> None:
        self._path, self._cycle = path, cycle

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """Each count and queue over the horizon, beside the one at the time and the outcome."""
        return pd.concat(
            [
                self._predicted("link", "vehicles", "outflow"),
                self._predicted("gate", "queue", "inflow"),
            ],
            ignore_index=True,
        )

    @cached_property
    def greens(self) -> pd.DataFrame:
        """The solver's own seconds of green, beside those that ran."""
        rows = [
            (line.time_s, junction, phase, own, _at(line.green_run.get(junction, ()), phase))
            for line in self._lines
            for junction, greens in line.green.items()
            for phase, own in enumerate(greens)
        ]
        return _table(rows, junction=object, phase=int, solver_s=float, ran_s=float)

    @cached_property
    def binding(self) -> pd.DataFrame:
        """The constraints that were at their limit, with their prices."""
        rows = [(line.time_s, *binding) for line in self._lines for binding in line.binding]
        return _table(rows, **_BINDING | {"step": int})

    @cached_property
    def closed(self) -> pd.DataFrame:
        """Each gate that closed in a cycle, and the constraint that weighed most against it."""
        rows = [
            (line.time_s, gate, *(binding or _NO_REASON))
            for line in self._lines
            for gate, binding in line.closed_by.items()
        ]
        return _table(rows, gate=object, **_BINDING)

    @cached_property
    def _lines(self) -> list[_Line]:
        return list(read_lines(self._path, _Line))

    def _predicted(self, kind: str, count: str, flow: str) -> pd.DataFrame:
        measured = {round(x.time_s / self._cycle): getattr(x, f"{count}_now") for x in self._lines}

        def rows(line: _Line) -> Iterator[tuple[object, ...]]:
            cycle, flows = round(line.time_s / self._cycle), getattr(line, flow)
            for name, values in getattr(line, count).items():
                for step, value in enumerate(values):
                    now, outcome = (
                        measured.get(at, {}).get(name, math.nan) for at in (cycle, cycle + step + 1)
                    )
                    planned = _at(flows.get(name, ()), step)
                    yield line.time_s, kind, name, step, now, value, outcome, planned

        numbers = dict.fromkeys(("now", "predicted", "outcome", "flow"), float)
        every = [row for line in self._lines for row in rows(line)]
        return _table(every, kind=object, id=object, step=int, **numbers)


def _at(values: Sequence[float], index: int) -> float:
    return values[index] if index < len(values) else math.nan


def _table(rows: Sequence[Sequence[object]], **columns: type) -> pd.DataFrame:
    kinds = {"time_s": float} | columns
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
