"""`lexmpc bench` on tiny inputs: its numbers must be those of the solves that it reports."""

import gzip
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lexmpc.bridge.bench import reading, scaling
from lexmpc.bridge.bench.published import with_horizon
from lexmpc.bridge.bench.synthetic import next_cycle, synthetic_grid
from lexmpc.bridge.cli.main import main
from lexmpc.controller.problem.snapshot import to_snapshot
from lexmpc.controller.problem.snapshot_schema import from_snapshot
from lexmpc.controller.solvers import make_solver


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A run's folder with three cycles of two junctions, and `admm`'s plans for them."""
    rng, solver = np.random.default_rng(0), make_solver()
    state, lines, plans = synthetic_grid(1, 2, rng, horizon=2), [], []
    for _ in range(3):
        lines.append(json.dumps(to_snapshot(state)))
        plans.append(solver.solve(state))
        state = next_cycle(state, plans[-1], rng)
    folder = tmp_path_factory.mktemp("runs") / "pair"
    folder.mkdir()
    (folder / "snapshots.jsonl.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    seconds = {"simulation_seconds": 200, "bridge_seconds": 9, "controller_seconds": 4}
    (folder / "summary.json").write_text(json.dumps(seconds))
    return folder, plans


def test_solvers_side_by_side(run, tmp_path, capsys):
    folder, plans = run
    assert main(["bench", str(folder), "--only", "solvers,loop", "--out", str(tmp_path)]) == 0
    report = (tmp_path / "benchmarks.md").read_text()
    assert capsys.readouterr().out == report
    rows = pd.read_csv(tmp_path / "solvers.csv")
    assert rows[rows.solver == "admm"].iterations.tolist() == [plan.iterations for plan in plans]
    assert rows[rows.solver == "paper"].cycle.tolist() == [1]
    assert (rows.status == "optimal").all()
    assert 0 < rows.error.max() < 0.1
    seconds = rows.groupby("solver").seconds.sum()
    assert f"| {seconds['admm'] / seconds['central']:.2f} |" in report
    assert "| pair | 200.0 | 9.0 | 4.5% | 4.0 |" in report


def test_the_papers_results(run, tmp_path, monkeypatch):
    monkeypatch.setattr("lexmpc.bridge.bench.published.THETA", 5)
    assert main(["bench", str(run[0]), "--only", "paper", "--out", str(tmp_path)]) == 0
    assert (
        "| 4 | (TSC) | 1,458 (1,867) | 0.320 (0.419) |" in (tmp_path / "benchmarks.md").read_text()
    )
    horizons = pd.read_csv(tmp_path / "horizons.csv")
    assert horizons.horizon.tolist() == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6]
    assert (horizons.iterations > 10).all()
    signal = pd.read_csv(tmp_path / "convergence.csv").query("stage == 'signal'")
    for _, trace in signal.groupby("solver"):
        assert trace.cost_gap.iloc[-1] < 0.1 < trace.cost_gap.iloc[0]
    for figure in ("convergence.png", "weighted.png"):
        assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")


def test_scaling_runs_small_grids_more_often(monkeypatch):
    monkeypatch.setattr(scaling, "_LEAST_JUNCTIONS", 48)
    rows = scaling.measure([(1, 2), (5, 6)], cycles=1)
    assert rows.junctions.tolist() == [2, 2, 30]
    assert 5 < rows["bytes"].max() / rows["bytes"].min() < 20
    assert "| 30 | 1 (0, 0) | 0 |" in scaling.report(rows)


@pytest.mark.parametrize("shape", [(4, 6), (12, 20)])
def test_synthetic_grids_are_valid_and_alike(shape):
    state = synthetic_grid(*shape, np.random.default_rng(0))
    assert from_snapshot(to_snapshot(state)) == state
    assert len(state.gates) / len(state.junctions) == pytest.approx(10 / 24)


def test_forecasts_are_cut_or_continued():
    state = synthetic_grid(1, 1, np.random.default_rng(0), horizon=2)
    gate = replace(next(iter(state.gates.values())), demand=(1, 2))
    state = replace(state, gates={gate.id: gate})
    assert with_horizon(state, 1).gates[gate.id].demand == (1,)
    assert with_horizon(state, 4).gates[gate.id].demand == (1, 2, 2, 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--only", "solver"], "--only: 'solver' is none of"),
        (["--grids", "100x100"], "--grids"),
        (["--duration", "nan"], "--duration"),
        (["."], "has no snapshots.jsonl.gz"),
        (["--out", "."], "is not an empty folder"),
    ],
)
def test_bad_input_leaves_nothing(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    assert main(["bench", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_reading_is_timed_against_sumo():

    junctions, sumo, ours, ratio = map(float, reading.report(2, 3).split("|")[-5:-1])
    assert junctions == 6
    assert ratio == pytest.approx(ours / sumo, rel=0.3, abs=0.2)
