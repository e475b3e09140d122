"""Runs on users' own SUMO configurations."""

import json
import subprocess
import sys
import xml.etree.ElementTree as ET
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest
from cities import (
    RECORD_LIGHTS,
    configure,
    lights_shown,
    network_of,
    program,
    recording,
    scenario_for,
    spells,
    street,
)
from junctions import RandomChoice

from lexmpc.bridge.cli.main import main
from lexmpc.scenarios.files.binaries import home, run_tool

SHARED = Path(__file__).parents[3] / "shared" / "networks"


@pytest.fixture
def city(tmp_path):
    return street(tmp_path / "Città vecchia")


def listing(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def trips_of(path):
    return [trip.attrib for trip in ET.parse(path).getroot()]


@pytest.mark.parametrize("times", [{"begin": 100, "end": 333, "step_length": 0.5}, {"end": None}])
def test_native_is_plain_sumo(city, run, tmp_path, times):
    configure(city.parent, tripinfo_output="mine.xml", **times)
    result = run(city, strategy="native", seed=7)
    args = [
        "-c",
        str(city),
        "--seed",
        "7",
        "--time-to-teleport",
        "-1",
        "--tripinfo-output",
        "plain.xml",
    ]
    run_tool(
        "sumo",
        [*args, "--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted"],
        tmp_path,
        "test",
    )
    plain = trips_of(tmp_path / "plain.xml")
    assert trips_of(result.folder / "sumo/outputs/mine.xml") == plain
    assert result["vehicles_served"] == sum(float(trip["arrival"]) >= 0 for trip in plain) > 40
    assert result["duration_s"] == 233 or result["vehicles_served"] == result["vehicles_due"] == 204


def test_nothing_is_written_beside_the_users_files(city, command, tmp_path):
    (city.parent / "more").mkdir()
    detector = '<inductionLoop id="{}" lane="W-A_0" pos="9" period="60" file="loop.xml"/>'
    (city.parent / "more/inner.xml").write_text(f"<additional>{detector.format('b')}</additional>")
    additional = detector.format("a") + '<include href="more/inner.xml"/>'
    additional += f'<edgeData id="e" file="{city.parent}/edges.xml"/>'
    configure(
        city.parent,
        additional,
        summary_output="summary.xml",
        log="log.txt",
        output_prefix="x",
        **{"save-state.times": 30},
    )
    before = listing(city.parent)
    out = tmp_path / "a, b: c"
    done = command(
        "run",
        city.name,
        "--duration",
        70,
        "--sumo-args",
        "--fcd-output fcd.xml",
        "--out",
        out,
        cwd=city.parent,
    )
    assert done.returncode == 0, done.stderr
    assert listing(city.parent) == before
    names = [path.name for path in (out / "sumo/outputs").iterdir()]
    assert {"summary.xml", "edges.xml", "fcd.xml", "state_30.00.xml.gz"} < set(names)
    assert sum(name.endswith("loop.xml") for name in names) == 2


@pytest.mark.parametrize("strategy", ["fixed", "max-pressure", "lexicographic"])
def test_a_signal_shows_its_own_states_in_order(tmp_path, run, strategy):
    config = street(
        tmp_path / "city",
        edge='numLanes="2"',
        options="--sidewalks.guess --crossings.guess --tls.allred.time 2",
    )
    configure(config.parent, RECORD_LIGHTS, begin=20, end=320, step_length=0.5)
    shown = lights_shown(run(config, strategy=strategy))
    for name, signal in network_of(config).signals.items():
        ran = spells(shown[name])[:-1]
        assert len(ran) > 3 * len(signal.stages)
        for (state, steps), stage in zip(ran, signal.stages * 99, strict=False):
            assert state == stage.state
            waits = 6 * (set(state) == {"r"})  # For drivers who turn.
            longest = stage.duration + waits if stage.phase is None else 60
            assert stage.minimum <= steps / 2 <= longest


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_sumos_own_error_is_shown_once(city, command, tmp_path, backend):
    city.with_name("city.rou.xml").write_text(
        '<routes><trip id="t" depart="0" from="Nowhere" to="A-B"/></routes>'
    )
    done = command("run", city, "--backend", backend, "--out", "out")
    assert done.returncode == 2
    (line,) = (done.stdout + done.stderr).splitlines()
    assert "SUMO says: The edge 'Nowhere'" in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("settings", [{"meso": True}, {"sumo_args": ["--no-internal-links"]}])
def test_a_city_runs_without_edges_inside_junctions(tmp_path, run, settings):
    result = run(street(tmp_path / "city", signals="B"), strategy="max-pressure", **settings)
    assert sum(plan["departed"].get("A-B", 0) for plan in result.plans) > 35


def test_dropped_demand_is_reported(city, command):
    trips = "".join(f'<trip id="t{t}" depart="{t}" from="W-A" to="A-B"/>' for t in (9, 3))
    city.with_name("city.rou.xml").write_text(f"<routes>{trips}</routes>")
    done = command("run", city, "--strategy", "native", "--duration", 20)
    assert "dropped demand" in done.stderr
    assert "'t3'" in done.stderr


def test_a_jam_is_reported_and_not_teleported_away(city, run):
    configure(
        city.parent,
        program("A", f"9 {'r' * 12}"),
        end=None,
        time_to_teleport=60,
        max_depart_delay=5,
    )
    result = run(city, strategy="native")
    assert (result["gridlock"], result["teleports"], result["vehicles_served"]) == (True, 0, 0)
    assert result["vehicles_due"] == 204
    assert "max-depart-delay was ignored" in result["warnings"][0]


def test_a_protected_region_is_gated(city, run):
    flow = '<flow id="{}" from="{}" to="B-E" end="900" period="4"/>'
    city.with_name("city.rou.xml").write_text(
        f"<routes>{flow.format('a', 'W-A')}{flow.format('b', 'NB-B')}</routes>"
    )
    configure(city.parent, end=900)
    slow = '[links."A-B"]\nsaturation_flow = 0.15\ngamma = 0.2\n'
    gated = run(scenario_for(city, f'{slow}[perimeter]\ngates = ["W-A"]'))
    free = run(scenario_for(city, slow))
    assert gated["gate_holding_share"] > 0.3
    assert (free["gate_holding_share"], free["gate_fairness"]) == (0, None)


def test_inspect_says_what_is_left_alone_and_draws(city, capsys, tmp_path):
    configure(city.parent, program("A", f"9 {'o' * 12}"))
    assert main(["inspect", str(city), "--out", str(tmp_path / "map.png")]) == 0
    assert "A: it is switched off" in capsys.readouterr().out
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", str(city), "--out", str(tmp_path / "map.png")]) == 2
    assert main(["inspect", str(city), "--json"]) == 0
    assert list(json.loads(capsys.readouterr().out)["junctions"]) == ["B"]


@pytest.mark.parametrize(
    "options",
    [
        "--grid --grid.number 3 --grid.attach-length 80 --lefthand -L 2",
        "--spider --spider.arm-number 5 --spider.circle-number 2 --spider.omit-center "
        "--sidewalks.guess --crossings.guess",
        "--rand --rand.iterations 25 --seed 4 --tls.join --tls.default-type actuated",
    ],
    ids=["left-hand grid", "spider", "random"],
)
def test_generated_networks(tmp_path, run, options):
    run_tool(
        "netgenerate",
        [*options.split(), "-j", "traffic_light", "-o", "city.net.xml"],
        tmp_path,
        "test",
    )
    trips = [
        sys.executable,
        home() / "tools/randomTrips.py",
        "-n",
        "city.net.xml",
        "-o",
        "city.rou.xml",
    ]
    subprocess.run([*trips, "-e", "200", "-p", "2", "--no-validate"], cwd=tmp_path, check=True)
    config = configure(tmp_path, end=400, ignore_route_errors="true")
    result = run(config)
    assert result["vehicles_served"] > 0.7 * result["vehicles_due"] > 0
    assert (result["collisions"], result["fallback_cycles"]) == (0, 0)
    assert len(result.plans[-1]["green_run"]) > 5


@pytest.mark.parametrize(
    ("name", "signals"), [("corridor", 3), ("bs3d", 0), ("fkk_in", 2), ("DRT", 0)]
)
def test_the_networks_that_ship_with_sumo(run, name, signals):
    result = run(home() / f"tools/game/{name}.sumocfg", duration=130)
    assert (result["duration_s"], result["partial"], result["fallback_cycles"]) == (130, False, 0)
    assert len(result.plans[0]["green_run"]) == signals
    assert len(pd.read_csv(result.folder / "trips.csv.gz")) == result["vehicles_due"] > 0


@pytest.mark.parametrize("name", ["corridor", "fkk_in", "A10KW", "fokr_bs_demo"])
def test_any_choice_of_phases_is_safe_in_a_real_city(tmp_path, run, name):
    config = home() / f"tools/game/{name}.sumocfg"
    args = ("+a", recording(tmp_path)[1], "--step-length", "1", "--max-num-vehicles", "30")
    shown = lights_shown(run(config, RandomChoice(1), strategy="own", duration=400, sumo_args=args))
    for signal in network_of(config, tmp_path).signals.values():
        states = shown[signal.id]
        own = [{i for i, x in enumerate(stage.state) if x in "Gg"} for stage in signal.stages]
        assert {stage.state for stage in signal.greens} <= set(states)
        for state in set(states):
            assert any({i for i, x in enumerate(state) if x in "Gg"} <= greens for greens in own)
        for i in (i for i, paths in enumerate(signal.paths) if paths.motor):
            for (light, seconds), (after, _) in pairwise(spells(s[i].upper() for s in states)):
                assert (light, after) != ("G", "R")
                assert light != "Y" or seconds >= 3


@pytest.mark.parametrize(
    ("config", "settings"),
    [
        (home() / "tools/game/fokr_bs_demo.sumocfg", {"sumo_args": ("--step-length", "1")}),
        (SHARED / "cologne8/cologne8.sumocfg", {}),
    ],
    ids=["Braunschweig", "Cologne"],
)
def test_the_mpc_beats_a_citys_own_programs(run, config, settings):
    if not config.exists():
        pytest.skip("needs the shared networks")
    native, ours = (
        run(config, strategy=name, duration=1200, **settings)
        for name in ("native", "lexicographic")
    )
    assert ours["mean_delay_s"] < native["mean_delay_s"]
