"""The time-space diagram: a corridor's lights, and the vehicles that meet them."""

from __future__ import annotations

import io
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MultipleLocator
from matplotlib.transforms import offset_copy
from numpy.typing import NDArray

from lexmpc.results.report.drawing import house_style
from lexmpc.results.text import one_line, shortened

GREEN, YELLOW, RED = "#009E73", "#F0C020", "#C42B1C"
_WAYS = ("#0072B2", "#555555")
_MARGIN_METRES = 150.0
_LONGEST_GAP = 15.0
"""Seconds. A vehicle that was not seen for longer had left the corridor."""


class StopLine(NamedTuple):
    signal: str
    metres: float
    lights: Sequence[tuple[float, str]]
    """SUMO's letters, each with the time from which it showed."""


class Direction(NamedTuple):
    stop_lines: Sequence[StopLine]
    tracks: Sequence[NDArray[np.float64]]
    """For each vehicle, rows of a time and the metres along the corridor."""


class Panel(NamedTuple):
    title: str
    window: tuple[float, float]
    directions: Sequence[Direction]
    """Up the diagram, and down it."""


def time_of_day(seconds: float) -> str:
    hours, rest = divmod(round(seconds), 3600)
    return f"{hours:02}:{rest // 60:02}" + (f":{rest % 60:02}" if rest % 60 else "")


def time_space(panels: Sequence[Panel]) -> tuple[bytes, bytes]:
    """The panels one above the other, as PNG and as PDF."""
    with house_style():
        figure = Figure(figsize=(9.0, 0.4 + 4.6 * len(panels)), layout="constrained")
        for axes, panel in zip(
            figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True
        ):
            _draw(axes, panel)
        labels = ("Driving up; its light is below the line", "Driving down; its light is above")
        count = len(panels[0].directions)
        keys = [Line2D([], [], color=colour) for colour in _WAYS[:count]]
        figure.legend(keys, labels[:count], loc="outside lower center", ncols=2)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=140)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def _draw(axes: Axes, panel: Panel) -> None:
    begin, end = panel.window
    for direction, colour, side in zip(panel.directions, _WAYS, (-1, 1), strict=False):
        tracks = (x[(begin <= x[:, 0]) & (x[:, 0] <= end)] for x in direction.tracks)
        pieces = [
            piece
            for track in tracks
            for piece in np.split(track, np.flatnonzero(np.diff(track[:, 0]) > _LONGEST_GAP) + 1)
            if len(piece) > 1
        ]
        axes.add_collection(LineCollection(pieces, colors=colour, linewidths=0.5, alpha=0.75))
        beside = offset_copy(
            axes.transData, cast(Figure, axes.figure), y=1.4 * side, units="points"
        )
        for line in direction.stop_lines:
            untils = [*(time for time, _ in line.lights[1:]), end]
            spells = [
                ([(since, line.metres), (until, line.metres)], _colour(letter))
                for (since, letter), until in zip(line.lights, untils, strict=True)
                if since < end and until > begin
            ]
            bars, colours = zip(*spells, strict=True)
            axes.add_collection(
                LineCollection(bars, colors=colours, linewidths=2.4, transform=beside, zorder=3)
            )
    lines = panel.directions[0].stop_lines
    named = [next(same) for _, same in groupby(lines, lambda line: line.signal)]
    axes.set_xlim(begin, end)
    axes.set_ylim(lines[0].metres - _MARGIN_METRES, lines[-1].metres + _MARGIN_METRES)
    axes.set_title(panel.title, loc="left", fontsize=11)
    axes.set_ylabel("Metres along the corridor")
    axes.xaxis.set_major_locator(MultipleLocator(60))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: time_of_day(seconds)))
    axes.grid(visible=False)
    names = [shortened(one_line(line.signal), 24) for line in named]
    axes.secondary_yaxis("right").set_yticks([x.metres for x in named], names, parse_math=False)


def _colour(letter: str) -> str:
    return GREEN if letter in "GgsoO" else YELLOW if letter in "yYu" else RED
