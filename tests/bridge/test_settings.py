"""One declaration gives a flag, a keyword, a key and a sweep axis; so do a user's parameters."""

import json
import time
from pathlib import Path

import pytest

import lexmpc
from lexmpc import InputError
from lexmpc.bridge import keywords
from lexmpc.bridge.batch import jobs as planning
from lexmpc.bridge.batch.experiment import build_experiment, read_experiment
from lexmpc.bridge.cli.main import main
from lexmpc.bridge.flags import keywords_source
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.simulation import run_once
from lexmpc.controller.settings import Common

GRID = "duration = 1\n[grid]\nrows = 1\ncolumns = 1\n"
MINE = """
from lexmpc import Plan

class Mine:
    def __init__(self, gain=1.0, name: str | None = None, eager=False, max_green=20):
        self.seen = repr((gain, name, eager, max_green))

    def step(self, state):
        with open("seen.txt", "a") as file:
            print(self.seen, file=file)
        return Plan()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "grid.toml").write_text(GRID)
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unbuilt(monkeypatch):
    monkeypatch.setattr(planning, "check_settings", lambda *args: None)


def recorded(folder):
    return json.loads(Path(folder, "settings.json").read_text())["settings"]


def jobs_of(**fields):
    return planning.plan(build_experiment({"scenarios": "grid.toml"} | fields))[1]


def test_a_users_parameters_are_typed_passed_and_recorded():
    strategy = "mine.py:Mine:gain=2:name=007:eager=true:max_green=900"
    assert main(["run", "grid.toml", "--strategy", strategy, "--out", "flags"]) == 0
    keyword = lexmpc.run("grid.toml", "mine.py:Mine", gain=0.5)
    assert Path("seen.txt").read_text() == "(2, '007', True, 900)\n(0.5, None, False, 20)\n"
    keys = ("gain", "name", "eager", "max_green")
    assert [recorded("flags")[key] for key in keys] == [2, "007", True, 900]
    assert [keyword.settings[key] for key in keys] == [0.5, None, False, 20]


def test_a_users_parameter_is_swept(monkeypatch):
    monkeypatch.setattr("lexmpc.results.report.writing.MAX_DRAWN_CASES", 0)
    flags = ["--strategies", "mine.py:Mine:max_green=900", "--sweep", "gain=2,3.5", "--jobs", "1"]
    assert main(["compare", "grid.toml", *flags, "--out", "out"]) == 0
    assert Path("seen.txt").read_text() == "(2, None, False, 900)\n(3.5, None, False, 900)\n"
    assert sorted(recorded(run)["gain"] for run in Path("out/runs/grid").iterdir()) == [2, 3.5]


def test_every_spelling_of_a_users_parameter_is_the_same_run(unbuilt):
    Path("study.toml").write_text(
        'scenarios = ["grid.toml"]\nstrategies = [{strategy = "mine.py:Mine", Gain = 2}]'
    )
    (job,) = planning.plan(read_experiment(Path("study.toml")))[1]
    assert job.settings.given == {"gain": 2}
    for fields in (
        {"strategies": ["mine.py:Mine:gain=2"]},
        {"strategies": [{"strategy": "mine.py:Mine", "gain": 2}]},
        {"strategies": ["mine.py:Mine"], "settings": {"gain": 2}},
        {"strategies": ["mine.py:Mine"], "sweep": {"gain": ["2"]}},
    ):
        assert [other.fingerprint for other in jobs_of(**fields)] == [job.fingerprint]

    class Other:
        def __init__(self, weights=(1, 1)): ...
        def choose(self, signal): ...

    given = [{"strategy": Other, "weights": [1, w]} for w in (2, 3)]
    jobs = jobs_of(strategies=["fixed", "mine.py:Mine", *given], sweep={"gain": [1, 2]})
    assert [job.settings.given for job in jobs] == [
        {},
        {"gain": 1},
        {"gain": 2},
        {"weights": [1, 2]},
        {"weights": [1, 3]},
    ]


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ("mine.py:Mine:gian=2", "unknown key 'gian' (did you mean 'gain'?)"),
        ("mine.py:Mine:gain=high", "gain: should be a number, not 'high'"),
        ("mine.py:Mine:eager=perhaps", "eager: should be true or false"),
        ("mine.py:Mine:gain=1:gain=2", "given twice"),
        ("mine.py:Mine:max_gap=-1", "max_gap: input should be greater than 0"),
        ("fixed:gain=2", "unknown key 'gain'"),
    ],
)
def test_a_bad_parameter_gets_one_message(capsys, strategy, expected):
    assert main(["run", "grid.toml", "--strategy", strategy]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert expected in line


class Watcher:
    def step(self, state):
        self.state = state
        return lexmpc.Plan()


def test_metering_beta_and_min_green_mean_the_same_everywhere(unbuilt):
    values = {"metering": "pi", "beta": 0.5, "min_green": 7}
    watcher = Watcher()
    run = lexmpc.run("grid.toml", watcher, **values)
    assert watcher.state.beta == 0.5
    assert set(watcher.state.junctions["J1_1"].min_green) == {7}

    Path("own.toml").write_text(f'{GRID}[control]\nmetering = "pi"\nbeta = 0.5\nmin-green = 7')
    inline, mine = "mine.py:Mine:metering=pi:beta=0.5:min-green=7", ["--strategy", "mine.py:Mine"]
    for out, arguments in {
        "flags": ["grid.toml", *mine, "--metering", "pi", "--beta", "0.5", "--min-green", "7"],
        "inline": ["grid.toml", "--strategy", inline],
        "scenario": ["own.toml", *mine],
    }.items():
        assert main(["run", *arguments, "--out", out]) == 0
    (job,) = jobs_of(strategies=inline)
    for fields in ({"settings": values}, {"sweep": {k: [v] for k, v in values.items()}}):
        assert jobs_of(strategies="mine.py:Mine", **fields)[0].fingerprint == job.fingerprint
    run_once(job.settings, Path("batch"))
    for folder in (run.folder, "flags", "inline", "scenario", "batch"):
        assert {key: recorded(folder)[key] for key in values} == values
        assert "integral_gain" in {k for k, v in recorded(folder).items() if v is not None}


def test_a_sweep_of_the_metering_brings_each_laws_own_settings(unbuilt):
    sweep = {"metering": ["off", "pi", "mpc"], "beta": [0.1, 1], "integral_gain": [0.1, 0.2]}
    assert [j.settings.given for j in jobs_of(strategies=["native", "fixed"], sweep=sweep)] == [
        {},
        {"metering": "off"},
        {"metering": "pi", "integral_gain": 0.1},
        {"metering": "pi", "integral_gain": 0.2},
        {"metering": "mpc", "beta": 0.1},
        {"metering": "mpc", "beta": 1},
    ]


def test_settings_json_has_the_value_that_won_and_its_source():
    tables = "[control]\nhorizon = 3\ngamma = 0.4\nalpha = 1\n[mpc]\nalpha = 2\nbeta = 2\n"
    tables += '[max-pressure]\nmax_change = 4\nmetering = "mpc"\nbeta = 3\ncycle = 70'
    Path("grid.toml").write_text(GRID + tables)
    run = lexmpc.run("grid.toml", "max-pressure", gamma=0.3, solver="central")
    expected = {
        "given": {"gamma": 0.3},
        "[max_pressure]": {"max_change": 4, "metering": "mpc", "beta": 3, "cycle": 70},
        "[mpc]": {"alpha": 2},
        "[control]": {"horizon": 3},
        "default": {"min_green": 5, "forecast": "nominal"},
    }
    sources = json.loads((run.folder / "settings.json").read_text())["sources"]
    for source, values in expected.items():
        assert {key: run.settings[key] for key in values} == values
        assert values.keys() <= set(sources[source])
    assert run.settings["theta"] is None
    assert run.summary["cycle_s"] == 70


def test_the_keywords_are_those_that_are_declared():
    """A setting that only one law has may be missing: type checkers then know it as `NAME:key=`."""
    shown = set(Path(keywords.__file__).read_text().splitlines())
    declared = set(keywords_source().splitlines())
    missing = {line.split(":")[0].strip() for line in declared - shown}
    assert shown <= declared, "run `make keywords`"
    assert not missing & {*Common.model_fields, *RunSettings.model_fields}, "run `make keywords`"


def test_time_in_choose_and_between_steps_is_controller_time():
    class Slow:
        slept = 0.0

        def choose(self, signal):
            started = time.perf_counter()
            time.sleep(0.01)
            self.slept += time.perf_counter() - started
            return signal.phase

    run = lexmpc.run("grid.toml", slow := Slow(), duration=20)
    assert run.summary["controller_seconds"] + 0.001 >= slow.slept > 0.1
    with lexmpc.Simulation("grid.toml") as sim:
        time.sleep(0.1)
        sim.step(lexmpc.Plan())
    assert sim.result.cycles.controller_seconds[0] >= 0.1


def test_absurd_numbers_from_python_are_input_errors():
    for settings in (
        {"seeds": 10**400},
        {"seeds": [10**400]},
        {"sweep": {"horizon": range(10**400)}},
        {"iteration_budget": 10**400},
        {"duration": 10**5000},
        {"timeout": 10**400},
        {"timeout": float("nan")},
        {"timeout": 0},
        {"timeout": True},
    ):
        with pytest.raises(InputError):
            lexmpc.compare("grid.toml", **settings)
