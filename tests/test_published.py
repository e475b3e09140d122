"""The tables of the manual and the README hold what `results/published` holds."""

import json
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "results" / "published"
BASELINES = ["fixed", "max-pressure", "actuated"]
PAPER = ["fixed", "max-pressure", "weighted", "lexicographic", "lexicographic gamma=0.3"]
SCENARIOS = ["under-saturated", "saturated", "over-saturated"]


def summaries(folder=PUBLISHED):
    lines = (folder / "summaries.jsonl").read_text().splitlines()
    return pd.DataFrame(map(json.loads, lines))


def row(*cells):
    return "| " + " | ".join(cells) + " |"


def interval(values, form, unit=""):
    """The mean, and half the width of its 95% interval."""
    half = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return f"{values.mean():{form}}{unit} ± {half:{form.lstrip('+')}}"


def time_spent(scenario):
    runs = summaries().query("scenario == @scenario")
    return runs.pivot(index="seed", columns="label", values="total_time_spent_h")


def result_rows(scenario):
    for label, runs in summaries().query("scenario == @scenario").groupby("label", sort=False):
        mean, locked = runs.mean(numeric_only=True), runs.gridlock.sum()
        yield row(
            f"`{label}`" + f" (gridlock in {locked} of {len(runs)})" * bool(locked),
            f"{mean.vehicles_served:,.0f}",
            interval(runs.total_time_spent_h, ",.0f"),
            f"{mean.mean_delay_s:.0f}",
            f"{mean.mean_internal_delay_s:.0f}",
            f"{mean.mean_boundary_queue:.0f}",
            f"{mean.gate_holding_share:.0%}",
        )


def headline_rows():
    for scenario in SCENARIOS:
        spent = time_spent(scenario)
        best = spent[BASELINES].mean().idxmin()
        cells = [f"{spent[name].mean():,.0f}" for name in [*BASELINES, "lexicographic", "adaptive"]]
        saved = 100 * (1 - spent.adaptive / spent[best])
        yield row(f"`{scenario}`", *cells, interval(saved, ".1f", "%"))


def against_fixed_rows():
    for scenario in SCENARIOS:
        spent = time_spent(scenario)
        changes = (100 * (spent[name] / spent.fixed - 1) for name in PAPER[1:4])
        yield row(f"`{scenario}`", *(interval(change, "+.1f", "%") for change in changes))


def crowding_rows():
    most = summaries().groupby(["scenario", "label"]).max_links_over_80
    for scenario in SCENARIOS:
        seeds = (most.get_group((scenario, name)) for name in PAPER)
        yield row(f"`{scenario}`", *(", ".join(map(str, counts)) for counts in seeds))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_manuals_tables(scenario):
    assert "\n".join(result_rows(scenario)) in (ROOT / "docs" / "results.md").read_text()


@pytest.mark.parametrize("rows", [against_fixed_rows, crowding_rows])
def test_the_tables_of_the_papers_claims(rows):
    assert "\n".join(rows()) in (ROOT / "docs" / "paper-claims.md").read_text()


def test_the_readmes_table():
    assert "\n".join(headline_rows()) in (ROOT / "README.md").read_text()


def test_the_runs_are_whole_and_met_the_same_vehicles():
    runs = summaries()
    assert len(runs) == len(runs.groupby(["scenario", "label", "seed"])) == 3 * 7 * 3
    assert (runs.groupby(["scenario", "seed"]).vehicles_due.nunique() == 1).all()
    assert (runs.duration_s == 7200).all()
    assert not runs[["partial", "mesoscopic", "teleports"]].any(axis=None)
    assert (runs.seed < 101).all()


def test_it_is_the_experiment_that_make_publish_runs_and_stays_small():
    experiment = ROOT / "docs" / "examples" / "published.toml"
    assert (PUBLISHED / "experiment.toml").read_text() == experiment.read_text()
    assert sum(path.stat().st_size for path in PUBLISHED.rglob("*")) < 10e6


@pytest.mark.parametrize("folder", ["errors", "closure", "overload"])
def test_the_robustness_table(folder):
    page = (ROOT / "docs" / "results.md").read_text()
    for _, mean in (
        summaries(PUBLISHED / folder).groupby("label").mean(numeric_only=True).iterrows()
    ):
        assert row(f"{mean.vehicles_served:,.0f}", f"{mean.total_time_spent_h:,.0f}") in page
