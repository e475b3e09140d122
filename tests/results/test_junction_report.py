"""Who wins and who loses, in a comparison's tables, text and page."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lexmpc
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report.views import Comparison
from lexmpc.results.store.junctions import FIGURES, Tables, write_tables

STREETS = {"-1#0": "=Mill <Lane>", "2": "High St", "3": "", "4": "Quiet Close"}
SEEDS = (1, 2, 3)


def delays(strategy, seed):
    """Under `new` the first approach loses much, the second gains, and the last is hardly used."""
    change = np.array([60, -15, 0, 200]) * (strategy == "new")
    return 20 + 3 * seed + change + np.random.default_rng([seed, len(strategy)]).uniform(0, 2, 4)


def add_tables(folder, strategy, seed):
    def figures(delay, vehicles):
        return dict.fromkeys(FIGURES, 1) | {"delay_s": delay, "vehicles": vehicles}

    approaches = [
        {"junction": "007", "approach": edge, "street": street, "direction": "eastbound"}
        | figures(delay, 3 if edge == "4" else 100)
        for (edge, street), delay in zip(STREETS.items(), delays(strategy, seed), strict=True)
    ]
    junction = {"junction": "007", "streets": "A / B", "x": 0, "y": 0} | figures(30, 303)
    movements = [row | {"turn": "left", "to": "9", "to_street": ""} for row in approaches]
    places = {edge: {"shape": [[0, 50 * i], [90, 50 * i]]} for i, edge in enumerate(STREETS)}
    write_tables(Tables([junction], approaches, movements, places), folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, write_run):
    folder = tmp_path_factory.mktemp("runs")
    for strategy in ("native", "new"):
        for seed in SEEDS:
            run = write_run(folder / f"{strategy}{seed}", strategy, seed, warm_up_s=0, modes={})
            add_tables(run, strategy, seed)
    return folder


def test_a_change_is_paired_by_seed_and_has_students_interval(folder):
    table = Comparison(load_study(folder)).approaches.set_index(["strategy", "approach"])
    for i, edge in enumerate(STREETS):
        after, before = ([delays(name, seed)[i] for seed in SEEDS] for name in ("new", "native"))
        row, interval = table.loc["new", edge], stats.ttest_rel(after, before).confidence_interval()
        assert row.delay_s == pytest.approx(np.mean(after))
        assert row.delay_change_s - row.delay_change_s_ci95 == pytest.approx(interval.low)
        assert row.delay_change_s + row.delay_change_s_ci95 == pytest.approx(interval.high)
    assert table.level_of_service["new"].tolist() == list("FBCF")
    assert table.delay_change_s["native"].isna().all()


def test_the_worst_loser_stands_by_the_headline_and_on_the_map(folder):
    result = lexmpc.report(folder)
    text, page = str(result), result.report.read_text("utf-8")
    assert "of 3 busy approaches, 1 gain and 1 lose more than 10 s" in text
    (line,) = [line for line in text.splitlines() if "eastbound" in line]
    before, after = (np.mean([delays(x, seed)[0] for seed in SEEDS]) for x in ("native", "new"))
    assert f"<Lane> eastbound at High St / Quiet Close: {before:.0f} to {after:.0f} s" in line
    assert "\N{PLUS-MINUS SIGN}" in line
    headline = page[page.index('<section id="results">') :].partition("</section>")[0]
    assert "=Mill &lt;Lane&gt; eastbound" in headline
    assert "<Lane>" not in page
    assert "left to 9" in page
    written = pd.read_csv(folder / "tables/movements.csv", dtype=str)
    assert (len(written), written.street[0], written.junction[0]) == (8, "'=Mill <Lane>", "007")
    bars = result.figures["approaches"].axes[1]
    assert [label.get_text() for label in bars.get_yticklabels()] == [
        "=Mill <Lane> eastbound  1",
        "High St eastbound  2",
    ]
    assert [round(bar.get_width() / 5) for bar in bars.patches] == [12, -3]


def test_a_lone_run_maps_its_levels_of_service(folder):
    run = lexmpc.Run(folder / "new1")
    assert run.approaches.street["007"].to_dict() == STREETS
    assert [text.get_text().strip() for text in run.figures["approaches"].legends[0].texts] == list(
        "ABCDEF"
    )


def test_a_report_says_which_tables_older_runs_lack(tmp_path, write_run):
    old = write_run(tmp_path / "a", "fixed")
    assert "warm_up_s" not in json.loads((old / "summary.json").read_text())
    assert lexmpc.Run(old).movements.empty
    add_tables(write_run(tmp_path / "b", "new", warm_up_s=0, modes={}), "new", 1)
    result = lexmpc.report(tmp_path)
    for text in (str(result), result.report.read_text("utf-8")):
        assert "No tables of junctions, approaches and movements for fixed: an earlier" in text
        assert "No table of every road user for fixed" in text
    assert set(result.approaches.strategy) == {"new"}
    assert result.approaches.delay_change_s.isna().all()
