"""`--warm-up`: the same traffic, with the early vehicles left out of the figures."""

import pandas as pd
import pytest
from cities import configure, scenario_for, street

import lexmpc


def test_the_figures_are_those_of_the_later_vehicles(scenario, tmp_path):
    path = scenario(columns=1)
    whole, late = (
        lexmpc.run(path, "fixed", duration=150, emissions=True, warm_up=s, out=tmp_path / str(s))
        for s in (0, 60)
    )
    pd.testing.assert_frame_equal(whole.timeseries, late.timeseries)
    later = whole.trips.query("due_s >= 60")
    pd.testing.assert_frame_equal(late.trips, later)
    summary = late.summary
    assert summary["vehicles_due"] == len(later) < len(whole.trips)
    assert summary["vehicles_served"] == later.arrival_s.count()
    assert 0 < summary["vehicles_waiting"] <= whole.summary["vehicles_waiting"]
    assert summary["mean_delay_s"] == pytest.approx(later.delay_s.mean(), abs=1e-3)
    assert summary["total_time_spent_h"] == pytest.approx(later.time_spent_s.sum() / 3600, abs=1e-3)
    assert summary["modes"]["passenger"]["count"] == len(later)
    assert 0 < summary["co2_kg"] < 0.7 * whole.summary["co2_kg"]
    queue = late.timeseries.vehicles_waiting.loc[60:].mean()
    assert summary["mean_boundary_queue"] == pytest.approx(queue, abs=1e-3)


def test_a_junctions_volume_is_that_of_the_time_after_it(tmp_path):
    config = street(tmp_path / "city")
    run = lexmpc.run(config, "native", duration=540, warm_up=180, out=tmp_path / "run")
    row = run.approaches.loc["A", "NA-A"]  # One vehicle every 20 s, and four cycles.
    assert (row.vehicles, row.volume_veh_h) == (18, pytest.approx(180, abs=10))


def test_early_walkers_are_left_out_too(tmp_path):
    folder = street(tmp_path / "city", options="--sidewalks.guess --crossings.guess").parent
    walks = '<personFlow id="p" begin="100" end="200" period="10"><walk from="W-A" to="A-B"/>'
    (folder / "city.rou.xml").write_text(f"<routes>{walks}</personFlow></routes>")
    run = lexmpc.run(configure(folder, begin=100, end=220), "native", warm_up=30, out=folder / "r")
    assert run.summary["persons_due"] == 7


def test_it_comes_from_a_scenario_a_flag_or_a_sweep_and_only_like_is_compared(tmp_path):
    path = street(tmp_path / "city").with_name("city.toml")
    path.write_text('warm_up = 20\nduration = 40\n[sumo]\nconfig = "city.sumocfg"')
    runs = [
        lexmpc.run(path, strategy, out=tmp_path / "runs" / str(i), **more)
        for i, (strategy, more) in enumerate(
            [("native", {}), ("fixed:warm-up=10", {}), ("native", {"warm_up": 0})]
        )
    ]
    assert [run.summary["warm_up_s"] for run in runs] == [20, 10, 0]
    assert not any(run.summary["warnings"] for run in runs)
    swept = lexmpc.compare(
        path, ["native"], sweep={"warm_up": [5, 15]}, jobs=1, out=tmp_path / "sweep", quiet=True
    )
    assert [case.rpartition(", ")[2] for case in swept.table.case] == [
        "warm-up 5 s",
        "warm-up 15 s",
    ]


@pytest.mark.parametrize(("seconds", "cause"), [(300, "leaves nothing"), (-1, "greater than")])
def test_one_that_cannot_be_is_refused(tmp_path, seconds, cause):
    with pytest.raises(lexmpc.InputError, match=f"warm_up: .*{cause}"):
        lexmpc.run(street(tmp_path / "city"), "native", warm_up=seconds, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_users_parameter_of_that_name_stays_the_users(tmp_path):
    class Mine:
        def __init__(self, warm_up="none"):
            given.append(warm_up)

        def choose(self, signal):
            return signal.phase

    given, path = [], scenario_for(street(tmp_path / "city"), "")
    run = lexmpc.run(path, Mine, warm_up="long", duration=10, out=tmp_path / "run")
    assert (given, run.settings["warm_up"], run.summary["warm_up_s"]) == (["long"], "long", 0)
