"""Road users other than cars, emissions and the longest wait at a gate."""

import math

import pytest

from lexmpc import InputError, Run
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report.views import Comparison


def modes(**delays):
    counts = {"passenger": 280, "bus": 20, "pedestrian": 500, "private": 280}
    return {mode: {"count": counts[mode], "mean_delay_s": s} for mode, s in delays.items()}


def compared(folder):
    return Comparison(load_study(folder))


def test_each_mode_has_its_mean_and_its_change(tmp_path, write_run):
    for name, seed, delays, everyone, co2 in (
        ("fixed", 1, modes(passenger=40, bus=50, pedestrian=20), 33, 100),
        ("fixed", 2, modes(passenger=44, pedestrian=24), 35, 110),
        ("weighted", 1, modes(passenger=30, bus=45, pedestrian=19), 27, 90),
        ("weighted", 2, modes(passenger=32, pedestrian=21), 25, 94),
    ):
        own = {"modes": delays, "mean_traveller_delay_s": everyone, "co2_kg": co2, "fuel_kg": None}
        write_run(tmp_path / f"{name}{seed}", name, seed, **own)

    comparison = compared(tmp_path)

    table, (change,) = comparison.table, comparison.differences.itertuples()
    assert list(table.mean_delay_pedestrian_s) == [22, 20]
    assert list(table.mean_traveller_delay_s) == [34, 26]
    # No bus came on seed 2.
    assert (list(table.mean_delay_bus_s), list(table.count_bus)) == ([50, 45], [10, 10])
    assert (change.mean_delay_passenger_s, change.mean_delay_bus_s, change.co2_kg) == (-11, -5, -13)
    assert change.mean_delay_passenger_s_ci95 == pytest.approx(12.706, rel=1e-4)
    assert list(comparison.runs.mean_delay_passenger_s) == [40, 44, 30, 32]
    assert comparison.warnings == []
    printed = str(comparison).partition("Every road user")[2].split()
    assert {"pedestrians", "buses", "everyone", "CO2", "-11.0"} <= set(printed)
    assert "Fuel" not in printed


@pytest.mark.parametrize(("cars", "name"), [("passenger", "cars"), ("private", "private cars")])
@pytest.mark.parametrize(
    ("car", "walker", "expected"),
    [
        (30, 26, "weighted {gains} against fixed: {cars} -10.0 s; pedestrians +6.0 s."),
        (45, 12, "fixed {gains} against weighted: {cars} -5.0 s; pedestrians +8.0 s."),
        (30, 20.5, None),
        (45, 26, None),
    ],
)
def test_a_gain_at_others_cost_is_warned_of(tmp_path, write_run, cars, name, car, walker, expected):
    write_run(tmp_path / "a", "fixed", modes=modes(**{cars: 40}, bus=50, pedestrian=20))
    write_run(tmp_path / "b", "weighted", modes=modes(**{cars: car}, bus=50, pedestrian=walker))
    gains = "gains on cars while others lose. Mean delay"
    wanted = [f"town, 10 min: {expected}".format(gains=gains, cars=name)] if expected else []
    assert compared(tmp_path).warnings == wanted


def test_a_run_that_did_not_count_modes_leaves_their_mean_unknown(tmp_path, write_run):
    write_run(tmp_path / "a", seed=1)
    write_run(tmp_path / "b", seed=2, modes=modes(passenger=40, bus=50))
    assert math.isnan(compared(tmp_path).table.mean_delay_bus_s[0])


def test_cars_alone_get_no_second_table(tmp_path, write_run):
    write_run(tmp_path / "a", modes=modes(passenger=40), mean_traveller_delay_s=40)
    assert "Every road user" not in str(compared(tmp_path))


@pytest.mark.parametrize(("gates", "shown"), [(2, True), (0, False)])
def test_the_longest_wait_is_shown_where_gates_exist(tmp_path, write_run, gates, shown):
    write_run(tmp_path / "a", gates=gates, max_gate_wait_s=4321)
    assert ("4,321" in str(compared(tmp_path))) == shown


def test_a_damaged_mode_is_named(tmp_path, write_run):
    with pytest.raises(InputError, match=r"summary\.json: modes\.bus\.mean_delay_s: "):
        Run(write_run(tmp_path / "a", modes=modes(bus="long")))
