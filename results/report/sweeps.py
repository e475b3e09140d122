"""Figures of the totals against a swept setting."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from lexmpc.results.analysis import metrics
from lexmpc.results.analysis.statistics import mean_and_interval
from lexmpc.results.analysis.study import Study, Variant, at_first_values
from lexmpc.results.report.drawing import Canvas, Chart, legend_of, line
from lexmpc.results.report.style import Look
from lexmpc.results.store.manifest import Value
from lexmpc.results.text import one_line, slug, spell, unique, with_settings

_PANELS = (
    metrics.SERVED,
    metrics.TIME_SPENT,
    metrics.DELAY,
    metrics.INTERNAL_DELAY,
    metrics.WAITING,
    metrics.SOLVE_TIME,
)
_UNITS = {
    "gamma": "share of capacity",
    "horizon": "cycles",
    "alpha": "weight",
    "theta": "weight",
    "cycle": "s",
    "time_budget": "s",
    "iteration_budget": "iterations",
    "demand_scale": "factor",
    "sensor_noise": "relative",
    "probe_share": "share of vehicles",
    "failed_detectors": "share",
    "forecast_error": "relative",
}


def sweep_charts(study: Study, looks: Mapping[str, Look]) -> Iterator[Chart]:
    """One figure per scenario and swept setting, with the other sweeps at their first values."""
    names: list[str] = []
    for scenario in dict.fromkeys(case.scenario for case in study.cases):
        cases = [case for case in study.cases if case.scenario == scenario]
        names.append(unique(slug(scenario), names))
        for key, values in study.sweep.items():
            series = defaultdict(list)
            for case in cases:
                for variant in case.variants:
                    if at_first_values(study, variant, apart_from=key):
                        series[one_line(variant.name)].append(variant)
            if len(values) < 2 or not series:
                continue
            held = {other: firsts[0] for other, firsts in study.sweep.items() if other != key}
            preview = ", mesoscopic" if cases[0].first_run.summary["mesoscopic"] else ""
            title = with_settings(f"{cases[0].place}{preview}", held)
            legend = {name: looks[variants[0].label] for name, variants in series.items()}
            level = [name for name, variants in series.items() if key not in variants[0].sweep]
            legend |= {name: legend[name]._replace(marker="") for name in level}
            caption = (
                "Means over seeds, with 95% intervals where there are several. A level line "
                "without markers is a strategy that does not follow this sweep."
            )
            name = f"{names[-1]}_sweep-{slug(key)}"
            draw = partial(_sweep, title, legend, series, key, values)
            yield Chart(name, f"{cases[0].place}: {key}", caption, draw)


def _sweep(
    title: str,
    legend: Mapping[str, Look],
    series: Mapping[str, Sequence[Variant]],
    key: str,
    values: Sequence[Value],
) -> Canvas:
    canvas = Canvas(title, legend_of(legend), len(_PANELS), columns=3)
    for metric in _PANELS:
        _draw(canvas.panel(), key, values, metric, [(legend[n], series[n]) for n in series])
    return canvas


def _draw(
    axis: Axes,
    key: str,
    values: Sequence[Value],
    metric: metrics.Metric,
    series: Sequence[tuple[Look, Sequence[Variant]]],
) -> None:
    numeric = not isinstance(values[0], bool | str)
    place = {value: float(value) if numeric else float(i) for i, value in enumerate(values)}
    for look, variants in series:
        totals = [
            mean_and_interval([metrics.measures(run)[metric.key] for run in variant.runs])
            for variant in variants
        ]
        if key not in variants[0].sweep:
            axis.axhline(totals[0][0], **line(look))
            continue
        points = sorted(zip((place[v.sweep[key]] for v in variants), totals, strict=True))
        axis.errorbar(
            [x for x, _ in points],
            [mean for _, (mean, _) in points],
            yerr=[half for _, (_, half) in points],
            capsize=2,
            elinewidth=0.7,
            **line(look),
        )
    if 0 < 50 * min(place.values()) <= max(place.values()):
        axis.set_xscale("log")
        axis.xaxis.set_minor_locator(NullLocator())
    ticks = sorted(values, key=place.__getitem__)[:: (len(values) + 4) // 5]
    axis.set_xticks([place[value] for value in ticks], [spell(value) for value in ticks])
    unit = f" ({_UNITS[key]})" if key in _UNITS else ""
    axis.set(xlabel=f"{key}{unit}", ylabel=f"{metric.title} ({metric.unit})")
    axis.margins(x=0.08)
