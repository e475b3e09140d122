"""lexmpc inside a user's program: `Simulation`, `attach`, `solve` and `lexmpc export`."""

import gc
import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
import xml.etree.ElementTree as ET
from collections import defaultdict
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import libsumo
import psutil
import pytest
import traci
from cities import configure, program, recording, scenario_for, spells, street

import lexmpc
from lexmpc import InputError, Plan, RunError
from lexmpc.bridge.cli.main import main
from lexmpc.bridge.sumo.programs import place_in
from lexmpc.scenarios.files.binaries import binary, run_tool

HEAVY = 'types = ["22"]\n[demand]\ngated = 3000\nungated = 200\n[control]\ngamma = 0.1'


@pytest.fixture(autouse=True)
def no_sumo_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not libsumo.simulation.isLoaded()
    assert "sumo" not in [child.name() for child in psutil.Process().children()]


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return street(tmp_path_factory.mktemp("city"))


def contents(run):
    """All of a run that is no measure of time."""
    names = ("timeseries.csv", "links.csv", "gates.csv", "plans.jsonl")
    summary = {k: v for k, v in run.summary.items() if "seconds" not in k and k != "strategy"}
    return summary, run.trips.to_csv(), [(run.folder / name).read_text() for name in names]


class Queues:
    def step(self, state):
        green = {
            j.id: [1 + sum(state.links[z].vehicles for z in phase) for phase in j.phases]
            for j in state.junctions.values()
        }
        return Plan(green=green, inflow=dict.fromkeys(state.gates, 12))


@pytest.mark.parametrize("settings", [{}, {"metering": "pi", "sensor_noise": 0.2}])
def test_a_simulation_fed_by_a_strategy_is_its_run(scenario, settings):
    path, times = scenario(columns=1), []
    with lexmpc.Simulation(path, duration=150, **settings) as sim:
        while not sim.done:
            times.append(sim.state.time)
            sim.step(Queues().step(sim.state))
    assert [*times, sim.state.time] == [0, 60, 120, 150]
    assert contents(sim.result) == contents(lexmpc.run(path, Queues, duration=150, **settings))
    assert not sim.result.summary["partial"]


def test_a_solver_gives_the_flows_of_a_run_and_starts_warm(scenario):
    solver = lexmpc.Solver()
    with lexmpc.Simulation(scenario(HEAVY), "lexicographic", duration=240, snapshots=True) as sim:
        plans = []
        while not sim.done:
            plans.append(solver.solve(sim.state))
            sim.step()
    ran = map(json.loads, (sim.result.folder / "plans.jsonl").read_text().splitlines())
    for plan, line in zip(plans, ran, strict=True):
        assert plan.inflow == pytest.approx(line["inflow"], abs=1e-3)
        assert plan.outflow == pytest.approx(line["outflow"], abs=1e-3)
    assert plans[-1].inflow

    with gzip.open(sim.result.folder / "snapshots.jsonl.gz") as lines:
        snapshot = json.loads(lines.readlines()[-1])
    ours, central = lexmpc.solve(snapshot), lexmpc.solve(snapshot, "central")
    assert list(ours.inflow) == [gate["id"] for gate in snapshot["gates"]]
    assert ours.inflow == pytest.approx(central.inflow, abs=0.1)
    again = lexmpc.Solver()
    assert again.solve(snapshot).iterations > 2 * again.solve(snapshot).iterations


def test_solve_needs_no_sumo_and_names_what_is_wrong():
    code = "import sys, lexmpc; lexmpc.solve; print({'libsumo', 'traci'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    for arguments, expected in (
        (["cycle.json"], "should be a State or a snapshot's dict"),
        ([{"cycle": 60}], "snapshot: horizon"),
        ([{}, "fast"], "solver: input should be 'admm'"),
    ):
        with pytest.raises(InputError, match=expected):
            lexmpc.solve(*arguments)


def test_a_plan_overrules_the_strategy_where_it_names_an_id(scenario):
    with lexmpc.Simulation(scenario(), "fixed", duration=120) as sim:
        gate = next(iter(sim.state.gates))
        sim.step(Plan(green={"J1_1": [30, 6, 6, 6]}, inflow={gate: 0}))
        sim.step()
    first, second = map(json.loads, (sim.result.folder / "plans.jsonl").read_text().splitlines())
    assert first["green"]["J1_1"] == [30, 6, 6, 6] != second["green"]["J1_1"]
    assert first["green"]["J1_2"] == second["green"]["J1_2"]
    assert first["admitted"][gate] == 0 < second["admitted"][gate]
    with pytest.raises(RunError, match="native does not follow a plan's greens"):
        lexmpc.Simulation(scenario(), "native").step(Plan(green={"J1_1": [30, 6, 6, 6]}))


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_an_exception_in_the_block_leaves_a_partial_run(city, backend):
    with pytest.raises(KeyError), lexmpc.Simulation(city, backend=backend) as sim:
        sim.step(Plan())
        raise KeyError("mine")
    assert sim.result.summary["stop_reason"] == "KeyError: 'mine'"
    assert (sim.result.summary["cycles"], sim.done) == (1, True)
    assert len(sim.result.trips) > 10


def test_bad_use_of_a_simulation(city):
    with lexmpc.Simulation(city, duration=70) as sim:
        with pytest.raises(RunError, match="one simulation per process"):
            lexmpc.Simulation(city, out="second")
        with pytest.raises(RunError, match="still running"):
            _ = sim.result
        while not sim.done:
            sim.step(Plan())
        with pytest.raises(RunError, match="has ended, at 70 s"):
            sim.step(Plan())
    assert not sim.result.summary["partial"]
    assert not Path("second").exists()
    with pytest.raises(RunError, match="needs a Plan, not NoneType"):
        lexmpc.Simulation(city).step()
    lexmpc.Simulation(city)  # Forgotten, and never closed.
    gc.collect()


def test_a_scripts_own_signal_handler_is_called_between_steps(city):
    class Signalled:
        def step(self, state):
            signal.raise_signal(signal.SIGTERM)
            return Plan()

    calls = []
    before = signal.signal(signal.SIGTERM, lambda *_: calls.append(libsumo.simulation.getTime()))
    try:
        assert not lexmpc.run(city, Signalled, duration=30).summary["partial"]
    finally:
        signal.signal(signal.SIGTERM, before)
    assert len(calls) == 1
    assert calls[0] >= 1


@contextmanager
def started(kind, *args):
    """A SUMO of the user's."""
    command = [binary("sumo"), "--no-step-log", *map(str, args)]
    if kind == "labelled":
        traci.start(command, label="mine", doSwitch=False)
    else:
        {"traci": traci, "libsumo": libsumo}[kind].start(command)
    sumo = traci.getConnection("mine") if kind == "labelled" else sys.modules[kind]
    try:
        yield sumo
    finally:
        sumo.close()


def trips_in(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        kept = ("id", "depart", "arrival", "timeLoss", "waitingTime")
        return {
            tuple(map(e.get, kept)) for e in ET.parse(file).getroot() if e.get("depart") != "-1"
        }


@pytest.mark.parametrize(
    ("kind", "on_grid", "strategy"),
    [
        ("libsumo", False, "adaptive"),
        ("traci", False, "lexicographic"),
        ("libsumo", False, "actuated"),
        ("labelled", True, "max-pressure:critical_accumulation=20"),
        ("libsumo", True, "lexicographic"),
    ],
)
def test_attach_gives_the_trips_of_run(city, scenario, kind, on_grid, strategy):
    path = scenario(HEAVY) if on_grid else city
    options = ["--step-length", "0.5"] if strategy == "adaptive" else []
    run = lexmpc.run(path, strategy, duration=200, seed=3, sumo_args=options)
    config = run.folder / "sumo/run.sumocfg" if on_grid or strategy == "actuated" else city
    outputs = ["--tripinfo-output", "mine.xml", "--tripinfo-output.write-unfinished"]
    with started(kind, "-c", config, "--seed", 3, *options, *outputs) as sumo:
        lane = sumo.lane.getIDList()[-1]
        sumo.lane.subscribe(lane, [traci.constants.VAR_LENGTH])
        control = lexmpc.attach(sumo, path, strategy)
        while sumo.simulation.getTime() < 200:
            control.step()
            control.step()
            sumo.simulationStep()
        assert {k: list(v) for k, v in sumo.lane.getAllSubscriptionResults().items()} == {
            lane: [traci.constants.VAR_LENGTH]
        }
    assert trips_in(Path("mine.xml")) == trips_in(run.folder / "sumo/tripinfo.xml.gz")
    assert (run.summary["gate_holding_share"] > 0) == on_grid


def test_attach_where_traci_stands_for_libsumo(city):
    code = f"""
import lexmpc
lexmpc.Simulation({str(city)!r}, duration=1).close()
import traci
traci.start(["sumo", "-c", {str(city)!r}])
lexmpc.attach(traci, {str(city)!r}, "gap-out").step()
assert traci.trafficlight.getProgram("A") == "online"
"""
    environment = os.environ | {"LIBSUMO_AS_TRACI": "quiet"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


def test_actuated_without_its_detectors_says_so(city):
    with started("libsumo", "-c", city) as sumo:
        with pytest.warns(RuntimeWarning, match="skips no phase"):
            control = lexmpc.attach(sumo, city, "actuated")
        shown = []
        for _ in range(120):
            control.step()
            sumo.simulationStep()
            shown.append(sumo.trafficlight.getRedYellowGreenState("A"))
        control.detach()
        assert sumo.trafficlight.getProgram("A") == "0"
    assert len({seconds for state, seconds in spells(shown)[:-1] if "y" not in state}) > 2


class Restless:
    def choose(self, signal):
        return (signal.phase + 1) % len(signal.phases)


def test_signals_change_hands_safely_at_any_time(city):
    shown = []
    with started("libsumo", "-c", city) as sumo:

        def step(control=None):
            if control:
                control.step()
            sumo.simulationStep()
            shown.append(sumo.trafficlight.getRedYellowGreenState("A"))

        for held in range(6, 24):
            for _ in range(3 * held):
                step()
            control = lexmpc.attach(sumo, city, Restless)
            for _ in range(held):
                step(control)
            assert sumo.trafficlight.getProgram("A") == "online"
            control.detach()
            assert sumo.trafficlight.getProgram("A") == "0"
    for lights in zip(*shown, strict=True):
        periods = spells("".join(lights).replace("g", "G"))
        ends = [before for before, after in pairwise(periods) if after[0] == "r"]
        assert len(ends) > 10
        assert all(light == "y" and seconds >= 3 for light, seconds in ends)


@pytest.mark.filterwarnings("ignore:A running SUMO takes no new detectors")
@pytest.mark.parametrize("strategy", ["actuated", "fixed"])
def test_each_detach_gives_the_program_back(city, strategy):
    with started("libsumo", "-c", city) as sumo:
        for _ in range(3):
            control = lexmpc.attach(sumo, city, strategy)
            for _ in range(30):
                control.step()
                sumo.simulationStep()
            control.detach()
            sumo.simulationStep(sumo.simulation.getTime() + 30)
            assert [sumo.trafficlight.getProgram(name) for name in "AB"] == ["0", "0"]


@pytest.mark.parametrize("how", ["switched", "written", "off"])
def test_attach_keeps_to_the_program_that_is_active(tmp_path, how):
    """The files' last program has an approach in each phase; the network's has two."""
    arms = [("r" * 3 * n + light * 3).ljust(12, "r") for n in range(4) for light in "Gy"]
    phases = [f"{3 if 'y' in state else 8} {state}" for state in arms]
    config = configure(street(tmp_path / "city").parent, program("A", *phases))
    with started("libsumo", "-c", config) as sumo:
        lights = sumo.trafficlight
        (logic,) = (x for x in lights.getAllProgramLogics("A") if x.programID == "0")
        own = {phase.state for phase in logic.phases if "y" not in phase.state}
        if how == "written":
            lights.setProgramLogic("A", lights.Logic("mine", 0, 0, logic.phases))
        else:
            lights.setProgram("A", "0" if how == "switched" else "off")
        active, shown = lights.getProgram("A"), set()
        control = lexmpc.attach(sumo, config, Restless)
        for _ in range(60):
            control.step()
            sumo.simulationStep()
            shown.add(lights.getRedYellowGreenState("A"))
        control.detach()
        assert lights.getProgram("A") == active
    if how == "off":
        assert set("".join(shown)) <= set("oO")
    else:
        assert {state for state in shown if "G" in state and "y" not in state} == own


def test_attach_objects_to_what_belongs_to_the_users_sumo(city):
    with started("libsumo", "-c", city) as sumo, pytest.warns(RuntimeWarning) as caught:
        lexmpc.attach(sumo, city, "fixed", demand_scale=3, seed=2, gamma=0.3)
    assert [str(w.message).split()[0] for w in caught] == ["gamma", "demand_scale", "seed"]
    assert {w.filename for w in caught} == {__file__}


@pytest.mark.parametrize("saver", ["gap-out", "actuated"])
def test_a_state_that_a_run_saved_freezes_no_light(tmp_path, saver):
    folder = street(tmp_path / "city").parent
    saving = ["--save-state.times", "40", "--save-state.files", "state.xml"]
    warm = lexmpc.run(folder / "city.sumocfg", saver, duration=41, sumo_args=saving)
    shutil.copy(warm.folder / "sumo/outputs/state.xml", folder)
    config = configure(folder, load_state="state.xml")
    one_alone = scenario_for(config, "[junctions.B]\ncontrol = false")
    for path, strategy in ((config, "native"), (one_alone, "fixed"), (one_alone, "actuated")):
        assert lexmpc.run(path, strategy).trips.delay_s.max() < 120


def test_a_removed_folder_ends_the_simulation_and_frees_libsumo(city):
    with pytest.raises(RunError, match="was removed"), lexmpc.Simulation(city, "fixed", out="out"):
        shutil.rmtree("out")
    with lexmpc.Simulation(city, "fixed", out="out") as sim:
        shutil.rmtree("out")
        with pytest.raises(RunError, match="was removed"):
            sim.step()


def test_a_name_that_the_locale_cannot_spell(scenario, command):
    path = scenario(columns=1)
    path.write_text(f'name = "Zoë 中"\n{path.read_text()}', encoding="utf-8")
    western = os.environ | {"PYTHONIOENCODING": "cp1251"}
    done = command("run", path, "--strategy", "fixed", "--duration", 1, env=western)
    assert (done.returncode, done.stdout.split(",")[0]) == (0, r"Zo\xeb \u4e2d")


def test_a_change_that_the_program_lacks_is_taken_back():
    own = ["Grr", "yrr", "rrr", "rGr", "ryr", "rrr", "rrG", "rry"]
    assert place_in(own, ["rGr", "ryr", "rrr"]) == 5
    assert place_in(["GGr", "yyr", "rrG", "rry", "Grr"], ["GGr", "Gyr"]) == 0


def test_vehicles_that_the_user_removes_do_no_harm(scenario):
    path = scenario(HEAVY)
    config = lexmpc.run(path, "native", duration=130).folder / "sumo/run.sumocfg"
    with started("libsumo", "-c", config) as sumo:
        control = lexmpc.attach(sumo, path, "adaptive")
        for second in range(130):
            for name in sumo.vehicle.getIDList()[::3] if second % 20 == 5 else ():
                sumo.vehicle.remove(name)
            control.step()
            for name in sumo.vehicle.getIDList()[::3] if second % 20 == 15 else ():
                sumo.vehicle.remove(name)
            sumo.simulationStep()
        assert sumo.trafficlight.getProgram("J1_1") == "online"


def test_bad_use_of_attach(city, scenario, tmp_path):
    longer = street(tmp_path / "longer", gap=300)
    for sumo, expected in ((traci, "no simulation is"), (libsumo, "no simul"), ("a", "should be")):
        with pytest.raises(InputError, match=expected):
            lexmpc.attach(sumo, city)
    with started("libsumo", "-c", city) as sumo:
        for path, settings, expected in (
            (scenario(), {}, "is not the network that SUMO runs: only one of them has the lane"),
            (longer, {}, "the lane 'A-B_0' has another length"),
            (city, {"duration": 60}, "duration: does not apply"),
        ):
            with pytest.raises(InputError, match=expected):
                lexmpc.attach(sumo, path, "fixed", **settings)
        control = lexmpc.attach(sumo, city, "fixed")
        control.step()
        sumo.simulationStep(5)
        with pytest.raises(RunError, match="from 0 s to 5 s"):
            control.step()
        control.detach()
        with pytest.raises(RunError, match="has been detached"):
            control.step()


def lights_in(path):
    states = defaultdict(list)
    for element in ET.parse(path).getroot():
        states[element.get("id")].append((element.get("time"), element.get("state")))
    return states


@pytest.mark.parametrize("strategy", ["adaptive", "actuated", "max-pressure"])
def test_plain_sumo_shows_an_exported_runs_lights(tmp_path, scenario, strategy):
    """A city that begins late in half steps, and a grid whose gates close."""
    if on_grid := strategy == "max-pressure":
        path, strategy = scenario(HEAVY), f"{strategy}:critical_accumulation=20"
    else:
        path = configure(street(tmp_path / "city").parent, begin=107, step_length=0.5)
    run = lexmpc.run(path, strategy, duration=150, sumo_args=recording(tmp_path))
    assert main(["export", str(run.folder), "--out", "plans.add.xml"]) == 0

    plain = (
        ["-n", run.folder / "sumo/grid.net.xml", "-e", 150] if on_grid else ["-c", path, "-e", 257]
    )
    run_tool("sumo", [*map(str, plain), "-a", "plans.add.xml,record.add.xml"], tmp_path, "test")
    ran = lights_in(run.folder / "sumo/outputs/lights.xml")
    assert lights_in("lights.xml") == ran
    assert max(len(spells(state for _, state in own)) for own in ran.values()) > 8
    if not on_grid:  # netedit loads programs as netconvert does.
        run_tool("netconvert", ["-s", "city/city.net.xml", "-i", "plans.add.xml"], tmp_path, "test")
        assert 'programID="exported"' in Path("net.net.xml").read_text()


def test_an_export_holds_from_a_saved_state(city, tmp_path):
    saving = ["--save-state.times", "43", "--save-state.files", "state.xml"]
    run_tool("sumo", ["-c", str(city), "-e", "60", *saving], tmp_path, "test")
    loading = ["--load-state", "state.xml", "-b", "43", "-e", "120"]
    run = lexmpc.run(city, Restless, sumo_args=[*recording(tmp_path), *loading])
    assert main(["export", str(run.folder), "--out", "plans.add.xml"]) == 0
    plain = ["-c", str(city), "-a", "plans.add.xml,record.add.xml", *loading]
    run_tool("sumo", plain, tmp_path, "test")
    assert lights_in("lights.xml") == lights_in(run.folder / "sumo/outputs/lights.xml")


def test_export_has_signals_that_were_left_alone_and_overwrites_nothing(tmp_path, capsys):
    config = configure(street(tmp_path / "city").parent, program("B", "30 rrrrrrrrrrrr"))
    run = lexmpc.run(config, "native", duration=20)
    Path("mine.xml").write_text("mine")
    for arguments, expected in (
        ([run.folder, "--out", "mine.xml"], "mine.xml: exists"),
        (["nowhere"], "is not the folder of a run"),
    ):
        assert main(["export", *map(str, arguments)]) == 2
        assert expected in capsys.readouterr().err
    assert Path("mine.xml").read_text() == "mine"
    assert main(["export", str(run.folder)]) == main(["export", str(run.folder)]) == 0
    (phase,) = ET.parse(run.folder / "plans.add.xml").find("tlLogic[@id='B']")
    assert phase.attrib == {"duration": "20", "state": "r" * 12}
    (run.folder / "sumo/lights.xml.gz").unlink()
    assert main(["export", str(run.folder)]) == 2
    assert "no record of its lights" in capsys.readouterr().err
