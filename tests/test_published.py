"""The tables of the manual and the README hold what `results/published` holds."""

import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "results" / "published"
EXPERIMENTS = sorted(path.stem for path in (PUBLISHED / "experiments").glob("*.toml"))
PAPER = ["fixed", "max-pressure", "weighted", "lexicographic", "lexicographic gamma=0.3"]
SCENARIOS = ["under-saturated", "saturated", "over-saturated"]
CITIES = ["cologne8", "ingolstadt7", "bologna-acosta", "bologna-pasubio", "hamburg"]
BASELINES = [
    *("native", "fixed", "proportional", "max-pressure"),
    *("actuated", "gap-out", "maxwave", "acyclic-pressure"),
]


def summaries(*names):
    texts = ((PUBLISHED / name / "summaries.jsonl").read_text() for name in names)
    return pd.DataFrame(json.loads(line) for text in texts for line in text.splitlines())


def row(*cells):
    return "| " + " | ".join(cells) + " |"


def interval(values, form, unit=""):
    """The mean, and half the width of its 95% interval if there are several values."""
    if len(values) == 1:
        return f"{values.mean():{form}}{unit}"
    half = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return f"{values.mean():{form}}{unit} ± {half:{form.lstrip('+')}}"


def locks(runs):
    return f" (gridlock in {runs.gridlock.sum()} of {len(runs)})" * bool(runs.gridlock.any())


def cities():
    return summaries(*(name for name in EXPERIMENTS if name.startswith("cities-")))


def city_rows():
    runs = cities().groupby(["label", "scenario"])
    for name in [*BASELINES, "lexicographic", "adaptive"]:
        own = [runs.get_group((name, city)) for city in CITIES]
        yield row(f"`{name}`", *(interval(r.mean_delay_s, ".1f") + locks(r) for r in own))


def headline_rows():
    delay = cities().pivot_table(index="scenario", columns="label", values="mean_delay_s")
    for city, of in delay.loc[CITIES].iterrows():
        best = of[BASELINES].idxmin()
        change = f"{of.adaptive / of[best] - 1:+.0%}"
        figures = (f"{of[name]:.1f}" for name in ("native", "lexicographic"))
        yield row(city, *figures, f"{of[best]:.1f} `{best}`", f"{of.adaptive:.1f}", change)


def mode_rows():
    runs = cities().groupby(["scenario", "label"])
    for city in CITIES[2:]:
        for name in ("native", "gap-out", "adaptive"):
            own = runs.get_group((city, name))
            modes = [
                own.modes.map(lambda m, k=k: m[k]["mean_delay_s"]) for k in ("passenger", "bus")
            ]
            figures = (f"{values.mean():.1f}" for values in (*modes, own.mean_traveller_delay_s))
            yield row(city, f"`{name}`", *figures)


def town_rows(*names):
    for name in names:
        for (town, _), runs in summaries(name).groupby(["scenario", "label"], sort=False):
            settings = runs.settings.iloc[0]
            limit, scale = settings["critical_accumulation"], settings["demand_scale"]
            yield row(
                town + f" at {scale:g}" * (scale != 1),
                f"`{settings['metering']}`" + (f" at {limit:g}" if limit else "") + locks(runs),
                str(len(runs)),
                f"{runs.vehicles_served.sum() / runs.vehicles_due.sum():.1%}",
                interval(runs.total_time_spent_h, ",.0f"),
                f"{runs.gate_fairness.min():.2f}",
                f"{runs.max_gate_wait_s.max() / 60:.0f}",
            )


def metering_rows():
    return town_rows(
        "downtown",
        "reference",
        "reference-pi",
        "reference-light",
        "towns",
        "towns-closure",
        "towns-noise",
    )


def ablation_rows():
    runs = summaries("ablation")
    for part, own in runs.groupby(runs.settings.map(lambda s: s["without"]), sort=False):
        yield row(
            f"`{part}`",
            *(f"{r.mean_delay_s.mean():.1f}{locks(r)}" for _, r in own.groupby("scenario")),
        )


def grid_rows(name, scenario, labels=None):
    for label, runs in summaries(name).query("scenario == @scenario").groupby("label", sort=False):
        mean = runs.mean(numeric_only=True)
        if label in (labels or [label]):
            yield row(
                f"`{label}`{locks(runs)}",
                f"{mean.vehicles_served:,.0f}",
                interval(runs.total_time_spent_h, ",.0f"),
                f"{mean.mean_delay_s:.0f}",
                f"{mean.mean_internal_delay_s:.0f}",
                f"{mean.mean_boundary_queue:.0f}",
                f"{mean.gate_holding_share:.0%}",
            )


def over_saturated_rows():
    for name in ("over-saturated", "over-saturated-adaptive"):
        yield from grid_rows(name, "over-saturated")


def against_fixed_rows():
    for scenario in SCENARIOS:
        runs = summaries("grid").query("scenario == @scenario")
        spent = runs.pivot(index="seed", columns="label", values="total_time_spent_h")
        changes = (100 * (spent[name] / spent.fixed - 1) for name in PAPER[1:4])
        yield row(f"`{scenario}`", *(interval(change, "+.1f", "%") for change in changes))


def crowding_rows():
    most = summaries("grid").groupby(["scenario", "label"]).max_links_over_80
    for scenario in SCENARIOS:
        seeds = (most.get_group((scenario, name)) for name in PAPER)
        yield row(f"`{scenario}`", *(", ".join(map(str, counts)) for counts in seeds))


@pytest.mark.parametrize(
    ("page", "rows"),
    [
        ("README.md", headline_rows),
        ("docs/results.md", city_rows),
        ("docs/results.md", mode_rows),
        ("docs/results.md", metering_rows),
        ("docs/results.md", ablation_rows),
        ("docs/results.md", over_saturated_rows),
        ("docs/paper-claims.md", against_fixed_rows),
        ("docs/paper-claims.md", crowding_rows),
    ],
)
def test_the_tables(page, rows):
    table = "\n".join(rows())
    assert table and table in (ROOT / page).read_text()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_tables_of_the_papers_strategies(scenario):
    table = "\n".join(grid_rows("grid", scenario, PAPER))
    assert table and table in (ROOT / "docs" / "paper-claims.md").read_text()


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_has_its_data_whole_and_on_the_same_vehicles(name):
    experiment = (PUBLISHED / "experiments" / f"{name}.toml").read_text()
    assert (PUBLISHED / name / "experiment.toml").read_text() == experiment
    runs = summaries(name)
    seeds = tomllib.loads(experiment)["seeds"]
    seeds = tuple(range(1, seeds + 1) if isinstance(seeds, int) else seeds)
    assert set(runs.groupby(["scenario", "label"]).seed.agg(tuple)) == {seeds}
    assert (runs.groupby(["scenario", "seed"]).vehicles_due.nunique() == 1).all()
    assert not runs[["partial", "mesoscopic", "teleports"]].any(axis=None)
    assert (runs.seed < 101).all()


def test_the_data_stays_small():
    assert sum(path.stat().st_size for path in PUBLISHED.rglob("*")) < 15e6
