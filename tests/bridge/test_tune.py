"""Tuning a law."""

import errno
import json
import os
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cities import street

from lexmpc import RunError
from lexmpc.bridge.batch import jobs, tuning
from lexmpc.bridge.batch.experiment import build_experiment
from lexmpc.bridge.batch.jobs import plan
from lexmpc.bridge.bench.ledger import Ledger
from lexmpc.bridge.choice import resolve
from lexmpc.bridge.cli.main import main
from lexmpc.bridge.settings import run_settings
from lexmpc.bridge.simulation import check_settings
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
    assert not list(out.glob("runs/**/movements.csv"))
    assert load_scenario(str(out / "tuned.toml")).file.table("fixed")["flows"][
        "W-A"
    ] == pytest.approx(600, rel=0.25)
    again = run(out / "tuned.toml", strategy="fixed", seed=101)
    assert again["total_time_spent_h"] == pytest.approx(ranking["total_time_spent_h"][0], abs=0.006)


GRID = "duration = 60\n[grid]\nrows = 1\ncolumns = 1\n"
EXAMPLE = Path(__file__).parents[2] / "docs/examples/own_laws.py"


@pytest.fixture
def tried(tmp_path, monkeypatch):
    """Tunes with no simulation. Gives what each candidate would run with, and the last wins."""
    monkeypatch.chdir(tmp_path)
    Path("grid.toml").write_text(GRID + "[max_pressure]\ncritical_accumulation = 3600\n")
    ran = []

    def compare(scenarios, strategies, *, seeds, jobs, out, **settings):
        fields = {"scenarios": scenarios, "strategies": strategies, "settings": settings}
        manifest, planned = plan(build_experiment(fields))
        ran[:] = [values_of(job.settings) for job in planned]
        names = [entry.scenario for entry in manifest.runs]
        runs = pd.DataFrame({"scenario": names, "total_time_spent_h": range(len(names), 0, -1)})
        runs = runs.assign(vehicles_served=1, mean_delay_s=1, gridlock=False)
        return SimpleNamespace(runs=runs, failures=[])

    def tune(line):
        # Building each candidate's network is slow, and only this refusal needs it.
        monkeypatch.setattr(jobs, "check_settings", check_settings if "cycle 10" in line else len)
        status = main(["tune", *line.split(), *(() if "--out" in line else ("--out", "out"))])
        return status or list(ran)

    monkeypatch.setattr(tuning, "compare", compare)
    return tune


def values_of(settings):
    values = resolve(settings, load_scenario(settings.scenario)).record()["settings"]
    return {key: value for key, value in values.items() if key != "scenario"}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "pi --strategy max-pressure --critical-accumulation 40 --integral-gain 1 "
            "--max-change 2",
            {"critical_accumulation": {30, 40}, "integral_gain": {1}, "max_change": {2}},
        ),
        (
            "max-pressure --critical-accumulation 40 --proportional-gain 4 --min-green 6",
            {"proportional_gain": {4}, "max_change": {1, 5}, "min_green": {6}},
        ),
        ("max-pressure --no-gating", {"max_change": {1, 2, 5, 10}, "metering": {"off"}}),
        (
            "gap-out --metering pi --critical-accumulation 30 --max-gap 2 --cycle 80",
            {"critical_accumulation": {30}, "max_green": {30, 50, 80}, "cycle": {80}},
        ),
        ("fixed:splits=equal --sweep cycle=50,70 --demand-scale 2", {"cycle": {50, 70}}),
        ("own.py:Ceiling --strategy native", {"share": {0.1, 0.2, 0.4}}),
        ("persons.py:MostPersons --sweep hold=2,4 --sensor-noise 0.1", {"hold": {2, 4}}),
    ],
)
def test_the_printed_command_runs_what_won(tried, capsys, line, expected):
    shutil.copy(EXAMPLE, "own.py")
    shutil.copy(EXAMPLE.with_name("most_persons.py"), "persons.py")
    ran = tried(line.replace(" ", " grid.toml ", 1))
    assert {key: {values[key] for values in ran} for key in expected} == expected
    printed = capsys.readouterr()
    assert "Warning" not in printed.err
    _, _, scenario, *words = shlex.split(printed.out.rpartition("tuned: ")[2])
    flags = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    again = values_of(run_settings({"scenario": scenario, **flags}))
    for values in (again, ran[-1]):
        values |= {key: Path(values[key] or "").name for key in ("strategy", "metering")}
    assert ran[-1]["lean"]
    assert again | {"lean": True} == ran[-1]


@pytest.mark.parametrize("key", ["lean", "warm_up"])
def test_a_parameter_that_is_named_like_one_of_ours_is_tuned(tried, key):
    Path("own.py").write_text(
        f"class Own:\n    def __init__(self, {key}=1):\n        pass\n"
        "    def choose(self, signal):\n        return 0\n"
    )
    assert [values[key] for values in tried(f"own.py:Own grid.toml --sweep {key}=3,4")] == [3, 4]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("pi grid.toml --critical-accumulation nan", "critical_accumulation: input should be"),
        ("pi grid.toml --critical-accumulation -4", "critical_accumulation: input should be"),
        ("pi grid.toml --metering mfd", "pi is the metering law that is tuned"),
        ("gap-out grid.toml --strategy fixed", "gap-out is the strategy that is tuned"),
        ("gap-out grid.toml --cycle 10", "cycle"),
        ("gap-out grid.toml --sweep gamma=0.1,0.2", "gamma: has no effect"),
        ("gap-out grid.toml --sweep duration=1,2", "duration: cannot be tuned"),
        ("native grid.toml", "native has no candidates"),
        ("gap-uot grid.toml", "did you mean 'gap-out'"),
    ],
)
def test_a_refusal_does_not_bar_the_folder(tried, capsys, line, expected):
    assert tried(line) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert expected in message
    assert len(tried("gap-out grid.toml")) == 9


def test_an_unused_flag_gets_a_warning_and_a_result_is_never_replaced(tried, tmp_path, capsys):
    Path("disk/a/b").mkdir(parents=True)
    Path("runs").symlink_to("disk/a/b")
    line = f"gap-out {street(tmp_path / 'city')} --out runs/out --gamma 0.3"
    tried(line)
    assert "Warning: gamma had no effect" in capsys.readouterr().err
    assert load_scenario("runs/out/tuned.toml").file.table("gap-out") == {
        "max_green": 80,
        "max_gap": 4,
    }
    assert tried(f"{line} --max-gap 1") == 2
    assert "tuned.toml: exists with other content" in capsys.readouterr().err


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


def test_a_folder_that_a_full_disk_left_is_taken_up_again(tried, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as disk:
        disk.setattr(os, "fsync", full)
        assert tried("gap-out grid.toml") == 1
        with pytest.raises(RunError, match="No space"):
            Ledger(Path("bench"))
    assert len(tried("gap-out grid.toml")) == 9
    assert Ledger(Path("bench")).machines() == []
