"""`import lexmpc`, as docs/python.md shows it."""

import runpy
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import lexmpc

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture(autouse=True)
def examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def test_the_example_compares_a_class_of_the_users(capsys):
    result = runpy.run_path("compare.py", run_name="__main__")["result"]

    assert list(result.table.strategy) == ["fixed", "LongestQueue"]
    assert "LongestQueue" in capsys.readouterr().out
    assert result.report.is_file()
    assert result.failures.empty
    fixed, mine = result.table.mean_delay_s
    assert fixed != mine
    assert result.differences.delay_s[0] == pytest.approx(mine - fixed, abs=1e-3)
    # Side by side in a batch, or alone and by name: the result is the same.
    for name, folder in zip(
        ["fixed", "longest_queue.py:LongestQueue"], result.runs.folder, strict=True
    ):
        alone = lexmpc.run("small-grid.toml", name, duration=180)
        assert alone.trips.equals(lexmpc.Run(result.folder / folder).trips)


def test_a_run_gives_tables_and_leaves_the_strategy_to_inspect():
    class Watching:
        def __init__(self):
            self.times = []

        def step(self, state):
            self.times.append(state.time)
            return lexmpc.Plan(inflow=dict.fromkeys(state.gates, 0))

    watching = Watching()
    run = lexmpc.run("small-grid.toml", watching, duration=120, seed=4)

    assert watching.times == list(run.cycles.time_s) == [0, 60]
    assert (run.summary["strategy"], run.summary["seed"]) == ("Watching", 4)
    assert len(run.trips) == run.summary["vehicles_due"]
    assert run.timeseries.vehicles_admitted.max() == 0
    assert 0 < run.gates.loc[120].sum() <= run.summary["vehicles_waiting"]
    assert lexmpc.run("small-grid.toml", Watching, duration=1, seed=4).folder != run.folder


def test_a_class_that_no_worker_can_import_takes_part():
    cell = {"__name__": "__main__"}
    exec(
        "class Broken:\n    def step(self, state): raise KeyError(MESSAGE)\nMESSAGE = 'mine'", cell
    )
    with pytest.raises(lexmpc.RunError, match=r"every run failed: .*KeyError: 'mine'"):
        lexmpc.compare("small-grid.toml", [cell["Broken"]], quiet=True)


def test_bad_arguments_are_input_errors():
    class Locked:
        lock = threading.Lock()

        def step(self, state): ...

    for call, expected in (
        (lambda: lexmpc.run("small-grid.toml", gama=0.3), "did you mean 'gamma'"),
        (lambda: lexmpc.run("small-grid.toml", object()), r"`step\(state\)` method"),
        (lambda: lexmpc.compare("small-grid.toml", gamma=2), "gamma: input should be less"),
        (lambda: lexmpc.compare("small-grid.toml", jobs=0), "jobs: should be"),
        (lambda: lexmpc.compare("small-grid.toml", [Locked]), "Locked cannot be sent"),
        (lambda: lexmpc.batch("none.toml"), "none.toml: cannot be read"),
        (lambda: lexmpc.report("none"), "no such folder"),
    ):
        with pytest.raises(lexmpc.InputError, match=expected):
            call()
    assert not Path("runs").exists()


def test_every_public_name_exists_and_importing_is_light():
    assert all(callable(getattr(lexmpc, name)) for name in lexmpc.__all__)
    code = "import sys, lexmpc; print({'pandas', 'libsumo', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
