"""What all figures share: the canvas, the legend and the files' bytes."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox
from PIL import Image

from lexmpc.results.report.style import Look
from lexmpc.results.text import shortened

WIDTH_INCHES = 7.2
"""The text width of a two-column journal page."""
DOTS_PER_INCH = 180
_LABEL_CHARACTERS = 48
_HANDLE_INCHES = 0.47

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
    "axes.labelpad": 3,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
}


class Margins(NamedTuple):
    """Inches between a panel's axes and the edges of its cell."""

    left: float = 0.67
    right: float = 0.14
    bottom: float = 0.45
    top: float = 0.08


_PLAIN = Margins()


class Chart(NamedTuple):
    """A figure that has not been drawn yet."""

    name: str
    """The files' stem."""
    heading: str
    caption: str
    draw: Callable[[], Canvas]

    def picture(self) -> Picture:
        with house_style():
            return self.draw().finished(self)


@dataclass(frozen=True)
class Picture:
    """A finished figure."""

    chart: Chart
    png: bytes
    pdf: bytes
    pixels: tuple[int, int]
    parts: Mapping[str, list[list[float]]]
    """Each entry of the `legend` and each of the `panels`, for a page to rearrange on a phone.

    A part is its left edge, top edge, width and height, as shares of the picture's.
    """


@contextmanager
def house_style() -> Iterator[None]:
    """Draw the same way whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class Canvas(Figure):
    """Panels in a grid of cells, under a title and a legend.

    The margins are set by hand because a layout engine triples the time to draw.
    """

    def __init__(
        self,
        title: str,
        legend: Mapping[str, Artist],
        panels: int,
        *,
        columns: int = 2,
        cell_height: float = 2.2,
    ) -> None:
        width = WIDTH_INCHES if panels > 1 else WIDTH_INCHES / 2
        self._columns, self._cell_height = min(panels, columns), cell_height
        self._rows = math.ceil(panels / columns)
        self._cells: list[Bbox] = []
        labels = [shortened(label, _LABEL_CHARACTERS) for label in legend]
        entry = 0.057 * max(map(len, labels), default=0) + _HANDLE_INCHES + 0.15
        lines = math.ceil(len(labels) / max(1, width // entry))
        heading = textwrap.wrap(shortened(title, 180), int(12.5 * width))
        above = 0.12 + 0.16 * len(heading)
        height = above + 0.04 + 0.18 * lines + self._rows * cell_height
        super().__init__(figsize=(width, height))
        self.suptitle("\n".join(heading), y=1 - 0.08 / height, fontsize=10.5)
        if legend:
            self.legend(
                list(legend.values()),
                [f" {label}" for label in labels],  # Matplotlib hides a label that starts with `_`
                loc="upper center",
                bbox_to_anchor=(0.5, 1 - above / height),
                borderaxespad=0,
                ncols=math.ceil(len(labels) / lines),
                frameon=False,
                handlelength=3.4,
                handletextpad=0.3,
                columnspacing=1.2,
            )

    def panel(self, margins: Margins = _PLAIN) -> Axes:
        """Axes in the next cell."""
        row, column = divmod(len(self._cells), self._columns)
        wide, high = self.get_figwidth() / self._columns, self._cell_height
        cell = Bbox.from_bounds(column * wide, (self._rows - 1 - row) * high, wide, high)
        inside = cell.get_points() + np.array(
            [[margins.left, margins.bottom], [-margins.right, -margins.top]]
        )
        self._cells.append(Bbox(cell.get_points() / self.get_size_inches()))
        axes = self.add_axes(Bbox(inside / self.get_size_inches()).bounds)
        axes.xaxis.set_label_coords(0.5, -0.27 / (high - margins.top - margins.bottom))
        return axes

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        # Matplotlib chooses the fonts' format, and makes most ticks, only now.
        with matplotlib.style.context(_STYLE):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        """Notebooks show a figure that pyplot did not make only if it offers an image."""
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=120)
        return png.getvalue()

    def finished(self, chart: Chart) -> Picture:
        FigureCanvasAgg(self)
        self.set_dpi(DOTS_PER_INCH)
        raw = io.BytesIO()
        self.savefig(raw, format="rgba", dpi=DOTS_PER_INCH)
        image = Image.frombytes("RGBA", self.canvas.get_width_height(), raw.getvalue())
        parts = {"legend": self._legend_entries(), "panels": self._cells}
        shares = {
            kind: [[round(float(v), 4) for v in (b.x0, 1 - b.y1, b.width, b.height)] for b in boxes]
            for kind, boxes in parts.items()
        }
        pdf = io.BytesIO()
        self.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        return Picture(chart, _small_png(image), pdf.getvalue(), image.size, shares)

    def _legend_entries(self) -> list[Bbox]:
        beyond = self.dpi * np.array([[-_HANDLE_INCHES - 0.02, -0.02], [0.02, 0.02]])
        return [
            Bbox(text.get_window_extent().get_points() + beyond).transformed(
                self.transFigure.inverted()
            )
            for legend in self.legends
            for text in legend.get_texts()
        ]


def _small_png(image: Image.Image) -> bytes:
    """With 256 colours, which looks the same at a third of the size."""
    reduced = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    # The paper's colour has been averaged with the palest strokes.
    palette = np.reshape(reduced.getpalette() or [], (-1, 3))
    palette[np.asarray(reduced)[0, 0]] = 255
    reduced.putpalette(palette.ravel().tolist())
    png = io.BytesIO()
    reduced.save(png, format="png", dpi=(DOTS_PER_INCH, DOTS_PER_INCH))
    return png.getvalue()


def line(look: Look, **changes: Any) -> dict[str, Any]:
    """Matplotlib's keywords for a strategy's line. Its markers are hollow, and so hide nothing."""
    return {
        "color": look.colour,
        "linestyle": (0, look.dashes) if look.dashes else "-",
        "marker": look.marker,
        "markerfacecolor": "none",
        **changes,
    }


def legend_of(looks: Mapping[str, Look], **changes: Any) -> dict[str, Artist]:
    return {label: Line2D([], [], **line(look, **changes)) for label, look in looks.items()}
