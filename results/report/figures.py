"""The figures of one case: the paper's, and the macroscopic fundamental diagram."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lexmpc.results.analysis.curves import (
    MFD_WINDOW_S,
    fundamental_diagram,
    per_cycle,
    served_delay,
    solve_time,
)
from lexmpc.results.analysis.study import Case, Study, Variant, at_first_values
from lexmpc.results.report.drawing import Picture, canvas, finish, line
from lexmpc.results.report.style import Look, is_strategy_5
from lexmpc.results.store.runs import Run

MAX_LINES = 10

Curve = Callable[[Run], "pd.Series[float]"]


def shown_variants(study: Study, case: Case) -> list[Variant]:
    """As many of a case's variants as one figure can tell apart."""
    if len(case.variants) <= MAX_LINES:
        return case.variants
    first = [v for v in case.variants if at_first_values(study, v, apart_from="demand_scale")]
    return (first or case.variants)[:MAX_LINES]


def case_figures(study: Study, case: Case, looks: Mapping[str, Look]) -> Iterator[Picture]:
    shown = shown_variants(study, case)
    waiting = "Boundary queue" if case.has_gates else "Waiting to enter"
    traffic: dict[str, Curve] = {
        "Vehicles served (veh)": lambda run: run.timeseries["vehicles_served"],
        f"{waiting} (veh)": lambda run: per_cycle(run, "vehicles_waiting", "mean"),
        "Accumulation (veh)": lambda run: per_cycle(run, "accumulation", "mean"),
        "Delay inside, if served (s/veh)": cache(served_delay),
    }
    occupancy: dict[str, Curve] = {
        "Above 0.6 occupancy (links)": lambda run: per_cycle(run, "links_over_60", "max"),
        "Above 0.8 occupancy (links)": lambda run: per_cycle(run, "links_over_80", "max"),
    }

    def over_time(
        name: str, heading: str, text: str, variants: Sequence[Variant], panels: Mapping[str, Curve]
    ) -> Picture:
        legend = {variant.label: looks[variant.label] for variant in variants}
        figure, axes = canvas(case.title, legend, (len(panels) + 1) // 2, min(len(panels), 2))
        for axis, (label, curve) in zip(axes, panels.items(), strict=True):
            _draw_over_time(axis, label, curve, variants, looks)
        if any(len(variant.runs) > 1 for variant in variants):
            text += " Lines are means over seeds; bands span the lowest and the highest seed."
        return finish(figure, f"{case.slug}_{name}", heading, text)

    yield over_time(
        "traffic",
        "Traffic over time",
        "Queue and accumulation (the vehicles on protected links) are means of each cycle. Delay "
        "is the mean over the vehicles served so far, without their wait to enter: it leaves out "
        "those that are still stuck, which the table counts.",
        shown,
        traffic,
    )
    yield over_time(
        "occupancy",
        "Crowded links",
        "Links whose vehicles fill more than 0.6 and 0.8 of their capacity: the most at any "
        "10 s sample of each cycle.",
        shown,
        occupancy,
    )
    if trio := _strategies_1_4_5(case):
        text = "Gamma is the share of a link that may stay filled through a cycle."
        yield over_time("strategies-1-4-5", "Strategies 1, 4 and 5", text, trio, traffic)
    yield _fundamental_diagram(case, shown, looks)
    yield over_time(
        "solve-time",
        "Solve time",
        "Wall time to decide each cycle. It depends on the machine and on what else ran on it.",
        shown,
        {"Solve time (s/cycle)": solve_time},
    )


def _draw_over_time(
    axis: Axes, label: str, curve: Curve, variants: Sequence[Variant], looks: Mapping[str, Look]
) -> None:
    for variant in variants:
        seeds = pd.concat([curve(run) for run in variant.runs], axis=1).astype(float).sort_index()
        minutes, values = seeds.index.to_numpy(float) / 60, seeds.to_numpy()
        look = looks[variant.label]
        marker = look.marker if len(minutes) == 1 else ""
        axis.plot(minutes, values.mean(axis=1), marker=marker, **line(look))
        if len(variant.runs) > 1:
            low, high = values.min(axis=1), values.max(axis=1)
            axis.fill_between(minutes, low, high, color=look.colour, alpha=0.13, linewidth=0)
    top = axis.get_ylim()[1]
    if label.endswith(("(veh)", "(links)")):
        axis.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        top = max(top, 1.05)
    end = max(1, *(run.summary["duration_s"] for v in variants for run in v.runs)) / 60
    axis.set(xlabel="Time (min)", ylabel=label, xlim=(0, end), ylim=(-0.02 * top, top))


def _strategies_1_4_5(case: Case) -> list[Variant]:
    """The paper's three, if the case has them with no difference between 4 and 5 but gamma."""

    def settings(variant: Variant) -> dict[str, object]:
        return variant.runs[0].settings | {"gamma": None, "seed": None}

    fixed = [variant for variant in case.variants if variant.strategy == "fixed"]
    for fifth in filter(is_strategy_5, case.variants):
        for fourth in case.variants:
            usual = fourth.runs[0].settings.get("gamma") in (None, 0.5)
            if fixed and usual and settings(fourth) == settings(fifth):
                return [fixed[0], fourth, fifth]
    return []


def _fundamental_diagram(
    case: Case, variants: Sequence[Variant], looks: Mapping[str, Look]
) -> Picture:
    legend = {variant.label: looks[variant.label] for variant in variants}
    figure, (axis,) = canvas(case.title, legend, 1, 1, markers=True)
    for variant in variants:
        points = pd.concat([fundamental_diagram(run) for run in variant.runs])
        look = looks[variant.label]
        axis.plot(
            points["accumulation"],
            points["production_veh_km_h"],
            linestyle="",
            marker=look.marker,
            color=look.colour,
            alpha=0.7,
            markeredgewidth=0,
        )
    axis.set(xlabel="Accumulation (veh)", ylabel="Production (veh-km/h)", xlim=0, ylim=0)
    caption = (
        f"Each point is the mean of {MFD_WINDOW_S // 60} minutes of one run, inside the perimeter. "
        "Production that falls as accumulation grows means that the network is jamming."
    )
    return finish(figure, f"{case.slug}_mfd", "Macroscopic fundamental diagram", caption)
