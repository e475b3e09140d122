"""A map of one run at one moment: how full its links are, and the queues at its gates."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D

from lexmpc.results.report.drawing import Margins
from lexmpc.results.report.geometry import beside
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import shortened

MAP_MARGINS = Margins(left=0.6, right=0.8, bottom=0.06, top=0.46)

_FULLNESS = LinearSegmentedColormap.from_list(
    "occupancy", ["#d3e3ee", "#f5d27a", "#e8823a", "#b2182b", "#4d0012"]
)
_QUEUE = "#0072B2"
_LARGEST_DISC = 130
"""Square points."""


def gate_key() -> dict[str, Artist]:
    disc = Line2D([], [], linestyle="", marker="o", markersize=7, color=_QUEUE, alpha=0.55)
    return {"vehicles behind a gate": disc}


def fullest_moment(runs: Sequence[StoredRun]) -> float:
    """When the lowest of the runs' accumulations times the highest is largest."""
    table = pd.concat([run.timeseries["accumulation"] for run in runs], axis=1, join="inner")
    return (
        table.index.to_numpy(float)[(table.min(axis=1) * table.max(axis=1)).argmax()]
        if len(table)
        else 0
    )


def draw_snapshot(
    axes: Axes, label: str, run: StoredRun, time: float, others: Sequence[StoredRun]
) -> None:
    """The discs have one scale for all of `others`."""
    network = run.network
    vehicles = run.links.reindex([time]).fillna(0).iloc[0]
    # The fullest links go last, so that they show where lane groups share a road.
    links = sorted(
        (vehicles[link.id] / (link.capacity or math.inf), link.shape)
        for link in network.links
        if len(link.shape) > 1
    )
    places = np.array([(gate.x, gate.y) for gate in network.gates]).reshape(-1, 2)
    corners = np.array([(p.x, p.y) for p in (*network.gates, *network.junctions)] or [(0, 0)])
    low, high = corners.min(axis=0), corners.max(axis=0)
    span = max(*(high - low), 100)
    shares = np.array([share for share, _ in links])
    lines = LineCollection(
        [beside(shape, span / (-110 if network.lefthand else 110)) for _, shape in links],
        array=shares,
        cmap=_FULLNESS,
        norm=Normalize(0, 1),
        linewidths=1.1 + 1.2 * shares.clip(0, 1),
    )
    axes.add_collection(lines)
    queues = [other.gates.reindex([time]).fillna(0).to_numpy(float)[0] for other in (run, *others)]
    longest = np.concatenate(queues).max(initial=50)
    axes.scatter(
        places[:, 0],
        places[:, 1],
        s=_LARGEST_DISC * queues[0] / longest,
        color=_QUEUE,
        alpha=0.55,
        linewidths=0,
        clip_on=False,
        zorder=3,
    )
    summary = run.summary
    outcome = f"{summary['vehicles_served'] or 0:,} of {summary['vehicles_due'] or 0:,} served"
    verdict = "gridlock, " if summary["gridlock"] else ""
    axes.set_title(
        f"{shortened(label, 30)}, seed {run.seed}\n{verdict}{outcome}",
        fontsize=10,
        linespacing=1.15,
    )
    margin = span / 9
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set_aspect("equal")
    axes.set_axis_off()
    bar = axes.inset_axes((1.07, 0.1, 0.04, 0.8))
    axes.figure.colorbar(lines, bar, label=f"Occupancy at {time / 60:.0f} min", ticks=[0, 0.5, 1])
