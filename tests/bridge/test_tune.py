"""Tuning a baseline."""

import json

import numpy as np
import pandas as pd
import pytest
from cities import street

from lexmpc.bridge.cli.main import main
from lexmpc.results.analysis.mfd import critical_accumulation, mfd_points
from lexmpc.scenarios.files.load import load_scenario


def test_the_tuned_scenario_repeats_the_best_candidate(tmp_path, run):
    out = tmp_path / "tuned"
    assert main(["tune", "fixed", str(street(tmp_path / "city")), "--out", str(out)]) == 0
    ranking = pd.read_csv(out / "candidates.csv")
    assert ranking["total_time_spent_h"].is_monotonic_increasing
    assert ranking["total_time_spent_h"].nunique() > 2
    assert {json.loads(path.read_text())["seed"] for path in out.glob("runs/**/summary.json")} == {
        101
    }
    assert load_scenario(str(out / "tuned.toml")).file.table("fixed")["flows"][
        "W-A"
    ] == pytest.approx(600, rel=0.25)
    again = run(out / "tuned.toml", strategy="fixed", seed=101)
    assert again["total_time_spent_h"] == pytest.approx(ranking["total_time_spent_h"][0], abs=0.006)


def parabola(highest):
    vehicles = np.linspace(0, highest, 721)
    series = {
        "time_s": np.arange(721) * 10,
        "accumulation": vehicles,
        "production_veh_km_h": vehicles * (3000 - vehicles),
    }
    return mfd_points([pd.DataFrame(series)])


def test_the_critical_accumulation_is_where_production_peaks():
    assert critical_accumulation(parabola(2500)) == pytest.approx(1500, abs=70)
    assert critical_accumulation(parabola(1300)) is None
