"""A panel with one line over time for each strategy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lexmpc.results.analysis.study import Case, Variant
from lexmpc.results.report.drawing import legend_of, line
from lexmpc.results.report.style import Look
from lexmpc.results.store.runs import StoredRun

MARKERS_PER_LINE = 6

Curve = Callable[[StoredRun], "pd.Series[float] | None"]
"""A run's values by time in seconds, if it has them."""


@dataclass(frozen=True)
class Cast:
    """The variants of a case that a figure shows, and their looks."""

    case: Case
    variants: list[Variant]
    looks: Mapping[str, Look]

    @property
    def end(self) -> float:
        return max(1, *self.case.durations)

    @property
    def runs(self) -> list[StoredRun]:
        return [run for variant in self.variants for run in variant.runs]

    @property
    def one_seed(self) -> dict[str, StoredRun]:
        """By label, the runs of the lowest seed that all share, or else of the first's lowest."""
        shared = set.intersection(*(set(variant.seeds) for variant in self.variants))
        seed = min(shared or self.variants[0].seeds)
        return {v.label: run for v in self.variants for run in v.runs if run.seed == seed}

    @property
    def lines_note(self) -> str:
        """The end of the caption of a figure over time."""
        notes = {
            " Lines are means over seeds; bands span the lowest and the highest seed.": any(
                len(variant.runs) > 1 for variant in self.variants
            ),
            " A run that ended earlier, empty or locked, keeps its last counts.": (
                len(self.case.durations) > 1
            ),
        }
        return "".join(text for text, holds in notes.items() if holds)

    def only(self, variants: list[Variant]) -> Cast:
        return replace(self, variants=variants)

    def legend(self, **changes: object) -> dict[str, Artist]:
        return legend_of({v.label: self.looks[v.label] for v in self.variants}, **changes)


def over_time(axes: Axes, label: str, curve: Curve, cast: Cast) -> None:
    """Each variant's mean over its seeds, in a band from the lowest to the highest.

    The lines take turns with their markers, so that one shows even where another lies on it.
    """
    for turn, variant in enumerate(cast.variants):
        series = [found for run in variant.runs if (found := curve(run)) is not None]
        if not series:
            continue
        seeds = pd.concat(series, axis=1).astype(float).sort_index()
        minutes, values = seeds.index.to_numpy(float) / 60, seeds.to_numpy()
        look = cast.looks[variant.label]
        places = (np.arange(MARKERS_PER_LINE) + (turn + 0.5) / len(cast.variants)) * len(minutes)
        axes.plot(
            minutes,
            values.mean(axis=1),
            markevery=sorted({int(place / MARKERS_PER_LINE) for place in places if len(minutes)}),
            zorder=2.1 if look.dashes else 2,
            label=variant.label,
            **line(look),
        )
        if len(series) > 1:
            low, high = values.min(axis=1), values.max(axis=1)
            axes.fill_between(minutes, low, high, color=look.colour, alpha=0.12, linewidth=0)
    bottom, top = axes.get_ylim()
    if label.endswith(("(veh)", "(links)")):
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        top = max(top, 1.05)
    elif label.endswith("(s/cycle)"):
        top = max(top, 0.01)
    axes.set(ylabel=label, ylim=(bottom if axes.dataLim.y0 < 0 else -0.03 * top, top))
    time_axis(axes, cast.end)


def time_axis(axes: Axes, end: float) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 2, 3, 5, 10]))
    axes.set(xlabel="Time (min)", xlim=(0, end / 60))
