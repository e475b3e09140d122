"""From an experiment to its runs, without SUMO."""

import codecs
import shutil
from pathlib import Path

import numpy as np
import pytest
from cities import configure, street

from lexmpc.bridge.batch import jobs as planning
from lexmpc.bridge.batch.experiment import build_experiment, read_experiment
from lexmpc.bridge.batch.jobs import plan
from lexmpc.bridge.batch.progress import work_left
from lexmpc.bridge.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
GRID = "[grid]\nrows = 1\ncolumns = 2\n"
STRATEGY = "import gains\nclass Mine:\n    def step(self, state): ...\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "grid.toml").write_text(GRID)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unbuilt(monkeypatch):
    """Skips building the network, which is most of a plan's time and changes none of it."""
    monkeypatch.setattr(planning, "check_settings", lambda *args, **kwargs: None)


def planned(**fields):
    return plan(build_experiment({"scenarios": "grid.toml"} | fields))


def fingerprints(**fields):
    return [job.fingerprint for job in planned(**fields)[1]]


def test_a_sweep_repeats_no_strategy_that_ignores_it(unbuilt):
    manifest, jobs = planned(
        strategies=["fixed", "weighted", "lexicographic", "lexicographic:gamma=0.3"],
        sweep={"gamma": np.array([0.3, 0.5]), "theta": [50, 5000], "demand_scale": [1, 1.2]},
        seeds=2,
    )
    names = [job.settings.strategy for job in jobs]
    assert {name: names.count(name) for name in names} == {
        "fixed": 2 * 2,
        "weighted": 2 * 2 * 2 * 2,
        "lexicographic": 2 * 2 * 2,
    }
    assert len({job.folder for job in jobs}) == len(jobs) == len(manifest.runs)
    assert {
        job.settings.given.get("gamma") for job in jobs if job.settings.strategy == "fixed"
    } == {None}


def test_a_strategys_own_settings_win_however_they_are_written(unbuilt):
    inline = ["Max-Pressure:gating=false", "lexicographic:gamma=0.3:label=Strategy 5"]
    tables = [
        {"strategy": "max-pressure", "gating": False},
        {"strategy": "lexicographic", "gamma": 0.3, "label": "Strategy 5"},
    ]
    manifest, jobs = planned(strategies=inline, settings={"gamma": 0.6})
    assert [run.name for run in manifest.runs] == ["max-pressure gating=false", "Strategy 5"]
    assert [(j.settings.gating, j.settings.given.get("gamma")) for j in jobs] == [
        (False, None),
        (True, 0.3),
    ]
    assert planned(strategies=tables) == (manifest, jobs)


@pytest.mark.parametrize(
    ("given", "seeds"),
    [(2, [1, 2]), ("2", [1, 2]), ("7-9", [7, 8, 9]), ("0, 5", [0, 5]), ([4], [4])],
)
def test_seeds(given, seeds):
    assert build_experiment({"scenarios": "saturated", "seeds": given}).seeds == seeds


def test_whatever_changes_a_result_changes_the_fingerprint(unbuilt):
    Path("mine.py").write_text(STRATEGY)
    Path("extra.add.xml").write_text("<additional/>")
    mine = {"strategies": ["mine.py:Mine"]}
    options = {"sumo_args": ["--additional-files", "extra.add.xml"]}
    seen = []
    for file, text in [
        ("gains.py", "GAIN = 1"),
        ("gains.py", "GAIN = 2"),
        ("mine.py", STRATEGY + "    size = 1\n"),
        ("grid.toml", GRID.replace("2", "3")),
        ("extra.add.xml", '<additional><vType id="a"/></additional>'),
    ]:
        Path(file).write_text(text)
        seen += fingerprints(**mine, settings=options)
    for settings in ({}, {"meso": True}, {"duration": 120}, {"gamma": 0.4}, {"demand_scale": 1.1}):
        seen += fingerprints(**mine, settings=settings, seeds=2)
    assert len(set(seen)) == len(seen) == 15


@pytest.mark.parametrize(
    ("edited", "stale"),
    [
        ("adaptive", [False, True, False, True]),
        ("saturated.toml", [True, True, False, False]),
        ("signals.py", [True, True, True, True]),
        ("writing.py", [False, False, False, False]),
    ],
)
def test_an_edit_of_lexmpc_outdates_the_runs_that_use_it(unbuilt, monkeypatch, edited, stale):
    runs = {"scenarios": ["saturated", "over-saturated"], "strategies": ["fixed", "adaptive"]}
    before, read = fingerprints(**runs), Path.read_text

    def read_edited(path, *args, **options):
        return read(path, *args, **options) + "#" * (edited in path.parts[-2:])

    monkeypatch.setattr(Path, "read_text", read_edited)
    assert [old != new for old, new in zip(before, fingerprints(**runs), strict=True)] == stale


def test_a_variable_in_a_configuration_is_part_of_the_fingerprint(unbuilt, monkeypatch, tmp_path):
    config = configure(street(tmp_path / "city").parent, scale="${LOAD}")
    seen = []
    for load in ("1", "2", "1"):
        monkeypatch.setenv("LOAD", load)
        (job,) = planned(scenarios=config, strategies="native")[1]
        assert load in job.facts.values()
        seen.append(job.fingerprint)
    assert seen[0] == seen[2] != seen[1]


def test_a_move_or_an_ignored_setting_keeps_the_fingerprint(unbuilt):
    Path("elsewhere").mkdir()
    shutil.copy("grid.toml", "elsewhere")
    moved = {"scenarios": "elsewhere/grid.toml", "settings": {"gamma": 0.3, "demand_scale": 1}}
    assert fingerprints(strategies="fixed", **moved) == fingerprints(strategies="fixed")


def test_a_notebooks_class_is_known_again_until_it_changes(unbuilt):
    def defined(code, cell):
        namespace = {"__name__": "__main__"}
        exec(compile("\n" * cell + code, f"<cell {cell}>", "exec"), namespace)
        return fingerprints(strategies=[namespace["mine"]])

    code = (
        "GAIN = 2\n"
        "class Mine:\n"
        "    def __init__(self, least): self.least = least\n"
        "    def step(self, state): return [self.least + GAIN * n for n in state]\n"
        "mine = Mine(7)\n"
    )
    assert defined(code, 1) == defined(code, 2)
    for old, new in (("GAIN = 2", "GAIN = 3"), ("GAIN * n", "GAIN / n"), ("(7)", "(8)")):
        assert defined(code.replace(old, new), 1) != defined(code, 1)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("gamma", "Gamma").replace("sweep", "SWEEP").encode(),
    ],
)
def test_the_example_reads_the_same_however_it_was_saved(unbuilt, saved):
    shutil.copy(EXAMPLES / "small-grid.toml", ".")
    Path("saved.toml").write_bytes(saved((EXAMPLES / "gamma-sweep.toml").read_text()))
    runs = plan(read_experiment(Path("saved.toml")))[0].runs
    assert runs == plan(read_experiment(EXAMPLES / "gamma-sweep.toml"))[0].runs
    assert len(runs) == 8


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("strategys = []", "unknown key 'strategys' (did you mean 'strategies'?)"),
        ("strategies = []", "strategies: list should have at least 1 item"),
        ('strategies = ["fixd"]', "did you mean 'fixed'?"),
        ('strategies = ["none.py:A"]', "none.py does not exist"),
        ("strategies = [3]", "strategies[0]: should be a strategy's name"),
        ("strategies = [{gamma = 0.3}]", "strategies[0]: strategy: is missing"),
        ('strategies = ["fixed:gamma=0.3"]', "strategies[0]: gamma has no effect on fixed"),
        ('strategies = ["fixed:demand_scale=2"]', "demand_scale cannot be set here"),
        ('strategies = ["weighted:gamma=1:gamma=0.5"]', "given twice"),
        ('strategies = ["fixed", "native:label=fixed"]', "also called 'fixed'"),
        ("seeds = 0", "seeds: should be a count"),
        ("seeds = true", "seeds: should be a count"),
        ("seeds = 1_000_000_000_000", "seeds: more than the limit"),
        ("seeds = 9000", "asks for 36,000 runs"),
        ("format_version = 2", "format_version"),
        ("[settings]\ngama = 0.3", "settings: unknown setting 'gama' (did you mean 'gamma'?)"),
        ("[settings]\nhorizon = true", "settings: horizon: cannot be true or false"),
        ("[settings]\ngui = true", "gui cannot be set here"),
        ("[settings]\ncycle = 10", "cycle"),
        ("[sweep]\ngamma = [0.3, nan]", "sweep: gamma: input should be a finite number"),
        ("[sweep]\ngamma = []", "sweep: gamma: should list"),
        ('strategies = ["fixed"]\n[sweep]\ngamma = [1]', "changes none of the strategies"),
        ("[settings]\ngamma = 1\n[sweep]\ngamma = [1]", "is also given one value"),
        ("[sweep", "not valid TOML"),
    ],
)
def test_a_bad_experiment_gets_one_message_and_writes_nothing(text, expected, capsys):
    Path("bad.toml").write_text(f'scenarios = ["grid.toml"]\n{text}\n')
    assert main(["batch", "bad.toml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("lexmpc: bad.toml: ")
    assert expected in line
    assert not Path("runs").exists()


def test_a_folder_of_the_users_is_left_alone(unbuilt, capsys):
    assert main(["compare", "grid.toml", "--out", "."]) == 2
    assert "is not empty and holds no batch" in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["grid.toml"]


def test_time_left_allows_for_a_last_run_alone():
    assert work_left(running=[1, 3], waiting=[4, 4, 4], slots=2) == 9
    assert work_left(running=[], waiting=[4], slots=8) == 4
