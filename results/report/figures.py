"""The figures of a case's traffic: the paper's, and the macroscopic fundamental diagram."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from lexmpc.results.analysis.curves import per_cycle, served_beyond, served_delay, solve_time
from lexmpc.results.analysis.mfd import WINDOW, mfd_points
from lexmpc.results.analysis.study import Case, Variant
from lexmpc.results.report.drawing import Canvas, Chart, line
from lexmpc.results.report.style import is_strategy_5
from lexmpc.results.report.timelines import Cast, Curve, over_time
from lexmpc.results.store.runs import StoredRun


def traffic_charts(cast: Cast) -> Iterator[Chart]:
    yield _traffic("traffic", "Traffic over time", "", cast)
    if trio := _strategies_1_4_5(cast.case):
        heading = "Fixed time against the lexicographic MPC at two values of gamma"
        text = "These are the paper's strategies 1, 4 and 5. "
        text += "Gamma is the share of a link that may stay filled through a cycle. "
        yield _traffic("strategies-1-4-5", heading, text, cast.only(trio))
    crowded: dict[str, Curve] = {
        f"Above {share / 100} occupancy (links)": partial(
            per_cycle, column=f"links_over_{share}", how="max", end=cast.end
        )
        for share in (60, 80)
    }
    yield Chart(
        "occupancy",
        "Crowded links",
        "A link is the road up to a signal, and its occupancy is the share of its room that "
        "vehicles fill, moving or not. Drawn are the links above 0.6 and 0.8: the most at any "
        f"10 s sample of each cycle.{cast.lines_note}",
        partial(_timelines, cast, crowded),
    )
    yield Chart(
        "mfd",
        "Production against accumulation",
        "The macroscopic fundamental diagram: the distance that all vehicles drive in an hour, "
        f"against their number {_where(cast)}. Each point is the mean of {WINDOW // 60} minutes "
        "of one run. Production that falls as accumulation grows means that the network is "
        "jamming.",
        partial(_fundamental_diagram, cast),
    )
    yield Chart(
        "solve-time",
        "Computing time",
        "The time needed to decide each cycle. It depends on the computer and on its other work.",
        partial(_timelines, cast, {"Computing time (s/cycle)": solve_time}),
    )


def _traffic(name: str, heading: str, text: str, cast: Cast) -> Chart:
    baseline = {run.seed: run for run in cast.variants[0].runs}

    def beyond_baseline(run: StoredRun) -> pd.Series[float] | None:
        return served_beyond(run, baseline[run.seed], cast.end) if run.seed in baseline else None

    panels: dict[str, Curve] = {}
    if len(cast.variants) > 1:
        panels["Served, minus baseline (veh)"] = beyond_baseline
        text += f"The baseline is {cast.variants[0].label}, on the same seed. "
    else:
        panels["Served (veh)"] = lambda run: per_cycle(run, "vehicles_served", "last", cast.end)
    if not cast.case.has_gates:
        label, column, meaning = "Waiting to enter (veh)", "vehicles_waiting", ""
    elif all("vehicles_held" in run.timeseries for run in cast.runs):
        label, column = "Waiting to enter (veh)", "vehicles_held"
        meaning = "Those who wait to enter are held behind a gate, or find no room to start. "
    else:
        label, column = "Not yet past a gate (veh)", "vehicles_waiting"
        meaning = "Those not yet past a gate include vehicles that drive freely up to it. "
    panels[label] = lambda run: per_cycle(run, column, "mean", cast.end)
    panels["Accumulation (veh)"] = lambda run: per_cycle(run, "accumulation", "mean", cast.end)
    panels["Delay inside, if served (s/veh)"] = lambda run: served_delay(run, cast.end)
    text += (
        f"{meaning}Accumulation is the number of vehicles {_where(cast)}. Waiting and "
        "accumulation are means of each cycle. Delay is the mean over the vehicles served so far, "
        "without their wait to enter: it leaves out those still stuck, which the table counts."
    )
    return Chart(name, heading, text + cast.lines_note, partial(_timelines, cast, panels))


def _where(cast: Cast) -> str:
    return "inside the gates" if cast.case.has_gates else "on the roads to and from the signals"


def _timelines(cast: Cast, panels: Mapping[str, Curve]) -> Canvas:
    canvas = Canvas(cast.case.title, cast.legend(), len(panels))
    for label, curve in panels.items():
        over_time(canvas.panel(), label, curve, cast)
    return canvas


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


def _fundamental_diagram(cast: Cast) -> Canvas:
    canvas = Canvas(cast.case.title, cast.legend(linestyle=""), 1, cell_height=2.6)
    axes = canvas.panel()
    for variant in cast.variants:
        points = mfd_points([run.timeseries.reset_index() for run in variant.runs])
        axes.plot(
            points["accumulation"],
            points["production_veh_km_h"],
            label=variant.label,
            markersize=3,
            markeredgewidth=0.5,
            **line(cast.looks[variant.label], linestyle=""),
        )
    axes.set(xlabel="Accumulation (veh)", ylabel="Production (veh-km/h)", xlim=0, ylim=0)
    return canvas
