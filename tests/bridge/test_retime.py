"""`lexmpc retime`, checked with the program `sumo`; and signals that have a WAUT."""

import csv
import json
import random
import shutil
import xml.etree.ElementTree as ET
from itertools import pairwise
from statistics import fmean

import pytest
from cities import (
    configure,
    lights_shown,
    network_of,
    program,
    recording,
    scenario_for,
    spells,
    street,
)

import lexmpc
from lexmpc.bridge.actuation.audit import violations
from lexmpc.bridge.batch.experiment import read_experiment
from lexmpc.bridge.batch.jobs import plan
from lexmpc.bridge.cli.main import main
from lexmpc.bridge.retime.programs import city_of, plans_xml
from lexmpc.bridge.retime.trial import setup_of
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.sumo.lights import read_changes
from lexmpc.scenarios.files.binaries import run_tool

NS, NS_YELLOW, EW, EW_YELLOW = "GGgrrrGGgrrr", "yyyrrryyyrrr", "rrrGGgrrrGGg", "rrryyyrrryyy"
RED = "r" * 12
OWN = (f'40 {NS} minDur="12"', f"4 {NS_YELLOW}", f"2 {RED}", f"25 {EW}", f"15 {EW}")
OWN += (f"3 {EW_YELLOW}",)
FEW = ("--simulations", "2", "--seeds", "1", "--jobs", "1")
RECORD = '<additional><timedEvent type="SaveTLSSwitchStates" dest="lights.xml"/></additional>'


def retime(config, out, *flags):
    return main(["retime", str(config), "--out", str(out), *flags])


def plain_sumo(config, plans, folder):
    """The mean delay, and the record of the lights."""
    (folder / "record.xml").write_text(RECORD)
    args = ["-c", str(config), "+a", f"{plans},record.xml", "--seed", "1"]
    args += ["--tripinfo-output", "trips.xml", "--tripinfo-output.write-unfinished"]
    run_tool("sumo", args, folder, "test")
    trips = ET.parse(folder / "trips.xml").getroot()
    lost = [float(trip.get("timeLoss")) + float(trip.get("departDelay")) for trip in trips]
    return fmean(lost), folder / "lights.xml"


@pytest.fixture
def city(tmp_path):
    return street(tmp_path / "city")


@pytest.fixture(scope="module")
def retimed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retime")
    street(folder, edge='name="&lt;b&gt;High St"', options="--output.street-names")
    config = configure(folder, program("A", *OWN), begin=37, end=500)
    assert retime(config, folder / "out", *FEW, "--corridor", "B,A") == 0
    return config, folder / "out"


def test_plain_sumo_gives_the_delay_that_was_reported(retimed, tmp_path):
    config, out = retimed
    summary = json.loads((out / "retiming.json").read_text())
    delay, lights = plain_sumo(config, out / "plans.add.xml", tmp_path)
    assert delay == pytest.approx(summary["after"][0]["delay_s"], abs=0.01)
    assert delay < 0.75 * summary["before"][0]["delay_s"]
    assert not list(violations(network_of(config, tmp_path), lights))
    assert summary["corridor"] == ["B", "A"]


def test_the_plan_keeps_the_states_and_changes_and_the_sheets_show_it(retimed):
    _, out = retimed
    logic = ET.parse(out / "plans.add.xml").find("tlLogic[@id='A']")
    phases = [(phase.get("state"), phase.get("duration")) for phase in logic]
    assert [state for state, _ in phases] == [NS, NS_YELLOW, RED, EW, EW_YELLOW]
    assert [phases[k][1] for k in (1, 2, 4)] == ["4", "2", "3"]
    assert 12 <= float(phases[0][1]) < 40
    with (out / "timing-sheets.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["signal"] == "A"]
    assert [row["duration_s"] for row in rows[:5]] == ["40", "4", "2", "40", "3"]
    assert [(row["state"], row["duration_s"]) for row in rows[5:]] == phases
    assert rows[5]["offset_s"] == logic.get("offset")
    page = (out / "timing-sheets.html").read_text()
    assert "&lt;b&gt;High St" in page
    assert "<b>" not in page
    assert (out / "time-space.pdf").read_bytes().startswith(b"%PDF")


def test_the_same_command_simulates_nothing_and_overwrites_no_edit(retimed, tmp_path, capsys):
    config, out = retimed[0], shutil.copytree(retimed[1], tmp_path / "out")
    (out / "plans.add.xml").write_text("mine")
    assert retime(config, out, *FEW, "--corridor", "B,A") == 2
    assert (out / "plans.add.xml").read_text() == "mine"
    assert "done in" not in capsys.readouterr().err


def test_a_cluster_finds_the_same_plan(retimed, tmp_path):
    distributed = pytest.importorskip("distributed")
    config, out = retimed
    options = {"processes": False, "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        assert retime(config, tmp_path / "out", *FEW, "--scheduler", cluster.scheduler_address) == 0
    assert (tmp_path / "out/plans.add.xml").read_text() == (out / "plans.add.xml").read_text()
    assert set(json.loads((tmp_path / "out/retiming.json").read_text())["corridor"]) == {"A", "B"}


def test_the_plan_runs_beside_the_citys_own_in_one_comparison(retimed, tmp_path):
    config, plans = retimed[0], shutil.copy(retimed[1] / "plans.add.xml", tmp_path / "new.xml")
    file = tmp_path / "both.toml"
    file.write_text(f'scenarios = "{config}"\nstrategies = ["native", "native:plans=new.xml"]')
    both = lexmpc.batch(file, out=tmp_path / "both", jobs=1, quiet=True)
    summary = json.loads((retimed[1] / "retiming.json").read_text())
    delays = [summary[key][0]["delay_s"] for key in ("before", "after")]
    assert list(both.runs["mean_delay_s"]) == pytest.approx(delays, abs=0.01)
    assert len(both.differences) == 1
    lexmpc.report(tmp_path / "both", export=tmp_path / "export")
    assert str(tmp_path) not in (tmp_path / "export/summaries.jsonl").read_text()
    _, before = plan(read_experiment(file))
    plans.write_text(plans.read_text() + "\n")
    _, after = plan(read_experiment(file))
    assert [a.fingerprint == b.fingerprint for a, b in zip(before, after, strict=True)] == [1, 0]
    assert plans in after[1].files


@pytest.mark.parametrize(
    ("name", "message"),
    [("none.xml", "does not exist"), ("city.rou.xml", "no signal program"), ("", "is a folder")],
)
def test_a_file_that_is_no_plan_is_refused(city, tmp_path, capsys, name, message):
    run = ["run", "--strategy", "native", "--out", str(tmp_path / "out")]
    assert main([*run, str(city), "--plans", str(city.parent / name)]) == 2
    assert main([*run, str(scenario_for(city, f'[native]\nplans = "./{name}"'))]) == 2
    assert capsys.readouterr().err.count(message) == 2


def test_the_citys_plan_stays_if_none_is_better(city, tmp_path):
    quick = (f"6 {NS}", f"3 {NS_YELLOW}", f"18 {EW}", f"3 {EW_YELLOW}")
    configure(city.parent, program("A", *quick).replace('"0"', '"7"') + program("B", *quick))
    assert retime(city, tmp_path / "out", *FEW, "--cycles", "200") == 0
    summary = json.loads((tmp_path / "out/retiming.json").read_text())
    delay, _ = plain_sumo(city, tmp_path / "out/plans.add.xml", tmp_path)
    assert delay == pytest.approx(summary["after"][0]["delay_s"], abs=0.01)
    assert delay <= summary["before"][0]["delay_s"] + 0.01
    assert "200" not in (tmp_path / "out/plans.add.xml").read_text()


@pytest.mark.parametrize(("seed", "step"), [(0, 1), (1, 1), (2, 0.5), (3, 1)])
def test_a_change_of_period_is_safe_and_reaches_the_new_offset(city, tmp_path, seed, step):
    draw, begin = random.Random(seed), 113 * seed
    configure(city.parent, program("A", *OWN), begin=begin, end=begin + 1600, step_length=step)
    known = city_of(setup_of(RunSettings(scenario=str(city)), tmp_path))
    periods = [
        {
            name: x.timing(draw.randint(30, 100), (draw.random(), 0.5), draw.randint(0, 99))
            for name, x in known.phasings.items()
        }
        for _ in range(4)
    ]
    starts = [begin + 400 * k for k in range(4)]
    (tmp_path / "plans.xml").write_text(plans_xml(known, periods, starts))
    _, lights = plain_sumo(city, "plans.xml", tmp_path)
    assert not list(violations(known.setup.network, lights))
    for name, changes in read_changes(lights).items():
        stages = known.setup.network.signals[name].stages
        least = {stage.state: max(stage.minimum, stage.declared_minimum) for stage in stages}
        assert all(b - a >= least[state] for (a, state), (b, _) in pairwise(changes[1:]))
        for timings, start in zip(periods, starts, strict=True):
            last = max(t for t, state in changes if state == stages[0].state and t < start + 400)
            assert (last - begin) % timings[name].cycle == timings[name].offset


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--corridor A,C", "no signal 'C'"),
        ("--corridor A", "two or more signals"),
        ("--periods 7:00", "07:00 is outside the run, 00:00 to 00:05"),
        ("--periods noon", "neither a time"),
        ("--periods 100", "last 300 s or more"),
        ("--cycles 90-40", "should look like 40-120"),
        ("--seeds 100-102", "101 cannot verify"),
        ("--budget nan", "more than 0"),
        ("--sumo-args=--mesosim", "needs lanes"),
        ("--sumo-args=--tls.all-off", "no signal can be retimed"),
    ],
)
def test_bad_input_is_refused_before_any_run(city, tmp_path, capsys, flags, message):
    assert retime(city, tmp_path / "out", *flags.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_run_without_traffic_is_refused(city, tmp_path, capsys):
    configure(city.parent, route_files=None, end=None)
    assert retime(city, tmp_path / "out") == 2
    assert "no vehicle is due" in capsys.readouterr().err


def test_a_folder_of_the_users_is_refused(city, capsys):
    assert retime(city, city.parent) == 2
    assert "holds no retiming" in capsys.readouterr().err


@pytest.mark.parametrize("strategy", ["native", "fixed", "actuated", "gap-out"])
def test_a_strategy_takes_a_signal_from_its_timetable(city, run, strategy):
    night = "o" * 12
    timetable = program("A", *OWN, name="day") + program("A", f"90 {night}", name="night")
    timetable += '<WAUT id="w" startProg="day"><wautSwitch time="70" to="night"/></WAUT>'
    timetable += '<wautJunction wautID="w" junctionID="A"/>'
    configure(city.parent, timetable, end=200)
    result = run(city, strategy=strategy, sumo_args=("+a", recording(city.parent)[1]))
    states = [state for state, _ in spells(lights_shown(result)["A"][70:])]
    assert states == [night] if strategy == "native" else {NS, EW} <= {*states} - {night}
    assert (night in states) == (strategy == "native")
    assert not result["intergreen_violations"]
