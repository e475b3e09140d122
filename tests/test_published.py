"""The tables of the manual and the README hold what `results/published` holds."""

import json
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "results" / "published"
BASELINES = ["fixed", "max-pressure", "actuated"]
SCENARIOS = ["under-saturated", "saturated", "over-saturated"]


def summaries(folder=PUBLISHED):
    lines = (folder / "summaries.jsonl").read_text().splitlines()
    return pd.DataFrame(map(json.loads, lines))


def means():
    return summaries().groupby(["scenario", "label"], sort=False).mean(numeric_only=True)


def row(*cells):
    return "| " + " | ".join(cells) + " |"


def result_rows(scenario):
    for label, mean in means().loc[scenario].iterrows():
        yield row(
            f"`{label}`" + " (gridlock)" * bool(mean.gridlock),
            f"{mean.vehicles_served:,.0f}",
            f"{mean.total_time_spent_h:,.0f}",
            f"{mean.mean_delay_s:.0f}",
            f"{mean.mean_internal_delay_s:.0f}",
            f"{mean.mean_boundary_queue:.0f}",
            f"{mean.gate_holding_share:.0%}",
            f"{mean.max_links_over_80:.2g}",
        )


def headline_rows():
    for scenario in SCENARIOS:
        spent = means().loc[scenario].total_time_spent_h
        cells = [f"{spent[name]:,.0f}" for name in [*BASELINES, "lexicographic", "adaptive"]]
        yield row(f"`{scenario}`", *cells, f"{1 - spent.adaptive / spent[BASELINES].min():.1%}")


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_manuals_tables(scenario):
    assert "\n".join(result_rows(scenario)) in (ROOT / "docs" / "results.md").read_text()


def test_the_readmes_table():
    assert "\n".join(headline_rows()) in (ROOT / "README.md").read_text()


def test_the_runs_are_whole_and_met_the_same_vehicles():
    runs = summaries()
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
