"""Which runs are averaged together, and what the reader is told."""

import json

import pytest

from lexmpc import InputError
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report.style import looks
from lexmpc.results.report.views import Comparison
from lexmpc.results.store.manifest import mark_failed


def compared(folder):
    return Comparison(load_study(folder))


@pytest.mark.parametrize(
    ("odd", "word"),
    [
        ({"partial": True, "stop_reason": "interrupted"}, "partial"),
        ({"mesoscopic": True}, "mesoscopic"),
        ({"duration": 300, "settings": {"duration": 300}}, "5 min"),
        ({"settings": {"demand_scale": 1.2}}, "1.2"),
        ({"settings": {"sumo_args": ["--scale", "2"]}}, "(2)"),
    ],
)
def test_unlike_runs_are_never_averaged(tmp_path, write_run, odd, word):
    whole = [write_run(tmp_path / f"a{seed}", seed=seed) for seed in (1, 2)]
    write_run(tmp_path / "b", seed=3, slowness=5, **odd)

    table = compared(tmp_path).table

    delays = [json.loads((run / "summary.json").read_text())["mean_delay_s"] for run in whole]
    assert list(table.seeds) == [2, 1]
    assert table.mean_delay_s[0] == pytest.approx(sum(delays) / 2)
    assert word in table.case[1]


def test_runs_with_other_settings_are_other_rows(tmp_path, write_run):
    write_run(tmp_path / "a", "lexicographic", 1)
    write_run(tmp_path / "b", "lexicographic", 2, settings={"gamma": 0.3})
    comparison = compared(tmp_path)
    assert list(comparison.table.strategy) == ["lexicographic", "lexicographic gamma=0.3"]
    assert "different seeds" in comparison.warnings[0]


RAN = {"gamma": 0.5, "horizon": 4, "cycle": 60, "beta": 0.01, "metering": "mfd", "duration": 600}
OFF = {"metering": "off", "gamma": None, "horizon": None, "beta": None}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ([RAN, RAN], ["adaptive"]),
        ([RAN, RAN | {"emissions": True}], ["adaptive"]),
        ([RAN | {"gamma": 0.3}], ["adaptive gamma=0.3"]),
        ([RAN | {"novel": 1}, RAN | {"novel": 2}], ["adaptive novel=1", "adaptive novel=2"]),
        ([RAN, RAN | {"gain": 2}], ["adaptive", "adaptive gain=2"]),
        (
            [RAN, RAN | {"metering": "pi", "set_point": 700, "kp": 1, "ki": 2}],
            ["adaptive metering=mfd", "adaptive metering=pi"],
        ),
        (
            [RAN | {"alpha": 0.25, "gating": True}, RAN | {"alpha": None, "gating": False} | OFF],
            ["adaptive metering=mfd", "adaptive metering=off"],
        ),
        ([{"horizon": None}, RAN], ["adaptive", "adaptive (2)"]),
        (
            [{"horizon": None, "theta": 5}, {"horizon": 2, "theta": 6}],
            ["adaptive theta=5", "adaptive horizon=2 theta=6"],
        ),
    ],
)
def test_any_setting_tells_rows_of_one_case_apart(tmp_path, write_run, settings, expected):
    for seed, own in enumerate(settings):
        write_run(tmp_path / str(seed), "adaptive", seed, settings=own)
    table = compared(tmp_path).table
    assert list(table.strategy) == expected
    assert set(table.case) == {"town, 10 min"}


def test_what_a_scenario_sets_is_no_part_of_a_label(tmp_path, write_run):
    for scenario, cycle in (("town", 60), ("city", 90)):
        write_run(
            tmp_path / scenario, "own.py:Mine:gain=2", scenario=scenario, settings={"cycle": cycle}
        )
    assert list(compared(tmp_path).table.strategy) == ["Mine", "Mine"]


def test_a_scenario_with_no_end_is_one_case(tmp_path, write_run):
    write_run(tmp_path / "a", "fixed", duration=660)
    write_run(tmp_path / "b", "weighted", duration=600)
    comparison = compared(tmp_path)
    assert list(comparison.table.case) == ["town, 10 to 11 min"] * 2
    assert "differ in length" in comparison.warnings[0]


def test_a_repeated_run_is_not_a_second_seed(tmp_path, write_run):
    write_run(tmp_path / "first")
    write_run(tmp_path / "again")
    comparison = compared(tmp_path)
    assert list(comparison.table.seeds) == [1]
    assert "same settings and seed" in comparison.warnings[0]


@pytest.mark.parametrize(
    ("summary", "expected"),
    [
        ({"gridlock": True}, "Gridlock under weighted (1 of 1 run)"),
        ({"teleports": 12}, "hide congestion: 12 under weighted"),
        ({"collisions": 2}, "Collisions: 2 under weighted"),
        ({"fallback_cycles": 3}, "no plan: 3 under weighted"),
        ({"mesoscopic": True}, "mesoscopic: A quick preview"),
        ({"partial": True, "stop_reason": "SUMO died"}, "stopped after 600 s (SUMO died)"),
        ({"warnings": ["Demand was dropped."]}, "Demand was dropped. (weighted)"),
    ],
)
def test_trouble_is_warned_of(tmp_path, write_run, summary, expected):
    write_run(tmp_path / "a", "fixed")
    assert compared(tmp_path).warnings == []
    write_run(tmp_path / "b", "weighted", **summary)
    (warning,) = compared(tmp_path).warnings
    assert expected in warning
    assert warning in str(compared(tmp_path))


def test_one_seed_is_said_and_gives_no_intervals(tmp_path, write_run):
    write_run(tmp_path / "a")
    assert "One seed" in str(compared(tmp_path))
    assert "±" not in str(compared(tmp_path))
    write_run(tmp_path / "b", seed=2)
    assert "Means over 2 seeds ± 95% intervals" in str(compared(tmp_path))


def test_a_batch_counts_only_whole_runs(tmp_path, write_batch):
    write_batch(tmp_path, [{"strategy": "fixed", "seed": seed} for seed in range(1, 6)])
    (tmp_path / "runs/0/finished.json").unlink()
    (tmp_path / "runs/1/timeseries.csv").write_text("time_s\n")
    for failed in ("runs/2", "runs/3"):
        (tmp_path / failed / "finished.json").unlink()
        mark_failed(tmp_path / failed, "SUMO died", "details")

    comparison = compared(tmp_path)

    assert list(comparison.runs.seed) == [5]
    assert list(comparison.failures.seed) == [1, 2, 3, 4]
    unfinished, failed = comparison.warnings
    assert unfinished.startswith("Not finished, and left out of every number: 2 runs")
    assert failed.endswith("(fixed on town, seed 3; fixed on town, seed 4): SUMO died")


def test_a_strategy_keeps_its_look_and_no_two_rows_share_any_part_of_it(tmp_path, write_batch):
    names = ["Mine", "fixed", "Yours", "gap-out", "maxwave", "proportional", "acyclic-pressure"]
    runs = [{"strategy": "lexicographic", "sweep": {"horizon": k}} for k in (1, 2)]
    runs += [{"strategy": name} for name in (*names, "lexicographic")]
    many = looks(load_study(write_batch(tmp_path / "many", runs, {"horizon": [1, 2]})))
    assert [len(set(part)) for part in zip(*many.values(), strict=True)] == [10, 10, 10]
    for name in ("lexicographic", "Mine"):
        alone = looks(load_study(write_batch(tmp_path / name, [{"strategy": name}])))
        assert many[name] == alone[name]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("summary.json", '{"format_version": 1, "scen', "summary.json: not valid JSON"),
        ("summary.json", '{"format_version": 2}', "format_version: is 2"),
        ("summary.json", '{"format_version": 1}', "summary.json: scenario: is missing"),
        ("trips.csv.gz", "plain", "trips.csv.gz: cannot be read"),
    ],
)
def test_a_damaged_run_is_named(tmp_path, write_run, name, content, expected):
    write_run(tmp_path / "a", "fixed")
    (write_run(tmp_path / "b", "weighted") / name).write_text(content)
    with pytest.raises(InputError, match=expected):
        str(compared(tmp_path))


def test_seeds_whose_warnings_differ_only_in_their_figures_are_heard_once(tmp_path, write_run):
    leak = "Gate {} admitted {} vehicles. A gate cannot cut a minimum green."
    write_run(tmp_path / "a", seed=1, warnings=[leak.format("N", 50)])
    write_run(tmp_path / "b", seed=2, warnings=[leak.format("W", 70), "Something else."])
    assert compared(tmp_path).warnings == [
        f"{compared(tmp_path).table.case[0]}: {text}"
        for text in (leak.format("N", 50), "Something else.")
    ]
