"""The tables of the manual and the README hold what `results/published` holds."""

import json
import tomllib
from itertools import product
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


def summaries(name):
    lines = (PUBLISHED / name / "summaries.jsonl").read_text().splitlines()
    return pd.DataFrame(map(json.loads, lines))


def setting(runs, key):
    return runs.settings.map(lambda settings: settings[key])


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
    return pd.concat(summaries(name) for name in EXPERIMENTS if name.startswith("cities-"))


def grid():
    return pd.concat(summaries(f"grid-{scenario}") for scenario in SCENARIOS)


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
    runs = cities().groupby(["label", "scenario"])

    def cell(own):
        modes = (own.modes.map(lambda m, k=k: m[k]["mean_delay_s"]) for k in ("passenger", "bus"))
        return " / ".join(f"{delay.mean():.0f}" for delay in (*modes, own.mean_traveller_delay_s))

    for name in [*BASELINES, "lexicographic", "adaptive"]:
        yield row(f"`{name}`", *(cell(runs.get_group((name, city))) for city in CITIES[1:]))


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


def reference_rows():
    return town_rows("downtown", "reference-unlimited", "reference", "reference-light")


def small_town_rows():
    return town_rows("town-compact", "town-closure", "town-noise")


def no_perimeter_rows():
    return town_rows("auto-twins", "auto-downtown", "auto-towns")


def no_perimeter_cyclic_rows():
    return town_rows("auto-cyclic", "auto-native")


def ablation_rows():
    runs = summaries("ablation")
    for part, own in runs.groupby(setting(runs, "without"), sort=False):
        towns = (r for _, r in own.groupby("scenario"))
        yield row(
            f"`{part}`",
            *(", ".join(f"{delay:.0f}" for delay in r.mean_delay_s) + locks(r) for r in towns),
        )


def robustness_rows():
    for strategy, runs in summaries("robustness-city").groupby("strategy", sort=False):
        errors = runs.groupby([setting(runs, "forecast_error"), setting(runs, "sensor_noise")])
        delays = (interval(own.mean_delay_s, ".1f") + locks(own) for _, own in errors)
        yield row(f"`{strategy}`", *delays)


def more_demand_rows():
    return town_rows("robustness-demand")


def papers_town_rows():
    for run in summaries("reference-paper").itertuples():
        yield row(
            f"`{run.label}`" + " (gridlock)" * run.gridlock,
            f"{run.vehicles_served / run.vehicles_due:.1%}",
            f"{run.total_time_spent_h:,.0f}",
            f"{run.mean_internal_delay_s:.0f}",
            f"{run.mean_gate_wait_s:.0f}",
            str(run.max_links_over_80),
        )


def overhead_rows():
    for run in summaries("speed").itertuples():
        clocks = ("simulation", "bridge", "controller", "wall")
        yield row(
            run.scenario,
            f"`{run.label}`",
            *(f"{getattr(run, f'{clock}_seconds'):.1f}" for clock in clocks),
            f"{run.wall_seconds / run.simulation_seconds:.2f}",
        )


def grid_rows(scenario):
    of = summaries(f"grid-{scenario}").groupby("label")
    for label in PAPER:
        runs = of.get_group(label)
        mean = runs.mean(numeric_only=True)
        yield row(
            f"`{label}`{locks(runs)}",
            f"{mean.vehicles_served:,.0f}",
            f"{mean.mean_delay_s:.0f}",
            f"{mean.mean_internal_delay_s:.0f}",
            f"{mean.mean_boundary_queue:.0f}",
            f"{mean.gate_holding_share:.0%}",
        )


def time_spent_rows():
    for label, runs in grid().groupby("label", sort=False):
        own = (runs[runs.scenario == scenario] for scenario in SCENARIOS)
        yield row(f"`{label}`", *(interval(r.total_time_spent_h, ",.0f") + locks(r) for r in own))


def slow_pressure_rows():
    runs = pd.concat([summaries("grid-over-saturated"), summaries("grid-max-pressure")])
    runs = runs[runs.strategy == "max-pressure"].reset_index()
    for seconds, own in runs.groupby(setting(runs, "max_change"), sort=False):
        yield row(
            f"{seconds:g}{locks(own)}",
            f"{own.vehicles_served.mean():,.0f}",
            interval(own.total_time_spent_h, ",.0f"),
            f"{own.mean_internal_delay_s.mean():.0f}",
        )


def against_fixed_rows():
    for scenario in SCENARIOS:
        runs = summaries(f"grid-{scenario}")
        spent = runs.pivot(index="seed", columns="label", values="total_time_spent_h")
        changes = (100 * (spent[name] / spent.fixed - 1) for name in PAPER[1:4])
        yield row(f"`{scenario}`", *(interval(change, "+.1f", "%") for change in changes))


def crowding_rows():
    most = grid().groupby(["scenario", "label"]).max_links_over_80
    for scenario in SCENARIOS:
        seeds = (most.get_group((scenario, name)) for name in PAPER)
        yield row(f"`{scenario}`", *(", ".join(map(str, counts)) for counts in seeds))


def steps_rows(name):
    """Time spent where there are gates, and mean delay in the cities."""
    for label, runs in summaries(name).groupby("label", sort=False):
        cells = (
            (f"{r.mean_delay_s:.1f}" if r.scenario in CITIES else f"{r.total_time_spent_h:,.0f}")
            + " (gridlock)" * r.gridlock
            for r in runs.itertuples()
        )
        yield row(label, *cells)


def ladder_rows():
    return steps_rows("ladder")


def part_rows():
    return steps_rows("ladder-parts")


def as_published_rows():
    runs = pd.concat(summaries(n) for n in ("ladder", *(f"as-published-{s}" for s in SCENARIOS)))
    runs = runs[setting(runs, "as_published")].replace({"label": {"as published": PAPER[3]}})
    for scenario, label in product(SCENARIOS, PAPER):
        for run in runs[(runs.scenario == scenario) & (runs.label == label)].itertuples():
            yield row(
                f"`{scenario}`",
                str(PAPER.index(label) + 1) + " (gridlock)" * run.gridlock,
                f"{run.vehicles_served:,}",
                f"{run.total_time_spent_h:,.0f}",
                f"{run.mean_internal_delay_s:.0f}",
                f"{run.mean_boundary_queue:.0f}",
                str(run.max_links_over_80),
            )


def seven_city_rows():
    native = pd.concat([cities(), summaries("more-native")]).query("label == 'native'")
    for city, ours in summaries("seven-cities").groupby("scenario", sort=False):
        theirs = native[native.scenario == city]
        assert ours.vehicles_due.tolist() == theirs.vehicles_due.tolist()
        change = pd.Series(100 * (ours.mean_delay_s.values / theirs.mean_delay_s.values - 1))
        delays = (interval(runs.mean_delay_s, ".1f") + locks(runs) for runs in (theirs, ours))
        yield row(city, *delays, interval(change, "+.0f", "%"))


def adaptive_city_rows():
    others = pd.concat([cities(), summaries("more-native")])
    for city, ours in summaries("adaptive-cities").groupby("scenario", sort=False):
        theirs = others[(others.scenario == city) & others.label.isin(BASELINES)].groupby("label")
        best = theirs.mean_delay_s.mean().idxmin()
        baseline = interval(theirs.get_group(best).mean_delay_s, ".1f")
        yield row(city, f"{baseline} `{best}`", interval(ours.mean_delay_s, ".1f") + locks(ours))


def prediction_rows():
    ladder, towns = (
        pd.read_csv(PUBLISHED / n / "predictions.csv") for n in ("ladder", "seven-cities")
    )
    ladder = ladder[ladder.label.isin(["as published", "default"]) & ~ladder.scenario.isin(CITIES)]
    errors = pd.concat([ladder, towns.assign(label="default")])
    for names, runs in errors.groupby(["scenario", "label"], sort=False):
        columns = ("model_mean", "no_change_mean", "model_rms", "no_change_rms")
        yield row(*names, *(f"{runs[column].mean():.2f}" for column in columns))


@pytest.mark.parametrize(
    ("page", "rows"),
    [
        ("README.md", ladder_rows),
        ("docs/as-published.md", ladder_rows),
        ("docs/as-published.md", part_rows),
        ("docs/as-published.md", prediction_rows),
        ("docs/paper-claims.md", as_published_rows),
        ("docs/results.md", seven_city_rows),
        ("docs/results.md", adaptive_city_rows),
        ("README.md", headline_rows),
        ("docs/results.md", city_rows),
        ("docs/results.md", mode_rows),
        ("docs/results.md", reference_rows),
        ("docs/results.md", small_town_rows),
        ("docs/results.md", no_perimeter_rows),
        ("docs/results.md", no_perimeter_cyclic_rows),
        ("docs/results.md", robustness_rows),
        ("docs/results.md", more_demand_rows),
        ("docs/results.md", ablation_rows),
        ("docs/results.md", time_spent_rows),
        ("docs/benchmarks.md", overhead_rows),
        ("docs/paper-claims.md", papers_town_rows),
        ("docs/paper-claims.md", against_fixed_rows),
        ("docs/paper-claims.md", slow_pressure_rows),
        ("docs/paper-claims.md", crowding_rows),
    ],
)
def test_the_tables(page, rows):
    table = "\n".join(rows())
    assert table and table in (ROOT / page).read_text()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_tables_of_the_papers_strategies(scenario):
    table = "\n".join(grid_rows(scenario))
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
    assert not runs[["partial", "mesoscopic"]].any(axis=None)
    # Its own configuration frees its single track that way, as docs/results.md says.
    assert not runs.teleports[runs.scenario != "doerpfeldstr"].any()
    assert (runs.seed < 101).all()


def test_a_run_that_two_experiments_share_came_out_the_same():
    keys = ["scenario", "label", "seed"]
    both = summaries("speed").merge(pd.concat([grid(), cities()]), on=keys)
    assert len(both) == 4
    assert both.total_time_spent_h_x.tolist() == both.total_time_spent_h_y.tolist()


def test_the_data_stays_small():
    assert sum(path.stat().st_size for path in PUBLISHED.rglob("*")) < 15e6
