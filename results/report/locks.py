"""The map of the place at which a run locked."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from lexmpc.results.report.drawing import Canvas, Chart, Margins
from lexmpc.results.report.timelines import Cast
from lexmpc.results.store.locks import Lock, lock_of
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import one_line, shortened

MAX_LOCKS = 4
MAX_LABELS = 6
"""The ids of a ring with more junctions would hide it."""
LEAST_VIEW = 70.0
"""Metres that the map shows on each side of the place."""

_LOCKED, _ROAD = "#b2182b", "#b8bec4"
_MARKERS = {True: "s", False: "o"}


def lock_charts(cast: Cast) -> Iterator[Chart]:
    locked = {}
    for variant in cast.variants:
        for run in sorted(variant.runs, key=lambda run: -run.seed):
            if lock := lock_of(run.summary):
                locked[variant.label] = run, lock
    if drawn := dict(list(locked.items())[:MAX_LOCKS]):
        yield Chart(
            "lock",
            "Where it locked",
            "The first place at which vehicles came to wait for each other for good, on the lowest "
            "seed that locked. The axes are the network's coordinates, as in sumo-gui and netedit.",
            partial(_locks, cast, drawn),
        )


def _locks(cast: Cast, locked: Mapping[str, tuple[StoredRun, Lock]]) -> Canvas:
    legend: dict[str, Artist] = {
        text: Line2D([], [], linestyle="", marker=_MARKERS[signal], color=_LOCKED)
        for text, signal in (("with a signal", True), ("without a signal", False))
    }
    canvas = Canvas(cast.case.title, legend, len(locked), cell_height=3.75)
    for label, (run, lock) in locked.items():
        axes = canvas.panel(Margins(top=0.52))
        streets = textwrap.wrap(one_line(", ".join(lock.streets)), 56, max_lines=2)
        title = f"{shortened(label, 30)}, seed {run.seed}: at {lock.when}"
        axes.set_title("\n".join([title, *streets]))
        _draw(axes, run, lock)
    return canvas


def _draw(axes: Axes, run: StoredRun, lock: Lock) -> None:
    axes.add_collection(LineCollection(run.network.roads, colors=_ROAD, linewidths=1.2))
    places = np.array([(junction.x, junction.y) for junction in lock.junctions])
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    reach = LEAST_VIEW + 0.55 * np.ptp(places, axis=0).max()
    axes.plot(*np.vstack([places, places[:1]]).T, color=_LOCKED, linewidth=3, alpha=0.45)
    named = np.empty((0, 2))
    for junction, place in zip(lock.junctions, places, strict=True):
        axes.plot(*place, marker=_MARKERS[junction.signal is not None], markersize=5, color=_LOCKED)
        is_crowded = (abs(named - place) < (0.5 * reach, 0.1 * reach)).all(axis=1).any()
        if len(places) <= MAX_LABELS and not is_crowded:
            named = np.vstack([named, place])
            side = 1 if place[0] >= middle[0] else -1
            axes.annotate(
                shortened(one_line(junction.id), 16),
                (junction.x, junction.y),
                xytext=(5 * side, 4),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                fontsize=8,
                bbox={"color": "white", "pad": 0.5},
            )
    (left, bottom), (right, top) = middle - reach, middle + reach
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.locator_params(nbins=5)
    axes.grid(visible=False)
