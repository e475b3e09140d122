"""The map of each approach's change against the baseline, or else of its level of service."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from lexmpc.results.analysis.junctions import (
    BUSY,
    CHANGE,
    LEAST_CHANGE,
    approach_name,
    over_seeds,
    ranked,
)
from lexmpc.results.analysis.study import Variant
from lexmpc.results.report.drawing import Canvas, Chart, Margins
from lexmpc.results.report.geometry import along, beside, length
from lexmpc.results.report.timelines import Cast
from lexmpc.results.store.junctions import SERVICE_LIMITS
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import shortened

MAP = "approaches"
MAX_MAPS = 4
WORST, BEST = 7, 3
"""The approaches that are named beside a map."""

_ROAD, _QUIET = "#dde0e3", "#b9bec3"


class _Scale(NamedTuple):
    column: str
    axis: str
    limits: Sequence[float]
    colours: Mapping[str, str]
    """By the legend's text for each class."""

    def colour(self, value: float) -> str:
        return list(self.colours.values())[np.searchsorted(self.limits, value)]


_CHANGES = _Scale(
    CHANGE,
    "Change in delay (s/veh)",
    (-30, -10, -3, 3, 10, 30),
    {
        "gains over 30 s": "#08387d",
        "gains 10 to 30 s": "#2f7fc1",
        "gains 3 to 10 s": "#92c5de",
        "within 3 s": "#7d8389",
        "loses 3 to 10 s": "#f7b977",
        "loses 10 to 30 s": "#e8632d",
        "loses over 30 s": "#a3141f",
    },
)
_LEVELS = _Scale(
    "delay_s",
    "Delay (s/veh)",
    SERVICE_LIMITS,
    {
        "A": "#2f7fc1",
        "B": "#92c5de",
        "C": "#7d8389",
        "D": "#f7b977",
        "E": "#e8632d",
        "F": "#a3141f",
    },
)


def junction_charts(cast: Cast) -> Iterator[Chart]:
    tables = [pair for pair in over_seeds(cast.case, "approaches") if pair[0] in cast.variants]
    changed = [pair for pair in tables if len(ranked(pair[1]))]
    quiet = f"Thin grey approaches had under {BUSY} vehicles. Any whiskers are 95% intervals"
    if changed:
        left_out = " Other strategies are in the tables only." * (len(changed) > MAX_MAPS)
        yield Chart(
            MAP,
            "Who wins and who loses",
            f"Each approach's delay, less that under {cast.case.variants[0].label}. {quiet}, and "
            f"a dotted approach's interval includes zero.{left_out}",
            partial(_maps, cast, changed[:MAX_MAPS], _CHANGES),
        )
    elif used := [pair for pair in tables if len(ranked(pair[1], "delay_s"))]:
        yield Chart(
            MAP,
            "Level of service",
            f"Each approach's level of service, and those with most delay. {quiet}.",
            partial(_maps, cast, used[:MAX_MAPS], _LEVELS),
        )


def _maps(cast: Cast, tables: Sequence[tuple[Variant, pd.DataFrame]], scale: _Scale) -> Canvas:
    legend = {text: Line2D([], [], color=c, linewidth=3) for text, c in scale.colours.items()}
    canvas = Canvas(cast.case.title, legend, 2 * len(tables), cell_height=3.5)
    for variant, table in tables:
        named = busy = ranked(table, scale.column)
        if scale is _CHANGES:
            winners = busy[busy[CHANGE] <= -LEAST_CHANGE][-BEST:]
            named = pd.concat([busy[busy[CHANGE] >= LEAST_CHANGE][:WORST], winners])
        named = (named if len(named) else busy)[: WORST + BEST]
        axes = canvas.panel(Margins(left=0.08, right=0.04, bottom=0.08, top=0.25))
        against = f" against {shortened(cast.case.variants[0].label, 24)}" * (scale is _CHANGES)
        axes.set_title(shortened(variant.label, 30) + against)
        _map(axes, variant.runs[0], table, named, scale)
        _bars(canvas.panel(Margins(left=1.85, top=0.25)), named, scale)
    return canvas


def _map(
    axes: Axes, run: StoredRun, table: pd.DataFrame, named: pd.DataFrame, scale: _Scale
) -> None:
    shapes = {name: shape for name, shape in run.approach_shapes.items() if len(shape) > 1}
    axes.set_axis_off()
    if not shapes:
        return
    corners = np.concatenate(list(shapes.values()))
    middle, reach = (corners.min(0) + corners.max(0)) / 2, 0.54 * np.ptp(corners, axis=0).max() + 10
    aside = reach * (-0.008 if run.network.lefthand else 0.008)
    lines = {name: beside(shape, aside) for name, shape in shapes.items()}
    axes.add_collection(LineCollection(run.network.roads, colors=_ROAD, linewidths=0.6))
    busy = ranked(table, scale.column)
    quiet = [lines[name] for name in sorted(lines.keys() - set(busy["approach"]))]
    axes.add_collection(LineCollection(quiet, colors=_QUIET, linewidths=0.9))
    busy = busy[busy["approach"].isin(lines)].sort_values(scale.column, key=abs)
    unsure = (busy[CHANGE].abs() <= busy[f"{CHANGE}_ci95"]) & (scale is _CHANGES)
    axes.add_collection(
        LineCollection(
            [lines[name] for name in busy["approach"]],
            colors=[scale.colour(value) for value in busy[scale.column]],
            linestyles=[(0, (0.9, 0.5)) if dotted else "solid" for dotted in unsure],
            linewidths=2.2,
        )
    )
    taken: list[np.ndarray] = []
    for number, name in enumerate(named["approach"], 1):
        if name in lines and length(lines[name]):
            point = along(lines[name], [0.6])[0]
            taken.append(_free_spot(point, taken, 0.075 * reach))
            axes.annotate(
                str(number),
                tuple(point),
                tuple(taken[-1]),
                ha="center",
                va="center",
                fontsize=7.5,
                bbox={"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5},
                arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0},
            )
    (left, bottom), (right, top) = middle - reach, middle + reach
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")


def _free_spot(point: np.ndarray, taken: Sequence[np.ndarray], apart: float) -> np.ndarray:
    """A place for a number near `point`, clear of the other numbers."""
    angles = np.pi / 4 + np.arange(8) * np.pi / 4
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    spots = np.concatenate([point + size * apart * ring for size in (1.8, 3, 4.2)])
    free = (s for s in spots if all(np.hypot(*(s - other)) > 1.15 * apart for other in taken))
    return np.asarray(next(free, spots[0]))


def _bars(axes: Axes, named: pd.DataFrame, scale: _Scale) -> None:
    values, places = named[scale.column], np.arange(len(named))
    axes.barh(places, values, height=0.6, color=[scale.colour(value) for value in values])
    half = named[f"{scale.column}_ci95"]
    if half.notna().any():
        axes.errorbar(values, places, xerr=half, fmt="none", ecolor="black", linewidth=0.7)
    rows = enumerate(named.to_dict("records"), 1)
    axes.set_yticks(places, [f"{shortened(approach_name(row), 32)}  {n}" for n, row in rows])
    axes.tick_params(axis="y", labelsize=8, length=0)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=4)
    axes.set(xlabel=scale.axis, ylim=(WORST + BEST - 0.5, -0.5))
