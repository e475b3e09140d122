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
CITIES += ["wildau", "doerpfeldstr"]
BASELINES = ["native", "actuated", "gap-out", "maxwave", "acyclic-pressure"]


def summaries(*names):
    files = (PUBLISHED / name / "summaries.jsonl" for name in names)
    return pd.DataFrame(json.loads(x) for file in files for x in file.read_text().splitlines())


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
    """By label and city."""
    runs = summaries(*(name for name in EXPERIMENTS if name.startswith("cities-")))
    assert (runs.groupby(["scenario", "seed"]).vehicles_due.nunique() == 1).all()
    return dict(iter(runs.groupby(["label", "scenario"])))


def delay(runs):
    return interval(runs.mean_delay_s, ".1f") + locks(runs)


def change(runs, baseline, measure="mean_delay_s"):
    """Taken within each seed."""
    ours, theirs = (x.set_index("seed")[measure] for x in (runs, baseline))
    return interval((100 * (ours / theirs - 1)).dropna(), "+.1f", "%")


def best_baseline(of, city):
    return min(BASELINES, key=lambda name: of[name, city].mean_delay_s.mean())


def city_rows():
    of = cities()
    for city in CITIES:
        yield row(city, *(delay(of[x, city]) for x in [*BASELINES, "lexicographic", "adaptive"]))


def lead_rows():
    of = cities()
    for city in CITIES:
        best, ours = best_baseline(of, city), of["adaptive", city]
        mpc = change(of["lexicographic", city], of["native", city])
        yield row(city, f"`{best}`", change(ours, of[best, city]), mpc)


def headline_rows():
    of = cities()
    for city in CITIES:
        best = best_baseline(of, city)
        names = ("native", "lexicographic", best, "adaptive", "adaptive sensing=loops")
        cells = [f"{of[name, city].mean_delay_s.mean():.1f}" for name in names]
        yield row(city, *cells[:2], f"{cells[2]} `{best}`", *cells[3:])


def mode_rows():
    of = cities()

    def cell(own):
        modes = (own.modes.map(lambda m, k=k: m[k]["mean_delay_s"]) for k in ("passenger", "bus"))
        return " / ".join(f"{delay.mean():.0f}" for delay in (*modes, own.mean_traveller_delay_s))

    for name in ("native", "actuated", "gap-out", "lexicographic", "adaptive"):
        yield row(f"`{name}`", *(cell(of[name, city]) for city in CITIES[1:5]))


def city_ablation():
    """By city and part that is left out: the mean delay over that of the whole."""
    runs = summaries("cities-adaptive", "ablation-cities")
    by_part = runs.groupby(["scenario", setting(runs, "without")], sort=False).mean_delay_s.mean()
    delays = by_part.unstack(sort=False).loc[CITIES]
    return delays.div(delays["nothing"], axis="index")


def city_ablation_rows():
    ratios = city_ablation().drop(columns="nothing")
    for name, own in [*ratios.iterrows(), ("geometric mean", ratios.apply(stats.gmean))]:
        yield row(name, *(f"{ratio - 1:+.1%}" for ratio in own))


def left_out_city_rows():
    of, ratios = cities(), city_ablation()
    for city in CITIES:
        part = ratios.drop(index=city).apply(stats.gmean).idxmin()
        ours, best = (
            of[x, city].mean_delay_s.mean() for x in ("adaptive", best_baseline(of, city))
        )
        chosen = "all parts" if part == "nothing" else f"without `{part}`"
        yield row(city, chosen, f"{ours * ratios.at[city, part] / best - 1:+.1%}")


def town_ablation_rows():
    runs = summaries("unseen-towns", "ablation-towns")
    runs = runs[(setting(runs, "metering") == "mfd") & (runs.scenario != "couplet")]
    for part, own in runs.groupby(setting(runs, "without"), sort=False):
        towns = (x for _, x in own.groupby("scenario"))
        yield row(f"`{part}`", *(interval(x.total_time_spent_h, ",.0f") + locks(x) for x in towns))


def town_rows(*names):
    for (town, label), runs in summaries(*names).groupby(["scenario", "label"], sort=False):
        scale = runs.settings.iloc[0]["demand_scale"]
        yield row(
            town + f" at {scale:g}" * (scale != 1),
            f"`{label.replace(' metering=', ' + ')}`" + locks(runs),
            str(len(runs)),
            f"{runs.vehicles_served.sum() / runs.vehicles_due.sum():.1%}",
            interval(runs.total_time_spent_h, ",.0f"),
            f"{runs.gate_fairness.min():.2f}",
            f"{runs.max_gate_wait_s.max() / 60:.0f}",
        )


def built_in_rows():
    return town_rows("two-centres")


def no_perimeter_rows():
    twins = "twins", "twins-drawn", "twins-blind", "twins-cyclic"
    return town_rows(*twins, "reference-auto", "reference-mfd", "unseen-towns", "compact")


def own_programs_rows():
    return town_rows("native-auto")


def no_harm_rows():
    of = cities()
    pairs = {x: (of["adaptive", x], of["adaptive metering=auto", x]) for x in CITIES}
    others = summaries("no-harm-grid", "no-harm-rennes")
    for (name, scale), runs in others.groupby(["scenario", setting(others, "demand_scale")]):
        is_auto = setting(runs, "metering") == "auto"
        pairs[name + f" at {scale:g}" * (scale != 1)] = runs[~is_auto], runs[is_auto]
    for name, (open_gates, auto) in pairs.items():
        spent = (f"{x.total_time_spent_h.mean():,.0f}{locks(x)}" for x in (open_gates, auto))
        yield row(name, str(len(auto)), *spent, change(auto, open_gates, "total_time_spent_h"))


def kept_rows():
    of = cities()
    for city in CITIES:
        cells = [
            f"{of[x, city].mean_delay_s.mean():.1f}" for x in ("native", "actuated", "adaptive")
        ]
        for kind in ("cameras", "loops", "probes"):
            runs = of[f"adaptive sensing={kind}", city]
            native, exact = (of[x, city].mean_delay_s.mean() for x in ("native", "adaptive"))
            gain = native - runs.mean_delay_s.mean()
            kept = f"{gain / (native - exact):.0%}" if min(gain, native - exact) > 0 else "none"
            cells.append(f"{runs.mean_delay_s.mean():.1f} ({kept}){locks(runs)}")
        yield row(city, *cells)


def mpc_on_loops_rows():
    of, labels = cities(), ("lexicographic sensing=loops", "lexicographic")
    spent = [[of[label, city].total_time_spent_h.mean() for label in labels] for city in CITIES]
    grid = summaries("speed").query("scenario == 'over-saturated' and label == 'lexicographic'")
    spent.append([runs.total_time_spent_h.item() for runs in (summaries("sensing-grid"), grid)])
    yield row(*(f"{loops / exact:.2f}" for loops, exact in spent))


def metering_on_sensors_rows():
    exact = summaries("reference-auto", "twins")
    runs = summaries(
        *(name for name in EXPERIMENTS if name.startswith("sensing-") and name != "sensing-grid")
    )
    for (town, label), own in runs.groupby(["scenario", "label"], sort=False):
        same = exact[(exact.scenario == town) & exact.seed.isin(own.seed)]
        yield row(
            town,
            label + locks(own),
            str(len(own)),
            f"{own.vehicles_served.sum() / own.vehicles_due.sum():.1%}",
            f"{own.total_time_spent_h.mean():,.0f}",
            f"{own.total_time_spent_h.mean() / same.total_time_spent_h.mean():.2f}",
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
    runs = summaries("ladder", *(f"as-published-{scenario}" for scenario in SCENARIOS))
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


def prediction_rows():
    errors = pd.read_csv(PUBLISHED / "ladder" / "predictions.csv")
    errors = errors[errors.label.isin(["as published", "default"])]
    for names, runs in errors.groupby(["scenario", "label"], sort=False):
        columns = ("model_mean", "no_change_mean", "model_rms", "no_change_rms")
        yield row(*names, *(f"{runs[column].mean():.2f}" for column in columns))


TABLES = {
    "README.md": [headline_rows, ladder_rows],
    "docs/results/cities.md": [
        city_rows,
        lead_rows,
        city_ablation_rows,
        left_out_city_rows,
        mode_rows,
    ],
    "docs/results/gridlock.md": [
        built_in_rows,
        no_perimeter_rows,
        own_programs_rows,
        town_ablation_rows,
        no_harm_rows,
    ],
    "docs/results/sensing.md": [kept_rows, mpc_on_loops_rows, metering_on_sensors_rows],
    "docs/results/paper.md": [as_published_rows, ladder_rows, part_rows, prediction_rows],
    "docs/results/speed.md": [overhead_rows],
}


@pytest.mark.parametrize(("page", "rows"), [(p, r) for p, own in TABLES.items() for r in own])
def test_the_tables(page, rows):
    table = "\n".join(rows())
    assert table and table in (ROOT / page).read_text()


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_has_its_data_whole_and_on_the_same_vehicles(name):
    experiment = (PUBLISHED / "experiments" / f"{name}.toml").read_text()
    assert (PUBLISHED / name / "experiment.toml").read_text() == experiment
    runs = summaries(name)
    seeds = tomllib.loads(experiment)["seeds"]
    seeds = tuple(range(1, seeds + 1) if isinstance(seeds, int) else seeds)
    scales = setting(runs, "demand_scale")
    assert set(runs.groupby(["scenario", "label", scales]).seed.agg(tuple)) == {seeds}
    alike = runs.groupby(["scenario", "seed", scales])
    assert (alike.vehicles_due.nunique() == 1).all()
    assert not runs[["partial", "mesoscopic"]].any(axis=None)
    # Its own configuration frees its single track that way, as docs/results/cities.md says.
    assert not runs.teleports[runs.scenario != "doerpfeldstr"].any()
    assert (runs.seed < 101).all()
    assert '": "/' not in (PUBLISHED / name / "summaries.jsonl").read_text()  # No machine's path.


def test_a_run_that_two_experiments_share_came_out_the_same():
    keys = ["scenario", "label", "seed"]
    both = summaries("speed").merge(summaries("cities-mpc", "cities-adaptive"), on=keys)
    assert len(both) == 2
    assert both.total_time_spent_h_x.tolist() == both.total_time_spent_h_y.tolist()


def test_the_data_stays_small():
    assert sum(path.stat().st_size for path in PUBLISHED.rglob("*")) < 5e6
