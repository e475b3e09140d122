"""`lexmpc bench` on tiny inputs: its numbers must be those of the solves that it reports."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lexmpc.bridge.bench import reading, recordings, scaling, suite, towns
from lexmpc.bridge.bench.ledger import Ledger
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


def test_a_folder_is_gone_on_with_and_never_mixed_up(run, tmp_path, capsys):
    out, snapshots = tmp_path / "out", run[0] / "snapshots.jsonl.gz"
    options = ["--only", "solvers", "--every", "0", "--out", str(out)]
    assert main(["bench", str(run[0]), *options]) == 0
    first = (out / "solvers.csv").read_text()
    capsys.readouterr()
    assert main(["bench", str(run[0]), str(snapshots), *options]) == 0
    assert capsys.readouterr().err.count("Measuring") == 1
    both = (out / "solvers.csv").read_text()
    assert both.startswith(first)
    assert list(pd.read_csv(out / "solvers.csv").run.unique()) == ["pair", "snapshots"]

    other = tmp_path / "pair.jsonl"
    other.write_bytes(gzip.decompress(snapshots.read_bytes()).splitlines()[0])
    for arguments in ([str(other)], [str(run[0]), "--every", "2"]):
        assert main(["bench", *options, *arguments]) == 2
        assert "from other cycles or options" in capsys.readouterr().err
    assert (out / "solvers.csv").read_text() == both
    (out / "bench.json").write_text("[1]")
    assert main(["bench", str(run[0]), *options]) == 2
    assert "bench.json: is damaged" in capsys.readouterr().err


def test_a_run_is_recorded_once(tmp_path, monkeypatch):
    scenario = tmp_path / "tiny.toml"
    scenario.write_text("[grid]\nrows = 1\ncolumns = 2\n")
    monkeypatch.setitem(recordings.RUNS, "tiny", {"scenario": str(scenario)})
    first = recordings.record("tiny", 120, tmp_path)
    assert (first.name, len(first.states)) == ("tiny-120s", 2)
    assert recordings.record("tiny", 120, tmp_path).summary == first.summary


def test_a_town_runs_in_sumo(monkeypatch):
    monkeypatch.setattr(towns, "STRATEGIES", ("fixed",))
    monkeypatch.setattr(towns, "DURATION", 120)
    rows = towns.measure(2, 3)
    assert rows.vehicles.item() == 6 * (20 + 8) + 10 * 8 * 2
    assert rows.run_seconds.item() > 0
    assert f"| fixed | 6 | {rows.vehicles.item()} |" in towns.report(rows)


def test_a_towns_growth_is_against_a_tenth_of_it_and_leaves_out_sumos_memory():
    rows = pd.DataFrame(
        {
            "junctions": [240, 100, 24],
            "sumo_seconds": [30, 10, 2],
            "run_seconds": [16, 5, 1],
            "other_seconds": [20, 8, 2],
            "bytes": [150e6, 60e6, 15e6],
            "sumo_bytes": [60e6, 20e6, 5e6],
        }
    ).assign(strategy="fixed", vehicles=1)
    *_, small, middle, large = towns.report(rows).splitlines()
    assert small.endswith("| 10 |  |  |  |") and middle.endswith("| 40 |  |  |  |")
    assert large.endswith("| 90 | 15.0 | 12.0 | 9.0 |")


def test_the_manuals_tables_are_those_of_the_published_data():
    root = Path(__file__).parents[2]

    def table_lines(text):
        return [line for line in text.splitlines() if line.startswith("| ")]

    folders = [root / "results/published" / name for name in ("benchmarks", "benchmarks-paper")]
    assert all(folder.is_dir() for folder in folders)
    measured = "".join(suite.report(Ledger(folder)) for folder in folders)
    assert len(table_lines(measured)) > 20
    page = (root / "docs/results/speed.md").read_text()
    stored = page[page.index("## Time per cycle") :]
    assert table_lines(stored) == table_lines(measured)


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
        (["--grids", "1x3"], "`towns` needs 2 to 40"),
        (["--every", "0"], "leaves no cycles"),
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
    junctions, sumo, ours, ratio = map(
        float, reading.report(reading.measure(2, 3)).split("|")[-5:-1]
    )
    assert junctions == 6
    assert ratio == pytest.approx(ours / sumo, rel=0.3, abs=0.2)
