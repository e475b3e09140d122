"""Batches against real SUMO and real signals."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from lexmpc import InputError, Run
from lexmpc.bridge.batch import folder as batch_folder
from lexmpc.bridge.batch.experiment import build_experiment, read_experiment
from lexmpc.bridge.batch.runner import completed
from lexmpc.bridge.cli.main import main
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report.views import Comparison

STRATEGIES = """
import os, pathlib, time
from lexmpc import Plan

HERE = pathlib.Path(__file__).parent

class Open:
    def step(self, state):
        return Plan(green={j.id: [1] * len(j.phases) for j in state.junctions.values()})

class Stalling(Open):
    def step(self, state):
        while state.time > 0 and (HERE / "stall").exists():
            (HERE / "stalled").touch()
            time.sleep(0.02)
        return super().step(state)

class Crashing:
    def step(self, state):
        os.kill(os.getpid(), 9)

class Editing(Open):
    def step(self, state):
        print("editing")
        (HERE / "mine.py").write_text("")
        return super().step(state)
"""


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    (tmp_path / "grid.toml").write_text("duration = 120\n[grid]\nrows = 1\ncolumns = 2\n")
    (tmp_path / "mine.py").write_text(STRATEGIES)
    monkeypatch.chdir(tmp_path)


def wait_for(condition):
    deadline = time.monotonic() + 900
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stalled_command(strategies, *flags):
    """`lexmpc compare` in the middle of its `Stalling` run, and the processes below it."""
    Path("stall").touch()
    arguments = ["compare", "grid.toml", "--strategies", strategies, "--jobs", "1", "--out", "out"]
    command = subprocess.Popen(
        [sys.executable, "-m", "lexmpc", *arguments, *flags],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: Path("stalled").exists() or command.poll() is not None)
    assert command.poll() is None, command.stderr.read()
    return command, psutil.Process(command.pid).children(recursive=True)


def have_ended(processes):
    try:
        return all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)
    except psutil.NoSuchProcess:
        return False


def complete(strategies):
    fields = {"scenarios": "grid.toml", "strategies": strategies}
    with completed(build_experiment(fields), out=Path("out")) as folder:
        return load_study(folder)


def test_kill_9_leaves_nothing_running_and_the_batch_resumes(monkeypatch, run):
    strategies = ["fixed", "mine.py:Stalling"]
    command, workers = stalled_command(",".join(strategies))
    (finished,) = Path("out/runs/grid").glob("*/finished.json")
    (half_written,) = Path("out/runs/grid").glob("stalling*/summary.json")
    before = finished.stat().st_mtime_ns
    with monkeypatch.context() as patch, pytest.raises(InputError, match="another batch is"):
        patch.setattr(batch_folder, "_LOCK_WAIT_SECONDS", 0)
        complete(strategies)

    command.kill()
    command.communicate()
    assert workers
    wait_for(lambda: have_ended(workers))
    Path("stall").unlink()
    resumed = complete(strategies)

    assert finished.stat().st_mtime_ns == before
    assert json.loads(half_written.read_text())["cycles"] == 2
    for strategy, (*_, stored) in zip(strategies, resumed.runs(), strict=True):
        assert stored.trips.equals(Run(run("grid.toml", strategy=strategy).folder).trips)


def test_ctrl_c_keeps_the_partial_run_and_ends_sumo():
    command, workers = stalled_command(
        "mine.py:Stalling", "--backend", "traci", "--duration", "9000"
    )
    assert "sumo" in [process.name() for process in workers]

    os.killpg(command.pid, signal.SIGINT)
    Path("stall").unlink()

    assert command.communicate()[1].endswith("lexmpc: interrupted\n")
    assert command.returncode == 1
    assert have_ended(workers)
    (summary,) = Path("out/runs/grid").glob("*/summary.json")
    assert json.loads(summary.read_text())["stop_reason"] == "interrupted"
    assert not summary.with_name("finished.json").exists()


def test_failed_runs_and_edits_are_reported_and_do_not_stop_the_rest(capsys, monkeypatch):
    monkeypatch.setattr("lexmpc.bridge.batch.jobs.code_digest", lambda *_: "before an edit")
    monkeypatch.setattr("lexmpc.results.report.writing.MAX_DRAWN_CASES", 0)
    strategies = "mine.py:Crashing,native,mine.py:Editing"
    status = main(["compare", "grid.toml", "--strategies", strategies, "--jobs", "1"])

    printed = capsys.readouterr()
    folder = Path("runs/compare-grid").absolute()
    assert status == 1
    assert printed.out.endswith(f"Report: {folder / 'report.html'}\n")
    assert printed.err.endswith("2 of 3 runs failed; the same command tries them again\n")
    assert "ended abruptly" in (folder / "report.html").read_text()
    comparison = Comparison(load_study(folder))
    assert list(comparison.table.strategy) == ["native"]
    assert "code was edited while the batch ran" in comparison.warnings[-1]
    crashed, edited = comparison.failures.itertuples()
    assert "ended abruptly" in crashed.error
    assert edited.error.endswith("mine.py was changed while the batch ran")
    assert "editing" in (edited.folder / "output.log").read_text()


def test_a_hung_run_is_ended_at_the_timeout_and_the_batch_goes_on(monkeypatch):
    """The batch's clock jumps once the run hangs, so that no slow machine can fail the other."""
    Path("stall").touch()
    Path("study.toml").write_text(
        'scenarios = ["grid.toml"]\nstrategies = ["mine.py:Stalling", "native"]\ntimeout = 500'
    )
    clock = SimpleNamespace(monotonic=lambda: 1000 * Path("stalled").exists())
    monkeypatch.setattr("lexmpc.bridge.batch.process.time", clock)
    assert read_experiment(Path("study.toml"), 20).timeout == 20
    with completed(read_experiment(Path("study.toml")), jobs=1) as folder:
        comparison = Comparison(load_study(folder))

    assert list(comparison.table.strategy) == ["native"]
    assert list(comparison.failures.error) == ["it was ended at the timeout of 500 s"]
    assert not [p for p in psutil.Process().children() if str(folder) in " ".join(p.cmdline())]


def test_sumos_objection_comes_once_and_before_any_run(run, capsys):
    network = run("grid.toml", strategy="native", duration=1).folder / "sumo/grid.net.xml"
    Path("bad.rou.xml").write_text(
        '<routes><vehicle id="a" depart="0"><route edges="nowhere"/></vehicle></routes>'
    )
    Path("bad.sumocfg").write_text(
        f'<configuration><net-file value="{network}"/>'
        '<route-files value="bad.rou.xml"/><end value="120"/></configuration>'
    )

    status = main(["compare", "grid.toml", "bad.sumocfg", "--jobs", "1", "--out", "out"])

    assert status == 2
    printed = capsys.readouterr().err
    assert printed.count("nowhere") == 1
    assert "done" not in printed
    assert not Path("out").exists()


def test_the_trial_of_each_scenario_takes_no_laws_settings():
    Path("mine.py").write_text(
        "class Mine:\n    def __init__(self, gain=1): ...\n    def choose(self, signal): return 0\n"
    )
    Path("other.toml").write_text(Path("grid.toml").read_text())
    flags = "--strategies mine.py:Mine:gain=2 --metering pi --duration 10 --jobs 1 --out out"
    assert main(["compare", "grid.toml", "other.toml", *flags.split()]) == 0
    assert len(list(Path("out").rglob("finished.json"))) == 2
