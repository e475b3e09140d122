"""Whole runs on a small grid: their numbers, their repeatability and how they end."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import xml.etree.ElementTree as ET
from pathlib import Path

import pandas as pd
import pytest
from cities import scenario_for, street

from lexmpc import InputError, Plan
from lexmpc.bridge.cli.main import main

HEAVY = 'types = ["22"]\n[demand]\ngated = 3000\nungated = 200\n[control]\ngamma = 0.1'


def results(summary):
    return {key: value for key, value in summary.items() if not key.endswith("_seconds")}


def test_an_overloaded_grid_is_gated_and_every_vehicle_counts(scenario, run):
    result = run(scenario(HEAVY), duration=480, snapshots=True)
    assert result["gate_holding_share"] > 0.3
    assert (result["gridlock"], result["fallback_cycles"], result["collisions"]) == (False, 0, 0)

    statistics = ET.parse(result.folder / "sumo-statistics.xml").getroot()
    counts = {key: int(value) for key, value in statistics.find("vehicles").items()}
    trips = {key: float(value) for key, value in statistics.find("vehicleTripStatistics").items()}
    assert counts["waiting"] > 50
    assert result["vehicles_due"] == counts["loaded"] == counts["inserted"] + counts["waiting"]
    assert result["vehicles_served"] == counts["inserted"] - counts["running"]
    seconds = trips["totalTravelTime"] + trips["totalDepartDelay"]
    assert result["total_time_spent_h"] == pytest.approx(seconds / 3600, abs=1e-3)
    lost = trips["timeLoss"] * trips["count"] + trips["totalDepartDelay"]
    assert result["mean_delay_s"] == pytest.approx(lost / counts["loaded"], abs=0.05)

    series = pd.read_csv(result.folder / "timeseries.csv")
    assert list(series["time_s"]) == list(range(0, 481, 10))
    for column in ("vehicles_served", "vehicles_in_network", "vehicles_waiting"):
        assert series[column].iloc[-1] == result[column]
    present = series["vehicles_in_network"] + series["vehicles_waiting"]
    assert present.rolling(2).mean().sum() * 10 == pytest.approx(seconds, rel=0.01)
    assert (
        len(result.plans) == len(pd.read_csv(result.folder / "cycles.csv")) == result["cycles"] == 8
    )
    assert main(["solve", str(result.folder / "snapshots.jsonl.gz"), "--solver", "central"]) == 0


def test_light_traffic_is_not_held(scenario, run):
    result = run(scenario("[demand]\ngated = 900"), duration=420)
    assert result["gate_holding_share"] == 0
    assert result["mean_gate_wait_s"] < 1


def test_results_depend_on_the_seed_and_not_on_the_backend(scenario, run):
    path = scenario(HEAVY)
    first, again = (run(path, duration=200, backend=name) for name in ("libsumo", "traci"))
    assert results(first) == results(again)
    assert first["gate_holding_share"] > 0
    for name in ("timeseries.csv", "links.csv", "plans.jsonl"):
        assert (first.folder / name).read_text() == (again.folder / name).read_text()
    assert run(path, duration=200, seed=2)["mean_delay_s"] != first["mean_delay_s"]


def test_all_strategies_face_the_same_vehicles(scenario, run):
    def drivers(strategy):
        result = run(scenario(), strategy=strategy, duration=130)
        trips = pd.read_xml(result.folder / "sumo/tripinfo.xml.gz", parser="etree")
        trips["due"] = trips["depart"] - trips["departDelay"]
        delays.add(result["mean_delay_s"])
        return set(trips[["id", "due", "speedFactor"]].itertuples(index=False))

    delays = set()
    assert drivers("fixed") == drivers("max-pressure") == drivers("actuated") == drivers("weighted")
    assert len(delays) == 4


class Watcher:
    def __init__(self):
        self.states = []

    def step(self, state):
        self.states.append(state)
        return Plan()


def test_a_vehicle_counts_towards_its_next_turn(scenario, run):
    import libsumo

    class Checker(Watcher):
        def step(self, state):
            truth = {"s": 0, "l": 0, "r": 0}
            for name in libsumo.edge.getLastStepVehicleIDs("J1_1-J1_2"):
                onward = libsumo.vehicle.getRoute(name)[libsumo.vehicle.getRouteIndex(name) + 1]
                truth[{"J1_2-E1": "s", "J1_2-N2": "l", "J1_2-S2": "r"}[onward]] += 1
            assert {turn: state.links[f"J1_1-J1_2/{turn}"].vehicles for turn in truth} == truth
            return super().step(state)

    checker = Checker()
    run(scenario('types = ["33"]'), checker, strategy="own", duration=240)
    assert checker.states[-1].links["J1_1-J1_2/s"].vehicles > 3


def test_estimates_approach_what_the_grid_declares(scenario, run):
    path = scenario(
        'types = ["2"]\ngates = ["W1"]\n[demand]\ngated = 1500\n'
        "[control]\nlane_saturation_flow = 0.45",
        columns=1,
    )
    told, learnt = Watcher(), Watcher()
    run(path, told, strategy="own", duration=1)
    run(path, learnt, strategy="own", duration=1200, forecast="estimated")
    truth, first, last = told.states[0], learnt.states[0], learnt.states[-1]
    assert first.gates["W1"].demand[0] == first.links["N1-J1_1"].exogenous[0] == 0
    assert last.gates["W1"].demand[0] == pytest.approx(25, abs=4)
    assert last.links["N1-J1_1"].exogenous[0] == pytest.approx(550 / 60, abs=2.5)
    assert last.links["W1-J1_1"].turns == pytest.approx(truth.links["W1-J1_1"].turns, abs=0.07)
    assert first.links["W1-J1_1"].saturation_flow == pytest.approx(3 * 0.45)
    assert last.links["W1-J1_1"].saturation_flow == pytest.approx(3 * 0.58, abs=0.12)


def test_noise_reaches_the_strategy_and_not_the_record(scenario, run):
    clean, noisy = Watcher(), Watcher()
    exact = run(scenario(), clean, strategy="own", duration=130)
    rough = run(
        scenario(), noisy, strategy="own", duration=130, sensor_noise=0.2, forecast_error=0.2
    )
    assert (exact.folder / "links.csv").read_text() == (rough.folder / "links.csv").read_text()
    a, b = clean.states[-1], noisy.states[-1]
    ratios = pd.Series([b.links[z].vehicles / x.vehicles for z, x in a.links.items() if x.vehicles])
    assert 0.1 < ratios.std() < 0.3
    assert all(a.gates[name].demand != b.gates[name].demand for name in a.gates)


def test_overrides_reach_the_model(scenario, run):
    text = 'types = ["22"]\n[links."J1_1-J1_2"]\n'
    text += "gamma = 0.2\ncapacity = 77\nsaturation_flow = 1.1\nexogenous = -120"
    watcher = Watcher()
    run(scenario(text), watcher, strategy="own", duration=1, gamma=0.4, horizon=2)
    link, other = (watcher.states[0].links[name] for name in ("J1_1-J1_2", "J1_2-J1_1"))
    assert (link.gamma, link.capacity, link.saturation_flow, link.exogenous) == (
        0.2,
        77,
        1.1,
        (-2, -2),
    )
    assert other.gamma == 0.4


def test_the_printed_summary_has_the_lines_that_apply(tmp_path, capsys):
    config = street(tmp_path / "city")
    flags = ["--strategy", "native", "--duration", "90", "--out"]
    assert main(["run", str(config), *flags, str(tmp_path / "cars")]) == 0
    assert not re.search("person|cars [(]|longest|CO2", capsys.readouterr().out.split("Results")[0])

    routes = config.with_name("city.rou.xml")
    bus = '<vType id="b" vClass="bus"/><trip id="1" type="b" depart="0" from="W-A" to="B-E"/>'
    walker = '<person id="p" depart="0"><walk from="NA-A" to="A-SA"/></person>'
    routes.write_text(routes.read_text().replace("<routes>", f"<routes>{bus}{walker}"))
    path = scenario_for(config, '[perimeter]\ngates = ["W-A"]')
    assert main(["run", str(path), "--emissions", *flags, str(tmp_path / "all")]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    summary = json.loads((tmp_path / "all/summary.json").read_text())
    assert f"buses (1) {summary['modes']['bus']['mean_delay_s']:.1f} s" in printed
    assert f"occupants too {summary['mean_traveller_delay_s']:.1f} s" in printed
    assert f"their delay 1 / {summary['mean_person_delay_s']:.1f} s" in printed
    assert f"at a gate {summary['max_gate_wait_s']:.0f} s" in printed
    assert f"CO2 / fuel {summary['co2_kg']:.1f}" in printed


def test_a_preview_is_labelled(scenario, command, tmp_path):
    done = command("run", scenario(HEAVY), "--meso", "--duration", 600, "--out", "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert "mesoscopic preview" in done.stderr
    assert summary["mesoscopic"]
    assert summary["vehicles_served"] > 300
    assert summary["gate_holding_share"] > 0


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run")
def test_the_gui_gives_the_same_run(scenario, run, tmp_path):
    path = scenario()
    args = [
        "-m",
        "lexmpc",
        "run",
        path,
        "--strategy",
        "max-pressure",
        "--duration",
        "70",
        "--gui",
        "--out",
        tmp_path / "gui",
    ]
    subprocess.run(["xvfb-run", "-a", sys.executable, *args], check=True, timeout=900)
    shown = json.loads((tmp_path / "gui/summary.json").read_text())
    assert results(shown) == results(run(path, strategy="max-pressure", duration=70))


def test_a_folder_in_use_is_left_alone(scenario, run, tmp_path):
    (tmp_path / "run0").mkdir()
    (tmp_path / "run0/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not an empty folder"):
        run(scenario(), duration=10)
    assert [path.name for path in (tmp_path / "run0").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--gamma nan", "gamma: input should be a finite number"),
        ("--horizon 0", "horizon: input should be greater than or equal to 1"),
        ("--duration 1e9", "duration: input should be less than"),
        ("--seed -1", "seed"),
        ("--solver fast", "'fast' is not one of"),
        ("--strategy lexicografic", "did you mean 'lexicographic'"),
        ("--strategy gone.py:Mine", "gone.py does not exist"),
        ("--sumo-args=--nope", "SUMO has no option 'nope'"),
        ("--colour", "No such option"),
    ],
)
def test_a_bad_flag_gets_one_message(scenario, tmp_path, capsys, flags, cause):
    assert main(["run", str(scenario()), "--out", str(tmp_path / "out"), *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def working_in(folder):
    """The SUMO processes of a run."""
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            if (
                link.readlink() == folder / "sumo"
                and (link.parent / "comm").read_text() == "sumo\n"
            ):
                found.append(int(link.parent.name))
        except OSError:
            continue
    return found


def wait_until(condition):
    for _ in range(18000):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


@pytest.mark.skipif(sys.platform != "linux", reason="looks processes up in /proc")
@pytest.mark.parametrize(
    ("backend", "victim", "number"),
    [
        ("libsumo", "lexmpc", signal.SIGINT),
        ("traci", "lexmpc", signal.SIGINT),
        ("traci", "lexmpc", signal.SIGKILL),
        ("traci", "sumo", signal.SIGKILL),
    ],
)
def test_a_stopped_run_keeps_what_it_has(scenario, tmp_path, backend, victim, number):
    out = tmp_path / "out"
    args = [
        "-m",
        "lexmpc",
        "run",
        scenario("[demand]\ngated = 200\nungated = 100"),
        "--duration",
        "86400",  # So long that it cannot end while a busy machine keeps this test waiting.
        "--strategy",
        "fixed",
        "--backend",
        backend,
        "--out",
        out,
    ]
    with subprocess.Popen(
        [sys.executable, *args], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        wait_until((out / "summary.json").exists)
        assert len(working_in(out)) == (backend == "traci")
        os.killpg(working_in(out)[0] if victim == "sumo" else process.pid, number)
        message = process.communicate(timeout=900)[1]
    wait_until(lambda: not working_in(out))
    summary = json.loads((out / "summary.json").read_text())
    assert summary["partial"]
    assert 0 < summary["cycles"] < 1440
    assert (summary["mean_delay_s"] is None) == (number == signal.SIGKILL)
    assert len(pd.read_csv(out / "timeseries.csv")) > 6
    if number == signal.SIGINT or victim == "sumo":
        assert process.returncode == 1
        assert ("SUMO ended" if victim == "sumo" else "interrupted") in message
        assert "Traceback" not in message


def test_a_collision_on_the_grid_is_counted_and_moves_nobody(scenario, run):
    # Cars that queue at their usual gap then count as having collided.
    touchy = ["--collision.mingap-factor", "1.5"]
    path = scenario(columns=1)
    clean, result = (
        run(path, strategy="fixed", duration=120, sumo_args=args) for args in ([], touchy)
    )
    assert result["collisions"] > clean["collisions"] == 0
    assert result["teleports"] == 0
    assert result["total_time_spent_h"] == clean["total_time_spent_h"]
