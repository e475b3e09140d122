"""`lexmpc solve`, and the snapshot files that it reads."""

import gzip
import json

import numpy as np
import pytest

from lexmpc.bridge.bench.synthetic import synthetic_grid
from lexmpc.bridge.cli.main import main
from lexmpc.controller.problem import snapshot as snapshots

TEXT = """{"cycle": 60, "horizon": 1, "alpha": 0.25, "beta": 0.01,
"junctions": [{"id": "Süd", "lost_time": 10, "phases": [["in"]]}],
"links": [
 {"id": "in", "from": "G", "to": "Süd", "capacity": 40, "gamma": 0.5, "vehicles": 10,
  "saturation_flow": 0.5, "turns": {"out": 1}},
 {"id": "out", "from": "Süd", "to": "E", "capacity": 40, "gamma": 0.5, "vehicles": 0,
  "exit_limit": 36}],
"gates": [{"id": "G", "queue": 100, "demand": 0, "links": {"in": 1}}]}
"""
LINE = TEXT.replace("\n", "") + "\n"


@pytest.fixture
def solve(tmp_path, capsys):
    def run(data, *options, name="cycle.json"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        status = main(["solve", str(tmp_path / name), *options])
        out, err = capsys.readouterr()
        return status, [json.loads(line) for line in out.splitlines()], err

    return run


@pytest.mark.parametrize("solver", ["admm", "paper", "central"])
def test_a_plan_is_one_line_of_json(solve, solver):
    status, (plan,), err = solve(TEXT, "--solver", solver)
    assert (status, err, plan["status"]) == (0, "", "optimal")
    # 30 vehicles fit. Then (40 - f)^2 / 40 + f^2 / 40 - f / 4 is least at f = 22.5.
    assert plan["inflow"] == pytest.approx({"G": 30}, abs=0.01)
    assert plan["outflow"] == pytest.approx({"in": 22.5, "out": 0}, abs=0.01)
    assert plan["green"] == {"Süd": [pytest.approx(50)]}
    assert plan["perimeter_cost"] == pytest.approx(70, abs=0.01)
    assert (plan["iterations"] == 0) == (solver == "central")
    assert plan["seconds"] > 0


def test_a_snapshot_carries_the_limit_and_the_weights(solve):
    data = json.loads(TEXT) | {"limit": {"accumulation": 100, "ceiling": 105, "drain": 7}}
    data["gates"][0]["weight"] = 2
    written = snapshots.to_snapshot(snapshots.from_snapshot(data))
    assert (written["limit"], written["gates"]) == (data["limit"], data["gates"])
    _, (plan,), _ = solve(json.dumps(written))
    # With 12 admitted, f = 13.5 leaves 8.5 on the link and 88 in the queue.
    assert plan["inflow"] == pytest.approx({"G": 12}, abs=0.01)
    cost = (8.5**2 + 13.5**2) / 40 + (10 - 13.5) / 4 + 2 * 0.01 * 88**2
    assert plan["signal_cost"] == pytest.approx(cost, abs=0.05)


@pytest.mark.parametrize(
    ("name", "data", "count"),
    [
        ("a.json", TEXT.encode("utf-8-sig"), 1),
        ("a.json", TEXT.replace("\n", "\r\n").encode("utf-16"), 1),
        ("a.json", TEXT.encode("utf-16-be"), 1),
        ("a.JSON", TEXT.replace('"capacity"', '"Capacity"').replace("36", '"36"').encode(), 1),
        ("a.jsonl", f"\n{LINE}  \n{LINE}".replace("\n", "\r").encode(), 2),
        ("a.jsonl", LINE.encode("utf-8-sig") * 2, 2),
        ("A.JSONL.GZ", gzip.compress((LINE * 3).encode("utf-16")), 3),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "case", "blank lines", "joined files", "gzip"],
)
def test_files_as_people_save_them(solve, name, data, count):
    status, plans, _ = solve(data, name=name)
    assert status == 0
    assert [plan["green"] for plan in plans] == [{"Süd": [pytest.approx(50)]}] * count
    assert [plan["inflow"]["G"] for plan in plans] == pytest.approx([30] * count, abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"vehicles": 10', '"vehicles": -1', "links[0].vehicles: input should be greater than"),
        ('"vehicles": 10', '"vehicles": NaN', "links[0].vehicles"),
        ('"vehicles": 10', '"vehicles": true', "links[0].vehicles: must be a number"),
        ('"vehicles": 10', '"vehicels": 10', "did you mean 'vehicles'"),
        ('"vehicles": 10', '"vehicles": 10, "vehicles": 3', "'vehicles' is given twice"),
        ('"demand": 0', '"demand": 0, "weight": -1', "gates[0].weight"),
        ('"beta"', '"limit": {"accumulation": 5}, "beta"', "limit.ceiling: is missing"),
        ('"beta"', '"limit": {"accumulation": 5, "ceiling": [1, 2]}, "beta"', "ceiling: has 2"),
        ('"alpha": 0.25,', "", "alpha: is missing"),
        ('"horizon": 1', '"horizon": 21', "horizon"),
        ('"demand": 0', '"demand": [1, 2]', "gate 'G': demand: has 2 values"),
        ('{"out": 1}', '{"out": 0.9}', "link 'in': turns: the ratios sum to 0.9"),
        ('{"out": 1}', '{"otu": 1}', "'otu' is no link"),
        ('{"out": 1}', '{"in": 1}', "'in' does not start at junction"),
        ('{"in": 1}', '{"in": 2}', "gate 'G': links: the shares sum to 2"),
        ('{"in": 1}', '{"out": 1}', "not at the boundary"),
        ('[["in"]]', "[[]]", "link 'in' is in no phase"),
        ('[["in"]]', '[["in", "out"]]', "'out' does not end at this junction"),
        ('"lost_time": 10', '"lost_time": 10, "min_green": 51', "min_green: with lost_time"),
        ('"lost_time": 10', '"lost_time": 60', "leaves no green"),
        ('"saturation_flow": 0.5,', "", "saturation_flow: is missing"),
        ('"exit_limit": 36', '"exit_limit": 36, "turns": {"in": 1}', "turns: does not apply"),
        ('"id": "out"', '"id": "in"', "the id 'in' is given twice"),
        ("60,", "60,,", "not valid JSON"),
        (TEXT, LINE * 2, "go into a .jsonl file"),
        (TEXT, "[]", "a snapshot is a JSON object"),
        (TEXT, "\n", "holds no snapshot"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_snapshot_gets_one_message(solve, old, new, cause):
    status, plans, err = solve(TEXT.replace(old, new))
    assert (status, plans, err.count("\n")) == (2, [], 1)
    assert "cycle.json" in err
    assert cause in err


def test_a_link_that_reaches_no_exit_is_named(solve):
    data = json.loads(TEXT)
    loop = data["links"][0] | {"id": "loop", "from": "Süd", "turns": {"loop": 1, "out": 0}}
    data["links"].append(loop)
    data["junctions"][0]["phases"].append(["loop"])
    status, _, err = solve(json.dumps(data))
    assert status == 2
    assert "link 'loop': turns: no path from it reaches an exit" in err


def test_faults_of_the_file_itself(solve, monkeypatch, capsys):
    assert "save the file as UTF-8" in solve(TEXT.encode("cp1252"))[2]
    assert "cut short" in solve(gzip.compress(LINE.encode())[:-20], name="a.jsonl.gz")[2]
    assert "a.jsonl: line 2: " in solve(LINE + "{}\n", name="a.jsonl")[2]
    assert "above the limit of 5,000" in solve(json.dumps({"junctions": [{}] * 5001}))[2]
    monkeypatch.setattr(snapshots, "MAX_SNAPSHOT_CHARACTERS", 100)
    assert "larger than the limit" in solve(gzip.compress(LINE.encode()), name="a.jsonl.gz")[2]
    assert main(["solve", "no-such-file.json"]) == 2
    assert "no-such-file.json: cannot be read" in capsys.readouterr().err


def test_options(solve, tmp_path):
    assert solve(TEXT, "--iteration-budget", "2")[1][0]["status"] == "fallback"
    assert solve(TEXT, "--time-budget", "nan")[0] == 2
    light = solve(TEXT.replace('"beta": 0.01', '"beta": 0'), "--theta", "0.1")[1][0]
    assert light["inflow"]["G"] == pytest.approx(0, abs=0.01)
    regions = tmp_path / "regions.toml"
    regions.write_text('[agents]\nall = ["Nord"]\n')
    status, _, err = solve(TEXT, "--agents", str(regions))
    assert status == 2
    assert "regions.toml: agents.all: 'Nord' is no controlled junction" in err


def test_a_state_survives_being_written_and_read(tmp_path):
    state = synthetic_grid(2, 3, np.random.default_rng(1))
    (tmp_path / "grid.json").write_text(json.dumps(snapshots.to_snapshot(state)))
    assert list(snapshots.read_snapshots(tmp_path / "grid.json")) == [state]
