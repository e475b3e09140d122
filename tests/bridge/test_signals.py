"""What SUMO's lights showed and its gates let through, read back from its own outputs."""

import xml.etree.ElementTree as ET
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from cities import (
    RECORD_LIGHTS,
    configure,
    lights_shown,
    network_of,
    recording,
    scenario_for,
    spells,
    street,
)
from junctions import RandomPlan

from lexmpc import Plan, RunError


class Scripted:
    def __init__(self, answer):
        self.answer, self.states = answer, []

    def step(self, state):
        self.states.append(state)
        return self.answer(state)


def assert_safe(states, signal, step=1):
    """Only the program's greens, each for its minimum and then a whole yellow, none starved."""
    allowed = [{i for i, light in enumerate(s.state) if light in "Ggy"} for s in signal.stages]
    for state in set(states):
        assert any({i for i, light in enumerate(state) if light != "r"} <= own for own in allowed)
    for index in range(len(states[0])):
        shown = spells(state[index].upper() for state in states)
        for (light, length), (following, _) in pairwise(shown):
            assert following == {"G": "Y", "Y": "R", "R": "G"}[light]
            low, high = {"G": (5, 120), "Y": (3, 3), "R": (0, 170)}[light]
            assert low <= round(length * step, 3) <= high
        assert len(shown) > 6


def test_the_planned_greens_run(scenario, run, tmp_path):
    path, splits = scenario(), [[20, 5, 15, 8], [6, 6, 6, 30]]
    own = Scripted(lambda s: Plan(green=dict.fromkeys(s.junctions, splits[int(s.time // 60)])))
    result = run(path, own, strategy="own", duration=120, sumo_args=recording(tmp_path))
    for name, signal in network_of(path).signals.items():
        lengths = [length for split in splits for green in split for length in (green, 3)]
        expected = list(zip([stage.state for stage in signal.stages] * 2, lengths, strict=True))
        assert spells(lights_shown(result)[name]) == expected
    assert [plan["green_run"]["J1_1"] for plan in result.plans] == splits


def test_an_offset_moves_the_cycle(scenario, run, tmp_path):
    own = Scripted(lambda _: Plan(offset={"J1_2": 17}))
    shown = lights_shown(
        run(scenario(), own, strategy="own", duration=200, sumo_args=recording(tmp_path))
    )
    for name, expected in (("J1_1", [60, 120, 180]), ("J1_2", [77, 137, 197])):
        first = [state == shown[name][0] for state in shown[name]]
        assert [t for t in range(1, 200) if first[t] and not first[t - 1]] == expected


@pytest.mark.parametrize(
    ("seed", "link_green", "step"), [(1, False, 1), (2, True, 1), (3, True, 0.5)]
)
def test_any_plan_runs_safely(scenario, run, tmp_path, seed, link_green, step):
    path = scenario("[demand]\ngated = 400\nungated = 200")
    args = (*recording(tmp_path), "--step-length", str(step))
    result = run(
        path, RandomPlan(seed), strategy="own", duration=600, link_green=link_green, sumo_args=args
    )
    for name, signal in network_of(path).signals.items():
        assert_safe(lights_shown(result)[name], signal, step)
    assert (result["collisions"], result["emergency_stops"]) == (0, 0)


def test_any_plan_runs_safely_at_a_citys_perimeter(run, tmp_path):
    config = configure(street(tmp_path / "city").parent, RECORD_LIGHTS, end=600)
    path = scenario_for(config, '[perimeter]\njunctions = ["A", "B"]')
    result = run(path, RandomPlan(4), strategy="own")
    assert result["gate_holding_share"] > 0.1
    for name, signal in network_of(path).signals.items():
        assert_safe(lights_shown(result)[name], signal)


def test_a_link_can_end_before_its_phase(scenario, run, tmp_path):
    path = scenario('types = ["33"]')
    network = network_of(path)
    early, late = network.groups["W1-J1_1/l"], network.groups["J1_2-J1_1/l"]
    plan = Plan(green={"J1_1": [8, 20, 10, 10]}, outflow={early.id: 9 * 0.58})
    result = run(
        path,
        Scripted(lambda _: plan),
        strategy="own",
        duration=120,
        link_green=True,
        sumo_args=recording(tmp_path),
    )
    states = lights_shown(result)["J1_1"]
    assert [sum(s[g.indices[0]] == "G" for s in states) for g in (early, late)] == [2 * 9, 2 * 20]


def counted(run, edge, attribute):
    intervals = ET.parse(run.folder / "sumo/outputs/counts.xml").getroot()
    return np.array([int(i.find(f"edge[@id='{edge}']").get(attribute)) for i in intervals])


COUNTS = '<edgeData id="c" file="counts.xml" period="60"/>'


def test_a_gate_admits_its_quota_without_drift(scenario, run, tmp_path):
    path = scenario('types = ["23"]\ngates = ["W1", "E1"]\n[demand]\ngated = 2400\nungated = 0')
    quotas = np.array([0, 0, 12, 3.4, 20, 0.6, 0.6, 0.6, 25, 9.5, 0, 17, 8, 8.3, 14, 2])
    green = {"J1_1": [33, 5, 5, 5], "J1_2": [26, 12, 5, 5]}
    own = Scripted(
        lambda s: Plan(green=green, inflow=dict.fromkeys(s.gates, quotas[int(s.time // 60)]))
    )
    result = run(
        path, own, strategy="own", duration=60 * len(quotas), sumo_args=recording(tmp_path, COUNTS)
    )
    for gate, lanes in (("W1", 3), ("E1", 5)):
        admitted = counted(result, f"{gate}.queue", "left")
        assert np.abs(admitted - quotas).max() <= lanes
        assert np.abs(np.cumsum(admitted - quotas)).max() <= lanes
        assert [plan["admitted"][gate] for plan in result.plans] == list(admitted)
    assert (result["collisions"], result["emergency_stops"], result["gridlock"]) == (0, 0, False)

    # The queue that the strategy saw is everyone due and not admitted, inserted or not.
    trips = pd.read_csv(result.folder / "trips.csv.gz")
    due = ((trips["gate"] == "W1") & (trips["due_s"] < own.states[-1].time)).sum()
    admitted = counted(result, "W1.queue", "left")[:-1].sum()
    assert own.states[-1].gates["W1"].queue == due - admitted > 300
    assert result["mean_gate_wait_s"] > 0.8 * result["mean_delay_s"]


def test_a_signal_on_the_perimeter_meters(run, tmp_path):
    config = configure(street(tmp_path / "city").parent, COUNTS, end=600)
    path = scenario_for(config, '[perimeter]\ngates = ["W-A"]')
    result = run(path, Scripted(lambda _: Plan(inflow={"W-A": 5})), strategy="own")
    admitted = counted(result, "W-A", "left")
    assert np.abs(admitted[1:] - 5).max() <= 1
    assert abs(admitted[1:].sum() - 45) <= 1
    assert result["vehicles_waiting"] == 100 - admitted.sum()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda _: None, "returned NoneType, not a Plan"),
        (lambda _: Plan(green={"J11": [1] * 4}), "unknown id 'J11'"),
        (lambda _: Plan(green={"J1_1": [1, 2]}), "each of 4 phases"),
        (lambda _: Plan(inflow={"N1": float("nan")}), "holds nan"),
        (lambda _: 1 / 0, "ZeroDivisionError.*test_signals.py"),
    ],
)
def test_a_bad_plan_stops_the_run(scenario, run, answer, cause):
    with pytest.raises(RunError, match=cause):
        run(scenario(), Scripted(answer), strategy="own", duration=60)
