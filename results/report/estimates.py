"""What the controllers took the traffic to be, against what it was."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Literal

from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from lexmpc.results.analysis.estimates import Estimates, estimates_of, has_estimates
from lexmpc.results.report.decisions import MAX_RUNS, against
from lexmpc.results.report.drawing import Canvas, Chart, Margins
from lexmpc.results.report.timelines import Cast
from lexmpc.results.text import shortened

_LINES: dict[str, tuple[str, Literal["-", "--"]]] = {
    "truth": ("#000000", "--"),
    "estimate": ("#0072B2", "-"),
}
_MARGINS = Margins(left=0.6, right=0.1, top=0.24)


def estimate_charts(cast: Cast) -> Iterator[Chart]:
    runs = [(label, run) for label, run in cast.one_seed.items() if has_estimates(run)][:MAX_RUNS]
    found = {label: of for label, run in runs if len((of := estimates_of(run)).links)}
    if not found:
        return
    errors = "; ".join(
        f"{label} {(of.links['estimate'] - of.links['truth']).abs().mean():.2f}, "
        f"on a mean count of {of.links['truth'].mean():.2f}"
        for label, of in found.items()
    )
    gates = " The true queue at the gates includes those who wait to be inserted."
    yield Chart(
        "estimate",
        "Estimate against truth",
        f"What the controllers were told at the start of each cycle, on seed {runs[0][1].seed}. "
        "Production here is the vehicles that crossed each stop line, times the link's length."
        f"{gates * cast.case.has_gates} Each point of the last panel is one link in one cycle. Its "
        f"mean absolute error, in vehicles: {errors}.",
        partial(_draw, cast, found),
    )


def _draw(cast: Cast, found: Mapping[str, Estimates]) -> Canvas:
    legend: dict[str, Artist] = {
        name: Line2D([], [], color=colour, linestyle=dashes)
        for name, (colour, dashes) in _LINES.items()
    }
    panels = 3 + cast.case.has_gates
    columns = 2 if cast.case.has_gates else 3
    canvas = Canvas(cast.case.title, legend, panels * len(found), columns=columns, cell_height=2.3)
    for label, of in found.items():
        name = shortened(label, 32)
        curves = {"Accumulation (veh)": of.accumulation, "Production (veh-km/h)": of.production}
        curves |= {"Behind the gates (veh)": of.gate_queue} if cast.case.has_gates else {}
        for quantity, table in curves.items():
            axes = canvas.panel(_MARGINS)
            for key, (colour, dashes) in _LINES.items():
                axes.plot(table.index / 60, table[key], color=colour, linestyle=dashes, label=key)
            axes.set(title=name, xlabel="Time (min)", ylabel=quantity, xlim=(0, cast.end / 60))
            axes.set_ylim(bottom=0)
        axes = canvas.panel(_MARGINS)
        against(axes, of.links["truth"], of.links["estimate"])
        axes.set(title=name, xlabel="A link's count (veh)", ylabel="Its estimate (veh)")
    return canvas
