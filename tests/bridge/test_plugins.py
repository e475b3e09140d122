"""A user's law is the same kind of thing as ours, and no setting is ignored in silence."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from cities import street

import lexmpc
from lexmpc import InputError, Plan, RunError
from lexmpc.bridge.batch import jobs as planning
from lexmpc.bridge.batch.experiment import build_experiment
from lexmpc.bridge.choice import resolve
from lexmpc.bridge.cli.main import main
from lexmpc.bridge.settings import run_settings
from lexmpc.controller.registry import METERING, STRATEGIES
from lexmpc.scenarios.files.load import load_scenario

ROOT = Path(__file__).parents[2]
GRID = "duration = 1\n[grid]\nrows = 1\ncolumns = 1\n"
OWN = """
from lexmpc import Plan, Settings, SignalLaw, option

class Weights(Settings):
    first: float = option(2.0, "The weight of the first phase.", gt=0, le=9)

class Lopsided(SignalLaw):
    declares = Weights

    def step(self, state):
        green = {j: [self.settings.first, 1, 1, 1] for j in self.context.program_greens}
        return Plan(green=green, inflow={min(state.gates): 7})

class Quota:
    def __init__(self, first=3):
        self.first = first

    def meter(self, state, plan):
        return Plan(inflow=dict.fromkeys(state.gates, self.first), details={"mine": 1})

def cap(problem):
    problem.require(problem.inflow[min(problem.state.gates)] <= 1)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "grid.toml").write_text(GRID)
    (tmp_path / "own.py").write_text(OWN)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unbuilt(monkeypatch):
    monkeypatch.setattr(planning, "check_settings", lambda *args: None)


def first_plan(run):
    return json.loads((run.folder / "plans.jsonl").read_text().partition("\n")[0])


def chosen(strategy, tables="", **settings):
    Path("chosen.toml").write_text(GRID + tables)
    own = None if isinstance(strategy, str) else strategy
    asked = run_settings({"scenario": "chosen.toml", "strategy": strategy, **settings}, own)
    return resolve(asked, load_scenario("chosen.toml"), own)


def jobs_of(**fields):
    return planning.plan(build_experiment({"scenarios": "grid.toml"} | fields))[1]


class Cyclic:
    def step(self, state):
        return Plan()


class EachSecond:
    def choose(self, signal):
        return signal.phase


def test_a_declared_law_has_limits_a_table_and_the_context():
    Path("grid.toml").write_text(GRID + "[laws.lopsided]\nfirst = 5")
    run = lexmpc.run("grid.toml", "own.py:Lopsided")
    assert first_plan(run)["green_run"]["J1_1"] == [30, 6, 6, 6]
    assert list(first_plan(run)["inflow"].values()) == [7]
    assert (run.settings["first"], run.settings["metering"]) == (5, None)
    with pytest.raises(InputError, match="first: input should be less than or equal to 9"):
        lexmpc.run("grid.toml", "own.py:Lopsided:first=10")
    with pytest.raises(InputError, match=r"\[laws.Lopsided\]: unknown key 'frist'"):
        chosen("own.py:Lopsided", "[laws.Lopsided]\nfrist = 5")


def test_a_users_metering_law_sets_the_gates_and_nothing_else():
    Path("grid.toml").write_text(GRID + "[laws.Lopsided]\nfirst = 5")
    run = lexmpc.run("grid.toml", "own.py:Lopsided", metering="own.py:Quota")
    plan = first_plan(run)
    assert (plan["green_run"]["J1_1"], set(plan["inflow"].values())) == ([30, 6, 6, 6], {3})
    assert plan["details"] == {"mine": 1}
    recorded = [run.settings[key] for key in ("metering", "first", "metering.first")]
    assert recorded == ["own.py:Quota", 5, 3]

    class Shut:
        def step(self, state):
            return Plan(inflow=dict.fromkeys(state.gates, 0))

    for strategy, law in (("native", Shut), ("gap-out", Shut())):
        run = lexmpc.run("grid.toml", strategy, metering=law, duration=40)
        assert run.settings["metering"] == "Shut"
        assert run.timeseries.vehicles_admitted.max() == 0 < run.summary["vehicles_waiting"]


def test_code_in_a_scenario_file_is_found_beside_it_and_watched(unbuilt):
    Path("study").mkdir()
    shutil.move("own.py", "study")
    tables = '[fixed]\nmetering = "own.py:Quota"\n[laws.Quota]\nfirst = 2'
    Path("study/grid.toml").write_text(GRID + tables)
    assert set(first_plan(lexmpc.run("study/grid.toml", "fixed"))["inflow"].values()) == {2}
    (before,) = jobs_of(scenarios="study/grid.toml", strategies="fixed")
    Path("study/own.py").write_text(OWN + "# edited")
    (after,) = jobs_of(scenarios="study/grid.toml", strategies="fixed")
    assert before.fingerprint != after.fingerprint


@pytest.mark.parametrize(
    ("settings", "error", "expected"),
    [
        ({"metering": "own.py:Weights"}, InputError, r"needs a `meter\(state, plan\)` method"),
        ({"metering": "none.py:Quota"}, InputError, "metering: none.py does not exist"),
        ({"metering": 3}, InputError, "metering: should be a metering law's name"),
        ({"metering": "own.py:Quota", "frist": 1}, InputError, "did you mean 'first'"),
        ({"metering": "mpc", "terms": "own.py:cpa"}, InputError, "did you mean 'cap'"),
        (
            {"metering": type("Gates", (), {"meter": lambda *_: 1 / 0})},
            RunError,
            "metering law Gates failed at 0 s: ZeroDivisionError",
        ),
    ],
)
def test_bad_code_gets_one_message(settings, error, expected):
    with pytest.raises(error, match=expected):
        lexmpc.run("grid.toml", "fixed", **settings)


def test_a_declared_setting_cannot_take_a_name_of_ours():
    class Discount(lexmpc.Settings):
        gamma: float = 0.99

    class Mine(lexmpc.SignalLaw, Cyclic):
        declares = Discount

    with pytest.raises(InputError, match="gamma is lexmpc's own setting"):
        chosen(Mine)


def test_a_released_class_keeps_names_that_lexmpc_has_since_taken():
    class Old:
        metering = candidates = declares = add_limits = decision_interval = None

        def __init__(self, terms=1, as_published=0):
            self.seen = {"terms": terms, "as_published": as_published}

        def choose(self, weights):
            return [1 + w for w in weights]

        def step(self, state):
            return Plan(green={"J1_1": self.choose([4, 0, 0, 0])}, details=self.seen)

    with lexmpc.Simulation("grid.toml", Old, terms=3, as_published=4) as sim:
        sim.step(Plan(inflow={min(sim.state.gates): 1}))
    plan = first_plan(sim.result)
    assert plan["details"] == {"terms": 3, "as_published": 4}
    assert (plan["green_run"]["J1_1"], sim.result.summary["warnings"]) == ([30, 6, 6, 6], [])


def test_greens_that_choose_overrules_are_not_dropped_in_silence():
    class Both(EachSecond):
        sight = np.int64(50)

        def step(self, state):
            return Plan(green={"J1_1": [1, 2, 3, 4]})

    (said,) = lexmpc.run("grid.toml", Both).summary["warnings"]
    assert "Both has choose(signal), so its plans' greens and offsets are not used" in said


def test_what_the_first_release_took_still_runs():
    with pytest.warns(RuntimeWarning, match="so lexicographic ran the signals in its place"):
        run = lexmpc.run(
            "grid.toml", "adaptive", meso=True, iteration_budget=sys.maxsize, sensor_noise=False
        )
    assert run.cycles.status[0] == "optimal"
    recorded = [run.settings[key] for key in ("strategy", "iteration_budget", "sensor_noise")]
    assert recorded == ["lexicographic", sys.maxsize, 0]


@pytest.mark.parametrize(
    ("strategy", "tables", "given", "unused"),
    [
        ("fixed", "", {"gamma": 0.3, "max_gap": 2, "splits": "equal"}, {"gamma", "max_gap"}),
        ("fixed", "", {"gamma": 0.3, "solver": "paper", "snapshots": True}, {"solver"}),
        ("fixed", "", {"gamma": 0.3, "metering": "mpc"}, set()),
        ("fixed", "", {"as_published": True, "offsets": True}, {"offsets"}),
        ("native", "", {"min_green": 9, "cycle": 90}, {"min_green"}),
        ("adaptive", "", {"horizon": 2, "sensor_noise": 0.1, "gating": False}, {"horizon"}),
        ("lexicographic", "", {"theta": 5, "without": "bays"}, {"theta", "without"}),
        ("lexicographic", "", {"without": "mpc", "terms": "own.py:cap"}, {"terms"}),
        ("lexicographic", "", {"without": "mpc", "metering": "mpc"}, {"metering"}),
        ("weighted", "", {"solver": "central", "message_loss": 0.1}, {"message_loss"}),
        (Cyclic, "", {"horizon": 2, "solver": "central", "link_green": True}, {"solver"}),
        (Cyclic, "", {"terms": "own.py:cap", "metering": "pi"}, {"terms"}),
        (EachSecond, "", {"sensor_noise": 0.1, "alpha": 1, "sight": 20}, {"alpha", "sight"}),
        ("gap-out", "[gap_out]\nintegral_gain = 1", {}, {"integral_gain"}),
        ("max-pressure", "[max_pressure]\nintegral_gain = 1", {"gating": False}, set()),
        ("lexicographic", '[control]\nwithout = "bays"\nmax_gap = 1', {}, set()),
        (
            "fixed",
            "gates = []",
            {"metering": "pi", "integral_gain": 1},
            {"metering", "integral_gain"},
        ),
        ("fixed", 'gates = []\n[control]\nmetering = "pi"', {}, {"metering"}),
        ("max-pressure", "gates = []", {}, set()),
    ],
)
def test_a_setting_takes_effect_or_gets_a_warning_and_no_record(strategy, tables, given, unused):
    choice = chosen(strategy, tables, **given)
    assert {said.split()[0] for said in choice.warnings} == unused
    recorded = choice.record()["settings"]
    assert {key for key in given if recorded[key] != given[key]} == unused & given.keys()


def test_a_budget_that_central_cannot_count_warns_and_is_read_back():
    choice = chosen("weighted", solver="central", iteration_budget="50")
    assert list(choice.unused) == ["iteration_budget"]
    assert choice.record()["settings"]["iteration_budget"] == 50


def test_the_solvers_settings_count_exactly_where_a_solver_is_made(monkeypatch):
    made = []
    monkeypatch.setattr(
        "lexmpc.controller.planner.Planner.prepare", lambda self, *_: made.append(1) or self
    )
    monkeypatch.setattr("lexmpc.controller.strategies.adaptive.junction.rehearse", lambda: None)
    from lexmpc.bridge.sensing.modelling import Model
    from lexmpc.bridge.simulation import build_setup
    from lexmpc.bridge.wiring import make_controller

    setup = build_setup(load_scenario("grid.toml"), chosen("fixed"), Path.cwd(), vehicles=False)
    for strategy, metering in [
        *((s, "off") for s in STRATEGIES),
        *(("fixed", m) for m in METERING),
    ]:
        made.clear()
        choice = chosen(strategy, metering=metering)
        make_controller(choice, setup, Model(setup, choice.common))
        assert ("time_budget" in choice.effective) == bool(made), (strategy, metering)


def test_a_run_says_what_had_no_effect(tmp_path, capsys):
    city = street(tmp_path / "city")
    flags = ["--strategy", "fixed", "--metering", "pi", "--duration", "1", "--out", "out"]
    assert main(["run", str(city), *flags]) == 0
    assert "metering had no effect: the scenario has no gates" in capsys.readouterr().err
    assert lexmpc.Run("out").settings["metering"] is None


def test_a_batch_says_what_no_run_takes(unbuilt):
    with pytest.warns(RuntimeWarning) as caught:
        jobs = jobs_of(
            strategies=["native", "fixed", "gap-out:max_gap=1"],
            settings={"gamma": 0.3, "max_gap": 2, "min_green": 6, "metering": "pi"},
        )
    assert [str(warning.message).split()[0] for warning in caught] == ["gamma", "max_gap"]
    assert jobs[0].settings.given == {}


def test_a_part_of_one_strategy_repeats_no_other(unbuilt):
    with warnings.catch_warnings(action="error"):
        jobs = jobs_of(
            strategies=["adaptive", "lexicographic"], sweep={"without": ["nothing", "order"]}
        )
    assert [job.settings.given.get("without") for job in jobs] == ["nothing", "order", None]


def test_code_goes_to_a_batchs_workers_and_into_its_fingerprints(unbuilt):
    def defined(old="", new=""):
        cell = {"__name__": "__main__"}
        exec(OWN.replace(old, new), cell)
        return {"strategy": cell["Lopsided"], "metering": "mpc", "terms": cell["cap"]}

    def fingerprint(strategy):
        return jobs_of(strategies=[strategy])[0].fingerprint

    used = defined()
    used["strategy"].declares(first=1)
    assert fingerprint(used) == fingerprint(defined())
    for old, new in (("<= 1", "<= 2"), ("option(2.0", "option(3.0"), (": 7", ": 8")):
        assert fingerprint(defined(old, new)) != fingerprint(used)

    strategies = [used, "fixed:metering=own.py:Quota:first=2"]
    result = lexmpc.compare("grid.toml", strategies, jobs=1, quiet=True, solver="central")
    labels = ["Lopsided metering=mpc terms=cap", "fixed metering=own.py:Quota first=2"]
    assert list(result.table.strategy) == labels
    capped, metered = (lexmpc.Run(result.folder / folder) for folder in result.runs.folder)
    assert capped.settings["terms"] == "cap"
    assert min(first_plan(capped)["inflow"].values()) == pytest.approx(1, abs=0.01)
    assert set(first_plan(metered)["inflow"].values()) == {2}


@pytest.fixture
def fork(tmp_path):
    """Runs Python in a copy of the project that has one more file among its strategies."""
    package = tmp_path / "tree" / "lexmpc"
    shutil.copytree(ROOT / ".ci/tree/lexmpc", package, ignore=shutil.ignore_patterns("published"))

    def call(law, *words, cwd=tmp_path):
        (package / "controller/strategies/zz_new.py").write_text(law)
        env = os.environ | {"PYTHONPATH": str(package.parent)}
        return subprocess.run(
            [sys.executable, "-m", *words], env=env, cwd=cwd, capture_output=True, text=True
        )

    return call


def manuals_law():
    page = (ROOT / "docs/internals/architecture.md").read_text()
    return next(
        code for code in re.findall(r"(?s)```python\n(.*?)```", page) if "SignalLaw" in code
    )


def meeting_every_law():
    """The test files that go through a list of all laws, and the tests that do so in their body."""
    files, tests = [], []
    for path in sorted(ROOT.glob("tests/**/test_*.py")):
        body = ast.parse(path.read_text()).body
        imports = (node for node in body if isinstance(node, ast.ImportFrom))
        lists = [
            name.name
            for node in imports
            for name in node.names
            if node.module.endswith(("controller.registry", "bridge.flags"))
        ]
        for node in body if lists else ():
            is_test = isinstance(node, ast.FunctionDef)
            code = ast.unparse(node.body if is_test else node)
            if re.search(rf"\b({'|'.join(lists)})\b(?!\[)", code):
                files.append(str(path))
                tests += [node.name] if is_test else []
                lists += [ast.unparse(node.targets[0])] if isinstance(node, ast.Assign) else []
    return sorted(set(files)), tests


def test_a_new_law_is_one_file_and_breaks_no_test(fork, tmp_path):
    """Every test that can meet the manual's law is run with it."""
    files, tests = meeting_every_law()
    wanted = " or ".join(["round-robin", *tests])
    options = ["-q", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'inner'}", "-k", wanted]
    done = fork(manuals_law(), "pytest", *files, *options, cwd=ROOT)
    assert done.returncode == 0, done.stdout
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) >= 4


def test_each_law_has_its_own_limits_and_its_own_name(fork):
    law = manuals_law().replace("turn", "max_green").replace("remax_green", "return")
    law = law.replace("le=300", "le=900")
    flags = ["lexmpc", "run", "grid.toml", "--max-green", "600", "--out", "out", "--strategy"]
    assert (
        "max_green: input should be less than or equal to 300"
        in fork(law, *flags, "gap-out").stderr
    )
    assert fork(law, *flags, "round-robin").returncode == 0
    assert lexmpc.Run("out").settings["max_green"] == 600
    for name in ("gap-out", "gap_out", "pi"):
        twin = fork(law.replace("round-robin", name), "lexmpc.controller.registry")
        assert re.search(r"called '(gap.out|pi)'", twin.stderr)
