"""The paper's two figures on computation."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from lexmpc.bridge.bench.published import STAGE_NAMES, THETA
from lexmpc.results.report.drawing import DOTS_PER_INCH, WIDTH_INCHES, house_style
from lexmpc.results.report.style import COLOURS

_SOLVER_COLOURS = {"paper": "#D55E00", "admm": "#0072B2"}
_DASHES = {"paper": "--", "admm": "-", "lexicographic": "-", "weighted": "--"}


def draw_convergence(rows: pd.DataFrame, path: Path) -> None:
    with house_style(), rc_context({"text.parse_math": True}):  # for the powers of ten
        figure = Figure(figsize=(WIDTH_INCHES, 4.8), layout="constrained")
        panels = figure.subplots(2, 2, sharex="col", squeeze=False)
        for column, (stage, name) in enumerate(STAGE_NAMES.items()):
            for solver, colour in _SOLVER_COLOURS.items():
                own = rows[(rows.stage == stage) & (rows.solver == solver)]
                for axes, values in zip(
                    panels[:, column], (own.residual, own.cost_gap), strict=True
                ):
                    axes.loglog(
                        own.iteration,
                        values.clip(lower=1e-9),
                        _DASHES[solver],
                        color=colour,
                        label=solver,
                    )
            panels[0, column].set_title(name)
            panels[1, column].set_xlabel("iteration")
        panels[0, 0].set_ylabel("residual (vehicles)")
        panels[1, 0].set_ylabel("distance from the optimal cost")
        panels[0, 0].legend(frameon=False)
        where = f"{rows.run.iloc[0]}, cycle {rows.cycle.iloc[0]}"
        figure.suptitle(f"Convergence from a cold start ({where})", parse_math=False)
        figure.savefig(path, dpi=DOTS_PER_INCH)


def draw_weighted(rows: pd.DataFrame, path: Path) -> None:
    runs = list(dict.fromkeys(rows.run))
    labels = {"lexicographic": "lexicographic", "weighted": f"weighted, theta = {THETA}"}
    markers = {"lexicographic": "o", "weighted": "x"}
    clocks = {"paper": "paper: slowest agent (s)", "admm": "admm: all agents on one core (s)"}
    with house_style():
        figure = Figure(figsize=(WIDTH_INCHES, 4.6), layout="constrained")
        panels = figure.subplots(2, len(runs), sharex="col", sharey="row", squeeze=False)
        for row, (solver, clock) in zip(panels, clocks.items(), strict=True):
            for axes, run in zip(row, runs, strict=True):
                for problem, label in labels.items():
                    own = rows[
                        (rows.run == run) & (rows.solver == solver) & (rows.problem == problem)
                    ]
                    style = markers[problem] if solver == "paper" else _DASHES[problem]
                    axes.plot(own.cycle, own.seconds, style, color=COLOURS[problem], label=label)
            row[0].set_ylabel(clock)
            row[0].set_ylim(bottom=0)
        for top, bottom, run in zip(*panels, runs, strict=True):
            top.set_title(run)
            bottom.set_xlabel("cycle")
        handles = panels[1, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=2, frameon=False)
        figure.savefig(path, dpi=DOTS_PER_INCH)
