"""Tables laid out for readers: rounded cells, as plain text or CSV."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from lexmpc.results.analysis.metrics import (
    AT_BOUNDARY,
    DIFFERENCES,
    EMISSIONS,
    TOTALS,
    Metric,
    by_mode,
)
from lexmpc.results.analysis.study import Case
from lexmpc.results.text import for_csv

PLUS_MINUS = "\N{PLUS-MINUS SIGN}"
NO_VALUE = "-"


class Cell(NamedTuple):
    value: str
    interval: str = ""
    marked: bool = False
    """The best mean of its column, or a difference whose interval excludes zero."""


@dataclass(frozen=True)
class Sheet:
    """One of a case's tables."""

    kind: str
    """Part of its file's name, and its class on the page."""
    title: str
    metrics: Sequence[Metric]
    rows: dict[str, list[Cell]]
    note: str
    marks: str
    """What a marked cell means."""

    @property
    def bold_note(self) -> str:
        """The note, for a table that shows its marked cells in bold."""
        marked = any(cell.marked for cells in self.rows.values() for cell in cells)
        return f"{self.note} Bold: {self.marks}." if marked else self.note


def sheets(means: pd.DataFrame, differences: pd.DataFrame, case: Case) -> Iterator[Sheet]:
    """The means first. A table that would be empty, or only repeat another, is left out."""
    rows = means[means["case"] == case.title]
    changes = differences[(differences["case"] == case.title) & (differences["seeds"] > 0)]
    baseline = case.variants[0].label
    yield _means("means", case.title, rows, _totals(rows))
    if len(changes):
        title = f"Change from {baseline}, on the same vehicles"
        yield _changes("differences", title, changes, DIFFERENCES)
    metrics = _known(rows, by_mode(case.modes))
    if (metrics and len(case.modes) > 1) or _known(rows, EMISSIONS):
        yield _means("modes", "Every road user", rows, metrics)
        if known := _known(changes, metrics):
            title = f"Every road user: change from {baseline}"
            yield _changes("mode-differences", title, changes, known)


def _totals(rows: pd.DataFrame) -> list[Metric]:
    """Those who really wait to enter take the place of the boundary queue, if all runs tell."""
    held = {whole: part for part, whole in AT_BOUNDARY.items() if rows[part.key].notna().all()}
    return [held.get(metric, metric) for metric in TOTALS if metric not in AT_BOUNDARY]


def _known(rows: pd.DataFrame, metrics: Sequence[Metric]) -> list[Metric]:
    return [metric for metric in metrics if rows[metric.key].notna().any()]


def _means(kind: str, title: str, rows: pd.DataFrame, metrics: Sequence[Metric]) -> Sheet:
    columns = {}
    for metric in _known(rows, metrics):
        cells = _column(rows, metric, signed=False)
        best = _rounded(metric.better * (metric.better * rows[metric.key]).max(), metric)
        ranked = metric.better != 0 and len({cell.value for cell in cells} - {NO_VALUE}) > 1
        columns[metric] = [cell._replace(marked=ranked and cell.value == best) for cell in cells]
    return _sheet(kind, title, rows, columns, "the best mean")


def _changes(kind: str, title: str, rows: pd.DataFrame, metrics: Sequence[Metric]) -> Sheet:
    columns = {}
    for metric in metrics:
        signed = metric.better != 0
        clear = rows[metric.key].abs() > rows[f"{metric.key}_ci95"]
        cells = zip(_column(rows, metric, signed), clear, strict=True)
        columns[metric] = [cell._replace(marked=signed and bool(mark)) for cell, mark in cells]
    return _sheet(kind, title, rows, columns, "the interval excludes zero")


def _sheet(
    kind: str, title: str, rows: pd.DataFrame, columns: dict[Metric, list[Cell]], marks: str
) -> Sheet:
    fewest, most = rows["seeds"].min(), rows["seeds"].max()
    if most == 1:
        alone = len(rows) == 1 and "baseline" not in rows
        risk = "another seed gives other figures" if alone else "a difference may be chance"
        note = f"One seed, so no intervals: {risk}."
    elif fewest == most:
        note = f"Means over {most} seeds {PLUS_MINUS} 95% intervals."
    else:
        note = f"Means {PLUS_MINUS} 95% intervals, over the seeds that each strategy has."
        seeds = [Cell(str(count)) for count in rows["seeds"]]
        columns = {Metric("seeds", "Seeds", "runs", 0, 0): seeds, **columns}
    cells = {label: [c[i] for c in columns.values()] for i, label in enumerate(rows["strategy"])}
    return Sheet(kind, title, list(columns), cells, note, marks)


def _column(rows: pd.DataFrame, metric: Metric, signed: bool) -> list[Cell]:
    return [
        Cell(_rounded(mean, metric, signed), "" if math.isnan(half) else _rounded(half, metric))
        for mean, half in zip(rows[metric.key], rows[f"{metric.key}_ci95"], strict=True)
    ]


def _rounded(value: float, metric: Metric, signed: bool = False) -> str:
    if math.isnan(value):
        return NO_VALUE
    return f"{value:{'+' if signed else ''}z,.{metric.decimals}f}"


def as_text(sheet: Sheet) -> str:
    """For a terminal. Intervals go below their means, which keeps the table narrow."""
    head = [
        ["", *(metric.heading[0] for metric in sheet.metrics)],
        ["", *(metric.heading[1] for metric in sheet.metrics)],
        ["Strategy", *(metric.unit for metric in sheet.metrics)],
    ]
    body = []
    for label, cells in sheet.rows.items():
        body.append([label, *(cell.value for cell in cells)])
        if any(cell.interval for cell in cells):
            body.append(["", *(cell.interval and PLUS_MINUS + cell.interval for cell in cells)])
    widths = [max(map(len, column)) for column in zip(*head, *body, strict=True)]

    def line(row: list[str]) -> str:
        numbers = (text.rjust(width) for text, width in zip(row[1:], widths[1:], strict=True))
        return "  ".join([row[0].ljust(widths[0]), *numbers]).rstrip()

    rule = ["-" * width for width in widths]
    return "\n".join([sheet.title, *map(line, [*head, rule, *body]), sheet.note])


def as_csv(table: pd.DataFrame) -> str:
    safe = table.map(lambda cell: for_csv(cell) if isinstance(cell, str) else cell)
    return safe.to_csv(index=False, lineterminator="\n", float_format="%.10g")
