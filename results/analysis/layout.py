"""Tables laid out for readers: rounded cells, as plain text, LaTeX or CSV."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from lexmpc.results.analysis.metrics import DIFFERENCES, TOTALS, Metric
from lexmpc.results.text import for_csv, for_latex

PLUS_MINUS = "\N{PLUS-MINUS SIGN}"
NO_VALUE = "-"


class Cell(NamedTuple):
    value: str
    interval: str = ""
    marked: bool = False
    """The best mean of its column, or a difference whose interval excludes zero."""


@dataclass(frozen=True)
class Sheet:
    """One case's table."""

    title: str
    metrics: Sequence[Metric]
    rows: dict[str, list[Cell]]
    note: str


def means_sheet(means: pd.DataFrame, case: str) -> Sheet:
    rows = means[means["case"] == case]
    metrics = [metric for metric in TOTALS if rows[metric.key].notna().any()]
    columns = []
    for metric in metrics:
        cells = _column(rows, metric, signed=False)
        best = _rounded(metric.better * (metric.better * rows[metric.key]).max(), metric)
        ranked = metric.better != 0 and len({cell.value for cell in cells}) > 1
        columns.append([cell._replace(marked=ranked and cell.value == best) for cell in cells])
    return _sheet(case, rows, metrics, columns)


def differences_sheet(differences: pd.DataFrame, case: str) -> Sheet | None:
    """None if no strategy of the case shares a seed with its baseline."""
    rows = differences[(differences["case"] == case) & (differences["seeds"] > 0)]
    if rows.empty:
        return None
    columns = []
    for metric in DIFFERENCES:
        signed = metric.better != 0
        clear = rows[metric.key].abs() > rows[f"{metric.key}_ci95"]
        cells = zip(_column(rows, metric, signed), clear, strict=True)
        columns.append([cell._replace(marked=signed and bool(mark)) for cell, mark in cells])
    title = f"Change from {rows['baseline'].iloc[0]}, on the same vehicles"
    return _sheet(title, rows, DIFFERENCES, columns)


def _sheet(
    title: str, rows: pd.DataFrame, metrics: Sequence[Metric], columns: list[list[Cell]]
) -> Sheet:
    fewest, most = rows["seeds"].min(), rows["seeds"].max()
    if most == 1:
        note = "One seed, so no intervals: a difference may be chance."
    elif fewest == most:
        note = f"Means over {most} seeds {PLUS_MINUS} 95% intervals."
    else:
        note = f"Means {PLUS_MINUS} 95% intervals, over the seeds that each strategy has."
        metrics = [Metric("seeds", "Seeds", "runs", 0, 0), *metrics]
        columns = [[Cell(str(count)) for count in rows["seeds"]], *columns]
    cells = {label: [c[i] for c in columns] for i, label in enumerate(rows["strategy"])}
    return Sheet(title, metrics, cells, note)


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
    words = [metric.title.partition(" ") for metric in sheet.metrics]
    head = [
        ["", *(first if rest else "" for first, _, rest in words)],
        ["", *(rest or first for first, _, rest in words)],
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


def as_latex(sheet: Sheet, remarks: Sequence[str]) -> str:
    """A `tabular` for the booktabs package. `remarks` become comments above it."""

    def row(texts: Sequence[str]) -> str:
        return " & ".join(texts) + r" \\"

    def number(cell: Cell) -> str:
        value = cell.value.replace(",", r"\,")
        value = rf"\mathbf{{{value}}}" if cell.marked else value
        interval = cell.interval.replace(",", r"\,")
        return rf"${value} \pm {interval}$" if interval else f"${value}$"

    lines = [
        *(f"% {for_latex(text)}" for text in [sheet.title, sheet.note, *remarks]),
        rf"\begin{{tabular}}{{l{'r' * len(sheet.metrics)}}}",
        r"\toprule",
        row(["Strategy", *(for_latex(metric.title) for metric in sheet.metrics)]),
        row(["", *(f"({for_latex(metric.unit)})" for metric in sheet.metrics)]),
        r"\midrule",
        *(row([_label(label), *map(number, cells)]) for label, cells in sheet.rows.items()),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _label(text: str) -> str:
    # After a booktabs rule, as after `\\`, a leading bracket would be read as an argument.
    return f"{{{for_latex(text)}}}"


def as_csv(table: pd.DataFrame) -> str:
    safe = table.map(lambda cell: for_csv(cell) if isinstance(cell, str) else cell)
    return safe.to_csv(index=False, lineterminator="\n", float_format="%.10g")
