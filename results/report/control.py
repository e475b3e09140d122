"""The figures of the control itself: the limit on accumulation, the gates and the greens."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from lexmpc.results.analysis.curves import gate_queues, in_region, per_cycle, unfinished
from lexmpc.results.report.drawing import Canvas, Chart, Margins, line
from lexmpc.results.report.snapshot import MAP_MARGINS, draw_snapshot, fullest_moment, gate_key
from lexmpc.results.report.timelines import Cast, over_time, time_axis
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import one_line, shortened

MAX_MAPS = 4
MAX_REGIONS = 6
MAX_GATE_RUNS = 4
MAX_GATE_LABELS = 24

_LIMIT: dict[str, Any] = {"linewidth": 3, "alpha": 0.3, "solid_capstyle": "butt", "marker": ""}
OPEN = "#e6e6e6"
# Dark and pale in turn, so that neighbours differ in grey too.
DISTINCT = (
    "#117733",
    "#DDCC77",
    "#332288",
    "#88CCEE",
    "#882255",
    "#F4B6C2",
    "#555555",
    "#BBBBBB",
)


def control_charts(cast: Cast) -> Iterator[Chart]:
    runs = cast.one_seed
    seed = next(iter(runs.values())).seed
    if cast.case.has_gates and any(_meters(run) or _has_limit(run) for run in cast.runs):
        mapped = runs if len(runs) <= MAX_MAPS else {}
        text = f" The maps show seed {seed} at a busy moment, under the outcome of the whole run."
        yield Chart(
            "metering",
            "Metering",
            "Accumulation (the vehicles inside the gates) against the limit that the metering "
            "law had in each cycle, if it has one; the same for any named region. "
            "Unfinished trips include those that wait at "
            "gates, and the area under their line is the time spent. In a network that locks, "
            f"neither comes down.{cast.lines_note}{text * bool(mapped)}",
            partial(_metering, cast, mapped),
        )
    if metered := {label: run for label, run in runs.items() if _meters(run)}:
        busiest = sorted(metered, key=lambda label: -metered[label].plans.quotas.count().sum())
        drawn = {label: run for label, run in metered.items() if label in busiest[:MAX_GATE_RUNS]}
        text = f" Drawn: the {len(drawn)} strategies of {len(metered)} that set the most quotas."
        yield Chart(
            "gates",
            "Each gate's quota, and the vehicles behind it",
            f"One row for each gate, on seed {seed}. The quota is the most vehicles that the gate "
            "may admit in a cycle; grey is an open gate. The vehicles behind it, moving or not, "
            f"are the cycle's mean.{text * (len(drawn) < len(metered))}",
            partial(_gates, cast, drawn),
        )
    if junction := _central_junction(runs):
        yield Chart(
            "greens",
            "Green times at one junction",
            f"The seconds of green that each phase ran in each cycle at {one_line(junction)}, the "
            f"junction nearest the middle, on seed {seed}. A phase's number is its place in the "
            "signal's program, as in lexmpc inspect. The rest of a cycle is yellow and red. "
            "A strategy whose signals SUMO runs is not drawn.",
            partial(_greens, cast, runs, junction),
        )


def _meters(run: StoredRun) -> bool:
    return bool(run.plans.quotas.count().sum())


def _has_limit(run: StoredRun) -> bool:
    return bool(run.plans.limit.count() or (run.network.regions and run.plans.place_limits.size))


def _metering(cast: Cast, mapped: Mapping[str, StoredRun]) -> Canvas:
    limited = [variant for variant in cast.variants if any(map(_has_limit, variant.runs))]
    legend = cast.legend()
    for variant in limited:
        legend[f"limit of {variant.label}"] = Line2D(
            [], [], **line(cast.looks[variant.label], **_LIMIT)
        )
    legend |= gate_key() if mapped else {}
    regions = list(dict.fromkeys(r.name for run in cast.runs for r in run.network.regions))
    regions, end = regions[:MAX_REGIONS], cast.end
    canvas = Canvas(cast.case.title, legend, 2 + len(regions) + len(mapped), cell_height=2.35)
    axes = canvas.panel()
    accumulation = partial(per_cycle, column="accumulation", how="mean", end=end)
    over_time(axes, "Accumulation (veh)", accumulation, cast)
    _draw_limits(axes, cast, None)
    over_time(canvas.panel(), "Trips unfinished (veh)", partial(unfinished, end=end), cast)
    for name in regions:
        axes = canvas.panel()
        label = f"In {shortened(one_line(name), 22)} (veh)"
        over_time(axes, label, partial(in_region, name=name), cast)
        _draw_limits(axes, cast, name)
    moment = fullest_moment(list(mapped.values())) if mapped else 0
    for label, run in mapped.items():
        draw_snapshot(canvas.panel(MAP_MARGINS), label, run, moment, list(mapped.values()))
    return canvas


def _draw_limits(axes: Axes, cast: Cast, region: str | None) -> None:
    """Each variant's limit on a region, or on the whole: the mean over its seeds."""
    bottom, top = axes.get_ylim()
    lowest = top
    for variant in cast.variants:
        plans = [run.plans for run in variant.runs]
        limits = [p.limit if region is None else p.place_limits.get(region) for p in plans]
        if known := [limit for limit in limits if limit is not None and limit.count()]:
            mean = pd.concat(known, axis=1).sort_index().mean(axis=1)
            axes.plot(
                _edges(mean.index, variant.runs[0]),
                [*mean, mean.iloc[-1]],
                drawstyle="steps-post",
                label=f"limit of {variant.label}",
                zorder=1.9,
                **line(cast.looks[variant.label], **_LIMIT),
            )
            lowest = max(lowest, 1.05 * mean.min())
    # A limit far above the traffic must not flatten it.
    axes.set_ylim(bottom, min(lowest, 3 * top))


def _edges(starts: pd.Index[float], run: StoredRun) -> list[float]:
    """The minutes at which cycles begin, and at which the last ends."""
    return [seconds / 60 for seconds in (*starts, starts[-1] + run.summary["cycle_s"])]


class GateRows:
    """A canvas whose panels have a row for each gate and a column for each cycle."""

    def __init__(
        self,
        cast: Cast,
        runs: Mapping[str, StoredRun],
        legend: Mapping[str, Artist],
        panels: int,
        right: float = 0.14,
    ) -> None:
        self._runs, self._end = runs, cast.end
        self._ids = {
            label: [shortened(one_line(gate.id), 24) for gate in run.network.gates]
            for label, run in runs.items()
        }
        letters = max(len(gate) for own in self._ids.values() for gate in own)
        self._margins = Margins(left=0.25 + 0.048 * letters, right=right, top=0.22)
        height = 0.7 + max(0.9, 0.095 * min(max(map(len, self._ids.values())), MAX_GATE_LABELS))
        self.canvas = Canvas(cast.case.title, legend, panels, cell_height=height)

    def draw(self, label: str, table: pd.DataFrame, **colouring: Any) -> tuple[Axes, AxesImage]:
        """`table` has a row for each cycle, by its start."""
        axes, edges = self.canvas.panel(self._margins), _edges(table.index, self._runs[label])
        image = axes.imshow(
            table.to_numpy(float).T,
            extent=(edges[0], edges[-1], table.shape[1] - 0.5, -0.5),
            aspect="auto",
            interpolation="none",
            **colouring,
        )
        rows = range(0, table.shape[1], math.ceil(table.shape[1] / MAX_GATE_LABELS))
        axes.set_yticks(rows, [self._ids[label][row] for row in rows], fontsize=6.5)
        axes.tick_params(axis="y", length=0)
        axes.grid(visible=False)
        axes.set_title(shortened(label, 48))
        time_axis(axes, self._end)
        return axes, image


def _gates(cast: Cast, runs: Mapping[str, StoredRun]) -> Canvas:
    kinds = {
        "Quota (veh/cycle)": ("viridis", {label: run.plans.quotas for label, run in runs.items()}),
        "Behind it (veh)": ("Oranges", {label: gate_queues(run) for label, run in runs.items()}),
    }
    rows = GateRows(cast, runs, {"open gate": Patch(color=OPEN)}, 2 * len(runs), right=0.68)
    for label in runs:
        for unit, (colours, tables) in kinds.items():
            axes, image = rows.draw(
                label,
                tables[label],
                cmap=colormaps[colours].with_extremes(bad=OPEN),
                norm=Normalize(0, max(1, *(each.max().max() for each in tables.values()))),
            )
            bar = axes.inset_axes((1.03, 0, 0.04, 1))
            rows.canvas.colorbar(image, bar, label=unit, ticks=MaxNLocator(4, integer=True))
    return rows.canvas


def _central_junction(runs: Mapping[str, StoredRun]) -> str | None:
    """Of those whose greens were recorded."""
    recorded = {name for run in runs.values() for name in run.plans.greens}
    places = [j for j in next(iter(runs.values())).network.junctions if j.id in recorded]
    if not places:
        return None
    middle = fmean(j.x for j in places), fmean(j.y for j in places)
    return min(places, key=lambda j: math.dist((j.x, j.y), middle)).id


def _greens(cast: Cast, runs: Mapping[str, StoredRun], junction: str) -> Canvas:
    tables = {
        label: pd.DataFrame(list(column), column.index).fillna(0)
        for label, run in runs.items()
        if junction in run.plans.greens and len(column := run.plans.greens[junction].dropna())
    }
    names = {label: _phase_names(runs[label], junction, t.shape[1]) for label, t in tables.items()}
    phases = dict.fromkeys(name for own in names.values() for name in own)
    colours = {name: DISTINCT[i % len(DISTINCT)] for i, name in enumerate(phases)}
    legend: dict[str, Artist] = {name: Patch(color=colour) for name, colour in colours.items()}
    title = f"{cast.case.title}: junction {shortened(one_line(junction), 22)}"
    canvas = Canvas(title, legend, len(tables), cell_height=1.7)
    cycle = max(runs[label].summary["cycle_s"] for label in tables)
    for label, table in tables.items():
        axes = canvas.panel(Margins(top=0.22))
        _stack(axes, table, _edges(table.index, runs[label]), {n: colours[n] for n in names[label]})
        axes.set(title=shortened(label, 48), ylabel="Green (s/cycle)", ylim=(0, cycle))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5, 10]))
        time_axis(axes, cast.end)
    return canvas


def _phase_names(run: StoredRun, junction: str, count: int) -> list[str]:
    """A run that does not know the program's numbers counts the greens of its plans."""
    numbers = next((j.phases for j in run.network.junctions if j.id == junction), None) or []
    if len(numbers) == count:
        return [f"phase {number}" for number in numbers]
    return [f"plan's green {i}" for i in range(count)]


def _stack(axes: Axes, greens: pd.DataFrame, edges: list[float], colours: dict[str, str]) -> None:
    seconds = greens.to_numpy(float)
    steps = np.vstack([seconds, seconds[-1]]).T
    axes.stackplot(
        edges, steps, labels=list(colours), colors=list(colours.values()), step="post", linewidth=0
    )
