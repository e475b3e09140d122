"""The contract: whatever a strategy answers, the lights that SUMO records keep the rules."""

import xml.etree.ElementTree as ET
from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest
from cities import RECORD_LIGHTS, configure, lights_shown, network_of, scenario_for
from junctions import AlwaysFirst, RandomChoice, RandomPlan, junction
from rules import Rules

from lexmpc.controller.registry import METERING, STRATEGIES
from lexmpc.scenarios.files.binaries import run_tool
from lexmpc.scenarios.network.transitions import changes_of, takeover

OWN = {"random plan": RandomPlan, "random choice": RandomChoice, "always first": AlwaysFirst}
SWITCHED = [name for name in STRATEGIES if name != "native"]
FOUR_PHASES = {
    "arms": 4,
    "lanes": [2, 2],
    "turning_lanes": True,
    "layout": "opposites",
    "protected": 6,
    "cyclists": False,
}
"""Each road's left turns first give way, and then have a phase of their own."""
LONGEST_RED = 120 + 60
"""Where someone waits: the guard's limit, and a round of the phases that waited longer."""


def start(run, path, strategy, **settings):
    if strategy in OWN:
        return run(path, OWN[strategy](1), strategy="own", link_green=True, **settings)
    return run(path, strategy=strategy, **settings)


def rules_of(config):
    return Rules(config.with_name("city.net.xml"), "C")


def longest_stand(result):
    """The longest that anyone stood at a red light of C, from SUMO's record of the stop lines."""
    zones = ET.parse(result.folder / "sumo/outputs/stop-lines.xml").getroot()
    return max(float(zone.get("maxHaltingDuration")) for zone in zones)


@pytest.fixture(scope="module")
def crossroads(tmp_path_factory):
    config = junction(tmp_path_factory.mktemp("city"), 1, 480, **FOUR_PHASES, walkers=True)
    zones = "".join(
        f'<laneAreaDetector id="{a}{i}" lane="in{a}_{i}" pos="-8" endPos="-0.1" period="480" '
        'file="stop-lines.xml"/>'
        for a in range(4)
        for i in (1, 2)
    )
    return configure(config.parent, RECORD_LIGHTS + zones, end=480)


@pytest.mark.parametrize("gated", [False, True], ids=["open", "gated"])
@pytest.mark.parametrize("strategy", [*SWITCHED, *OWN])
def test_every_strategy_keeps_the_rules(crossroads, run, monkeypatch, strategy, gated):
    path, settings = crossroads, {}
    if gated:  # Two gates face each other, and the third faces an approach that has none.
        path = scenario_for(crossroads, '[perimeter]\ngates = ["in0", "in1", "in2"]')
        settings, quotas = {"metering": "off"}, RandomPlan(2)
        monkeypatch.setattr(
            METERING["off"],
            "meter",
            lambda _, state, plan: replace(plan, inflow=quotas.step(state).inflow),
        )
    result = start(run, path, strategy, **settings)
    assert rules_of(crossroads).broken(lights_shown(result)["C"]) == []
    assert (result["gate_holding_share"] > 0.1) == gated
    assert 10 < longest_stand(result) <= LONGEST_RED + gated * result["cycle_s"]


def test_the_rules_catch_what_they_should(crossroads):
    rules, signal = rules_of(crossroads), network_of(crossroads).signals["C"]
    first, _, across, _ = (stage.state for stage in signal.greens)
    turn, oncoming = next((i, j) for i, j in rules.oncoming if first[i] + first[j] == "gG")
    yellow = first.replace("G", "y").replace("g", "y")
    for states, rule in [
        ([first] * 9 + [across] * 9, "no yellow"),
        ([first] * 9 + [yellow] * 2 + [across] * 9, "yellow for 2 s"),
        ([first] * 2 + [yellow] * 3 + [across] * 9, "green for 2 s"),
        ([first] * 9 + [yellow] * 3 + [across] * 9, "starts 3 s after"),  # The walkers.
        ([first, f"{first[:turn]}y{first[turn + 1 :]}"], f"yellow trap {turn, oncoming}"),
        ([first.replace("g", "G")], "conflict"),
    ]:
        assert any(rule in line for line in rules.broken(states)), rule


def seconds(change):
    return [state for state, length in change for _ in range(round(length))]


@pytest.mark.parametrize("seed", range(1, 13))
def test_every_change_of_phase_keeps_the_rules(tmp_path, seed):
    config = junction(tmp_path, seed)
    rules, signal = rules_of(config), network_of(config).signals["C"]
    greens = [[stage.state] * round(stage.minimum) for stage in signal.greens]
    changes = changes_of(signal)
    longest = max(len(seconds(changes[p, (p + 1) % len(greens)])) for p in range(len(greens)))
    for a, b in permutations(range(len(greens)), 2):
        change = seconds(changes[a, b])
        assert len(change) <= longest
        for c in set(range(len(greens))) - {b}:
            onward = seconds(changes[b, c])
            assert rules.broken(greens[a] + change + greens[b] + onward + greens[c]) == []
    round_ = [stage.state for stage in signal.stages for _ in range(round(stage.minimum))]
    for cut, stage in enumerate(round_):
        if cut == len(round_) - 1 or stage != round_[cut + 1]:
            states = round_ + round_[: cut + 1] + seconds(takeover(signal, stage)) + greens[0]
            assert rules.broken(states) == []


def collisions(result, rules):
    """For each between vehicles, whether the lights are there to keep the two apart."""
    records = ET.parse(result.folder / "sumo/outputs/collisions.xml").getroot()
    pairs = [(record.get("collider"), record.get("victim")) for record in records]
    return [
        rules.keeps_apart(*((f"in{name[1]}", f"out{name[2]}") for name in pair))
        for pair in pairs
        if not any(name.startswith("p") for name in pair)
    ]


def test_no_strategy_is_less_safe_than_the_junctions_own_program(tmp_path, run):
    """SUMO's drivers also collide when they give way within a green. That is a matter of chance."""
    total, preventable = Counter(), Counter()
    for seed in range(4, 10):
        config = junction(tmp_path / f"city{seed}", seed, end=240)
        rules = rules_of(config)
        for strategy in ("native", *SWITCHED, "random plan", "random choice"):
            result = start(run, config, strategy)
            assert rules.broken(lights_shown(result)["C"]) == [], (seed, strategy)
            total[strategy] += result["collisions"]
            preventable[strategy] += sum(collisions(result, rules))
    assert max(preventable.values()) == preventable["native"], preventable
    assert max(total.values()) <= total["native"] + 1, total


@pytest.mark.parametrize("strategy", ["fixed", "actuated", "random choice"])
@pytest.mark.parametrize("time", [52, 72])
def test_a_run_from_a_saved_state_starts_safely(tmp_path, run, strategy, time):
    config = junction(tmp_path, 1, **FOUR_PHASES, walkers=True)
    save = f"-c {config.name} --end {time + 1} --save-state.times {time} --save-state.files s.xml"
    run_tool("sumo", save.split(), tmp_path, "test")
    before = [e.get("state") for e in ET.parse(tmp_path / "lights.xml").getroot()][:time]
    configure(tmp_path, RECORD_LIGHTS, load_state="s.xml", begin=time, end=time + 90)
    states = lights_shown(start(run, config, strategy))["C"]
    assert rules_of(config).broken(before + states) == []
    phases = {stage.state for stage in network_of(config).signals["C"].greens}
    assert len(phases & set(states)) > 1
