"""What all figures share: the canvas, the legend and the files' bytes."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lexmpc.results.report.style import Look

WIDTH_INCHES = 7.2
"""The text width of a two-column journal page."""
DOTS_PER_INCH = 180
_LABEL_CHARACTERS = 48

_STYLE: dict[str, Any] = {
    # STIX matches a journal's Times, and embeds in a PDF three times as fast as the default.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "text.parse_math": False,  # a `$` in a user's name is a dollar sign
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
}


@dataclass(frozen=True)
class Picture:
    """A finished figure."""

    name: str
    """The files' stem."""
    heading: str
    caption: str
    png: bytes
    pdf: bytes


@contextmanager
def house_style() -> Iterator[None]:
    """Draw the same way whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def canvas(
    title: str, legend: Mapping[str, Look], rows: int, columns: int, markers: bool = False
) -> tuple[Figure, list[Axes]]:
    """Panels under a title and a legend.

    The margins are set by hand because a layout engine triples the time to draw.
    """
    labels = [_shortened(label, _LABEL_CHARACTERS) for label in legend]
    across = max(1, min(len(labels), 128 // (max(map(len, labels), default=0) + 9)))
    heading = textwrap.wrap(_shortened(title, 180), 90)
    above = 0.12 + 0.16 * len(heading)
    top = above + 0.12 + 0.17 * math.ceil(len(labels) / across)
    height = top + rows * (2.2 if rows > 1 else 2.6)
    figure = Figure(figsize=(WIDTH_INCHES, height))
    grid = figure.subplots(rows, columns, squeeze=False)
    figure.subplots_adjust(
        left=0.1,
        right=0.98,
        bottom=0.45 / height,
        top=1 - top / height,
        wspace=0.14 * columns,
        hspace=0.3,
    )
    figure.suptitle("\n".join(heading), y=1 - 0.08 / height, fontsize=10.5)
    handles = [
        Line2D([], [], marker=look.marker if markers else "", **line(look))
        for look in legend.values()
    ]
    figure.legend(
        handles,
        [f" {label}" for label in labels],  # Matplotlib hides a label that starts with `_`
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - above / height),
        borderaxespad=0,
        ncols=across,
        frameon=False,
        handlelength=2.6,
        handletextpad=0.3,
        columnspacing=1.4,
    )
    return figure, list(grid.flat)


def line(look: Look) -> dict[str, Any]:
    """Matplotlib's keywords for a strategy's line."""
    return {"color": look.colour, "linestyle": (0, look.dashes) if look.dashes else "-"}


def finish(figure: Figure, name: str, heading: str, caption: str) -> Picture:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, heading, caption, png.getvalue(), pdf.getvalue())


def _shortened(text: str, limit: int) -> str:
    """`text` without its middle if it is long: labels differ at their ends."""
    half = limit // 2
    return (
        text if len(text) <= limit else f"{text[: half - 1]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"
    )
