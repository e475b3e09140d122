import csv
import gzip
import math
import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lexmpc.results.analysis.curves import per_cycle, served_delay
from lexmpc.results.analysis.statistics import mean_and_interval
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report.views import Comparison, Run


def trips_of(folder):
    with gzip.open(folder / "trips.csv.gz", "rt") as file:
        return {row["vehicle"]: row for row in csv.DictReader(file)}


def test_interval_is_students():
    random = np.random.default_rng(1)
    for count in range(2, 12):
        values = list(random.normal(50, 9, count))
        mean, half = mean_and_interval(values)
        expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
        assert (mean - half, mean + half) == pytest.approx(tuple(expected))


def test_one_value_has_no_interval_and_an_unknown_value_is_not_dropped():
    assert mean_and_interval([3.0]) == pytest.approx((3.0, math.nan), nan_ok=True)
    assert math.isnan(mean_and_interval([3.0, math.nan, 5.0])[0])


def test_differences_pair_each_vehicle_with_itself(tmp_path, write_run):
    changes, faster, served = [], [], []
    for seed in (1, 2, 3):
        before = trips_of(write_run(tmp_path / f"a{seed}", "fixed", seed, 2.0))
        after = trips_of(write_run(tmp_path / f"b{seed}", "weighted", seed, 1.0))
        change = [float(after[v]["time_spent_s"]) - float(before[v]["time_spent_s"]) for v in after]
        changes.append(statistics.mean(change))
        faster.append(100 * sum(seconds < 0 for seconds in change) / len(change))
        served.append(
            sum(bool(after[v]["arrival_s"]) - bool(before[v]["arrival_s"]) for v in after)
        )

    (row,) = Comparison(load_study(tmp_path)).differences.itertuples()

    assert (row.strategy, row.baseline, row.seeds) == ("weighted", "fixed", 3)
    assert (row.vehicles_paired, row.vehicles_unpaired) == (300, 0)
    assert row.time_spent_s == pytest.approx(statistics.mean(changes))
    assert row.time_spent_s_ci95 == pytest.approx(4.3027 * stats.sem(changes), rel=1e-4)
    assert row.faster_percent == pytest.approx(statistics.mean(faster))
    assert row.vehicles_served == pytest.approx(statistics.mean(served))


def test_other_vehicles_are_not_paired_and_are_warned_of(tmp_path, write_run):
    write_run(tmp_path / "a", "fixed")
    file = write_run(tmp_path / "b", "weighted") / "trips.csv.gz"
    trips = pd.read_csv(file, dtype={"vehicle": str}, keep_default_na=False)
    trips.loc[:1, "due_s"] += 30
    trips[:-3].to_csv(file, index=False)

    comparison = Comparison(load_study(tmp_path))

    assert list(comparison.differences.vehicles_paired) == [295]
    assert "Not all vehicles are the same" in comparison.warnings[0]


def test_a_cycles_value_covers_its_own_samples(tmp_path, write_run):
    run = Run(write_run(tmp_path / "run", duration=330))
    samples = run.timeseries.accumulation
    means, peaks = per_cycle(run, "accumulation", "mean"), per_cycle(run, "accumulation", "max")
    assert list(means.index) == [60, 120, 180, 240, 300, 330]
    assert means[120] == pytest.approx(statistics.fmean(samples[t] for t in range(70, 121, 10)))
    assert peaks[330] == max(samples[310], samples[320], samples[330])


def test_delay_curve_is_the_mean_of_those_served_so_far(tmp_path, write_run):
    folder = write_run(tmp_path / "run")
    curve = served_delay(Run(folder))
    assert math.isnan(curve[60])
    for time in (180, 420, 600):
        served = [t for t in trips_of(folder).values() if float(t["arrival_s"] or "inf") <= time]
        delays = [float(trip["delay_s"]) - float(trip["gate_wait_s"]) for trip in served]
        assert curve[time] == pytest.approx(statistics.mean(delays))
