"""`actuated`: SUMO's own logic, with calls, skipping and gates."""

import xml.etree.ElementTree as ET

import pytest
from cities import RECORD_LIGHTS, configure, lights_shown, network_of, scenario_for, spells, street

from lexmpc.controller.registry import METERING
from lexmpc.scenarios.files.binaries import run_tool


def with_demand(config, text):
    config.with_name("city.rou.xml").write_text(f"<routes>{text}</routes>")
    return configure(config.parent, RECORD_LIGHTS)


def flow(a, b, period):
    return f'<flow id="{a}{b}" from="{a}" to="{b}" end="900" period="{period}"/>'


def phases_run(result, config):
    phases = [stage.state for stage in network_of(config).signals["A"].greens]
    return [(phases.index(s), n) for s, n in spells(lights_shown(result)["A"]) if s in phases]


def test_only_called_phases_run(tmp_path, run):
    config = street(tmp_path, options="--tls.layout incoming")
    config = with_demand(config, flow("W-A", "A-B", 9) + flow("NA-A", "A-SA", 14))
    network = network_of(config)
    called = {*network.groups["W-A"].phases, *network.groups["NA-A"].phases}
    ran = phases_run(run(config, strategy="actuated"), config)
    assert len(network.signals["A"].greens) == 4
    assert {phase for phase, _ in ran[1:]} == called
    assert len(ran) > 10


def test_a_walker_calls_the_crossing(tmp_path, run):
    config = street(tmp_path, options="--sidewalks.guess --crossings.guess")
    walks = "".join(
        f'<person id="p{t}" depart="{t}" departPos="-5">'
        '<walk from="NA-A" to="A-SA" arrivalPos="5"/></person>'
        for t in (60, 160)
    )
    config = with_demand(config, flow("W-A", "A-B", 6) + walks)
    result = run(config, strategy="actuated")
    main = network_of(config).groups["W-A"].phases
    assert sum(phase not in main for phase, _ in phases_run(result, config)[1:]) == 2
    assert result["mean_person_delay_s"] < 60


def test_a_turn_from_a_shared_lane_holds_its_own_phase(tmp_path, run):
    config = street(tmp_path)
    config = with_demand(config, flow("W-A", "A-NA", 6) + flow("B-A", "A-W", 4))
    states = ["rrrGGgrrrGGg", "rrryygrrryyg", "rrrrrGrrrrrG", "rrrrryrrrrry"]
    states += ["GGgrrrGGgrrr", "yyyrrryyyrrr"]
    phases = "".join(f'<phase duration="{3 if "y" in s else 9}" state="{s}"/>' for s in states)
    own = f'<tlLogic id="A" type="static" programID="own">{phases}</tlLogic>'
    result = run(configure(tmp_path, RECORD_LIGHTS + own), strategy="actuated")
    assert max(seconds for phase, seconds in phases_run(result, config)[:-1] if phase == 1) > 10
    assert "no controlling detector" not in (result.folder / "sumo.log").read_text()


def test_with_open_gates_it_is_plain_sumo(tmp_path, run):
    config = configure(street(tmp_path).parent, tripinfo_output="trips.xml")
    result = run(scenario_for(config, '[perimeter]\njunctions = ["A", "B"]'), strategy="actuated")
    args = ["-c", config.name, "-a", str(result.folder / "sumo/actuated.add.xml"), "--seed", "1"]
    run_tool("sumo", args, tmp_path, "test")
    plain, ours = (
        {t.get("id"): t.get("arrival") for t in ET.parse(folder / "trips.xml").getroot()}
        for folder in (tmp_path, result.folder / "sumo/outputs")
    )
    assert len(plain) > 50
    assert plain.items() <= ours.items()


@pytest.mark.parametrize("at_stop_line", [False, True])
def test_a_gate_admits_its_quota(tmp_path, scenario, run, monkeypatch, at_stop_line):
    path, gate = scenario('gates = ["W1"]\n[demand]\ngated = 900\nungated = 100'), "W1"
    if at_stop_line:
        config = with_demand(street(tmp_path), flow("W-A", "A-B", 4) + flow("NA-A", "A-SA", 30))
        path, gate = scenario_for(config, '[perimeter]\ngates = ["W-A"]'), "W-A"

    def meter(_, state, plan):
        return type(plan)(inflow={gate: 6} if 60 <= state.time < 360 else {})

    monkeypatch.setattr(METERING["off"], "meter", meter)
    admitted = [p["admitted"][gate] for p in run(path, strategy="actuated", duration=480).plans]
    assert abs(sum(admitted[1:6]) - 30) <= 3
    assert min(admitted[6:]) > 12


@pytest.mark.parametrize("law", ["mfd", "mpc", "pi"])
def test_every_metering_law_holds_its_gates(tmp_path, run, law):
    config = with_demand(street(tmp_path), flow("W-A", "B-E", 3) + flow("NB-B", "B-E", 4))
    text = '[links."A-B"]\nsaturation_flow = 0.15\ngamma = 0.2\n[perimeter]\ngates = ["W-A"]'
    limit = {} if law == "mpc" else {"critical_accumulation": 8}
    result = run(
        scenario_for(config, text), strategy="actuated", metering=law, duration=480, **limit
    )
    assert result["gate_holding_share"] > 0.2


@pytest.mark.parametrize("settings", [{"meso": True}, {"sumo_args": ["--no-internal-links"]}])
def test_it_runs_without_lanes_inside_junctions(tmp_path, run, settings):
    config = configure(street(tmp_path).parent, RECORD_LIGHTS)
    result = run(config, strategy="actuated", **settings)
    assert len({seconds for _, seconds in phases_run(result, config)[:-1]}) > 2
    assert result["vehicles_served"] > 0.7 * result["vehicles_due"]
