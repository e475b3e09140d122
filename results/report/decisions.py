"""Why the MPC decided as it did: its predictions against the outcome, and what closed each gate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from html import escape
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lexmpc.results.analysis.decisions import (
    UNEXPLAINED,
    changes,
    closing_constraints,
    prediction_errors,
)
from lexmpc.results.report.control import DISTINCT, OPEN, GateRows
from lexmpc.results.report.drawing import Canvas, Chart, Margins
from lexmpc.results.report.markup import table_html
from lexmpc.results.report.timelines import Cast
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import one_line, shortened

MAX_RUNS = 4
MAX_POINTS = 4000
MAX_CAUSES = 4
"""Constraints that the page names for one gate."""

_LINES: dict[str, tuple[str, Literal["-", "--"]]] = {
    "model": ("#0072B2", "-"),
    "no change": ("#D55E00", "--"),
}
_EQUAL = "#555555"
_MARGINS = Margins(left=0.55, right=0.1, top=0.24)


def decision_charts(cast: Cast) -> Iterator[Chart]:
    seed = next(iter(cast.one_seed.values())).seed
    predicting = {label: run for label, run in cast.one_seed.items() if len(changes(run, "link"))}
    if runs := dict(list(predicting.items())[:MAX_RUNS]):
        errors = {label: prediction_errors(run, "link").iloc[0] for label, run in runs.items()}
        verdicts = "; ".join(
            f"{label} {error['model']:.2f} against {error['no change']:.2f}"
            for label, error in errors.items()
        )
        yield Chart(
            "prediction",
            "Prediction against outcome",
            f"One row for each strategy, on seed {seed}. Left: the change in each link's count "
            "over a cycle, as the controller predicted it and as it was then measured. Middle: "
            "the mean absolute error further ahead, against that of predicting no change. For "
            f"the next count, in vehicles: {verdicts}. Right: each phase's green as the solver "
            "gave it and as it ran.",
            partial(_prediction, cast, runs),
        )
    if runs := _closing(cast):
        yield Chart(
            "closed",
            "What closed each gate",
            f"One row for each gate, on seed {seed}. A cycle in which a gate closed on its traffic "
            "has the colour of the constraint or cost that weighed most against admitting more.",
            partial(_closed, cast, runs),
        )


def closures_html(cast: Cast) -> str:
    """The constraints by name and place, which the figure has no room for."""

    def causes(rows: pd.DataFrame) -> str:
        named = [f"{c}: {n}" for c, n in zip(rows["constraint"], rows["cycles"], strict=True)]
        rest = rows["cycles"].iloc[MAX_CAUSES:].sum()
        return "; ".join(named[:MAX_CAUSES] + [f"others: {rest}"] * bool(rest))

    rows = [
        (label, gate, own["cycles"].sum(), f"{own['first'].min() / 60:.4g}", causes(own))
        for label, run in _closing(cast).items()
        for gate, own in closing_constraints(run).groupby("gate")
    ]
    head = ("Strategy", "Gate", "Cycles closed", "First (min)", "Closed by (where): cycles")
    table = table_html(
        "runs closures",
        "".join(f"<th>{text}</th>" for text in head),
        ("".join(f"<td>{escape(one_line(str(cell)))}</td>" for cell in row) for row in rows),
    )
    summary = "<summary>Which constraint closed which gate</summary>"
    return f"<details>{summary}{table}</details>" if rows else ""


def _closing(cast: Cast) -> dict[str, StoredRun]:
    runs = cast.one_seed.items()
    return dict([(label, run) for label, run in runs if any(run.reasons.closed["name"])][:MAX_RUNS])


def _prediction(cast: Cast, runs: Mapping[str, StoredRun]) -> Canvas:
    legend: dict[str, Artist] = {
        name: Line2D([], [], color=colour, linestyle=dashes)
        for name, (colour, dashes) in _LINES.items()
    }
    legend["equal"] = Line2D([], [], color=_EQUAL, linewidth=0.7)
    canvas = Canvas(cast.case.title, legend, 3 * len(runs), columns=3, cell_height=2.3)
    for label, run in runs.items():
        name, change = shortened(label, 32), changes(run, "link").query("step == 0")
        axes = canvas.panel(_MARGINS)
        against(axes, change["outcome"], change["predicted"])
        axes.axhline(0, color=_LINES["no change"][0], linestyle=_LINES["no change"][1])
        axes.set(title=name, xlabel="Measured change (veh)")
        axes.set_ylabel("Predicted change (veh)")

        axes, errors = canvas.panel(_MARGINS), prediction_errors(run, "link")
        for column, (colour, dashes) in _LINES.items():
            axes.plot(errors[column], color=colour, linestyle=dashes, marker="o", label=column)
        axes.set(title=name, xlabel="Cycles ahead", ylabel="Mean error (veh)")
        axes.set_ylim(0, 1.1 * max(errors.max().max(), 0.1))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)

        axes, greens = canvas.panel(_MARGINS), run.reasons.greens.dropna()
        against(axes, greens["ran_s"], greens["solver_s"])
        axes.set(title=name, xlabel="As it ran (s)", ylabel="The solver's (s)")
    return canvas


def against(axes: Axes, x: pd.Series[float], y: pd.Series[float]) -> None:
    """Points on equal scales. Of very many, a fixed random sample is drawn."""
    points = np.column_stack([x, y])
    low, high = points.min(initial=0) - 1, points.max(initial=0) + 1
    drawn = np.random.default_rng(0).permutation(points)[:MAX_POINTS]
    alpha = float(np.clip(150 / max(1, len(drawn)), 0.12, 0.7))
    axes.scatter(drawn[:, 0], drawn[:, 1], s=7, color=_LINES["model"][0], alpha=alpha, linewidths=0)
    axes.axline((0, 0), slope=1, color=_EQUAL, linewidth=0.7)
    axes.set(xlim=(low, high), ylim=(low, high))
    axes.locator_params(nbins=5)


def _closed(cast: Cast, runs: Mapping[str, StoredRun]) -> Canvas:
    counts = pd.concat([run.reasons.closed["name"] for run in runs.values()]).value_counts()
    names = [name for name in counts.index if name][: len(DISTINCT) - 2]
    numbers = {name: names.index(name) if name in names else len(names) for name in counts.index}
    numbers |= {"": len(DISTINCT) - 1} if "" in counts else {}
    labels = {**dict(enumerate(names)), len(names): "others", len(DISTINCT) - 1: UNEXPLAINED}
    legend: dict[str, Artist] = {
        one_line(labels[i]): Patch(color=DISTINCT[i]) for i in sorted(set(numbers.values()))
    }
    legend["did not close"] = Patch(color=OPEN)
    rows = GateRows(cast, runs, legend, len(runs))
    palette = ListedColormap(list(DISTINCT)).with_extremes(bad=OPEN)
    for label, run in runs.items():
        closed, quotas = run.reasons.closed, run.plans.quotas
        table = closed.assign(cause=closed["name"].map(numbers)).pivot(
            index="time_s", columns="gate", values="cause"
        )
        if len(quotas):
            limits = {"vmin": -0.5, "vmax": len(DISTINCT) - 0.5}
            rows.draw(label, table.reindex_like(quotas), cmap=palette, **limits)
    return rows.canvas
