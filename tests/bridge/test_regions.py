"""Several regions drawn by hand, and gates over a city's own programs."""

import pytest
from cities import RECORD_LIGHTS, configure, lights_shown, network_of, program, scenario_for, street

import lexmpc
from lexmpc import InputError

TWO = """
[[regions]]
name = "west"
junctions = ["A"]
critical_accumulation = 2

[[regions]]
name = "east"
junctions = ["B"]
critical_accumulation = 500
"""
WEST = {"W-A", "NA-A", "SA-A", "B-A"}


@pytest.fixture
def city(tmp_path):
    return street(tmp_path / "city")


def test_each_region_has_its_own_gates_and_links(city):
    network = network_of(scenario_for(city, TWO))
    west, east = network.protection.regions
    assert (set(west.gates), set(east.gates)) == (WEST, {"E-B", "NB-B", "SB-B", "A-B"})
    assert "A-W" in west.links and "B-E" in east.links
    assert not set(west.links) & set(east.links)


def test_a_region_of_gates_alone_reaches_to_the_next_gates(city):
    text = "[[regions]]\nname = 1\ngates = ['W-A']\n[[regions]]\nname = 2\ngates = ['A-B']"
    first, second = network_of(scenario_for(city, text)).protection.regions
    assert (first.junctions, second.junctions) == (("A",), ("A", "B"))


@pytest.mark.parametrize("law", ["pi", "mfd"])
def test_only_the_full_regions_gates_hold(city, run, law):
    result = run(scenario_for(city, TWO), strategy="gap-out", metering=law)
    holding = {gate for plan in result.plans for gate in plan["holding"]}
    assert "W-A" in holding and holding <= WEST
    details = result.plans[-1]["details"]
    assert (details["limit of west"], details["limit of east"]) == (2, 500)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TWO.replace("east", "west"), "two regions are named 'west'"),
        (TWO.replace('"B"', '"C"'), "regions.east.junctions: the network has no junction 'C'"),
        (TWO + "[perimeter]\ngates = ['W-A']", "either"),
        ("[[regions]]\ngates = ['W-A']", "name"),
    ],
)
def test_regions_that_cannot_work(city, text, cause):
    with pytest.raises(InputError, match=cause):
        network_of(scenario_for(city, text))


class Quota(lexmpc.MeteringLaw):
    def meter(self, state, plan):
        return lexmpc.Plan(inflow={"W-A": 4} if 120 <= state.time < 420 else {})


@pytest.mark.parametrize("kind", ["static", "actuated"])
def test_over_a_citys_own_programs_only_the_gates_greens_change(city, run, kind):
    phases = ["24 GGgrrrGGgrrr", "3 yyyrrryyyrrr", "30 rrrGGgrrrGGg", "3 rrryyyrrryyy"]
    configure(city.parent, program("A", *phases, kind=kind) + RECORD_LIGHTS, end=600)
    path = scenario_for(city, '[perimeter]\ngates = ["W-A"]')
    plain, gated = (run(path, strategy="native", metering=law) for law in ("off", Quota))
    assert abs(sum(plan["admitted"]["W-A"] for plan in gated.plans[2:7]) - 20) <= 2
    assert gated["intergreen_violations"] == 0
    own, shown = lights_shown(plain), lights_shown(gated)
    assert shown["B"] == own["B"]
    assert (shown["A"][:120], shown["A"][500:]) == (own["A"][:120], own["A"][500:])
    # While the gate is closed, the other lights follow the program a second late.
    for now in range(120, 500):
        assert shown["A"][now][:9] in (own["A"][now][:9], own["A"][now - 1][:9])


def test_a_gate_does_not_stall_a_program_that_has_no_yellows(city, run):
    configure(city.parent, program("A", "30 GGgrrrGGgrrr", "30 rrrGGgrrrGGg"), end=420)
    path = scenario_for(city, '[perimeter]\ngates = ["W-A"]')
    result = run(path, strategy="native", metering=Quota)
    assert all(plan["departed"].get("NA-A") for plan in result.plans[2:])
    assert abs(sum(plan["admitted"]["W-A"] for plan in result.plans[2:]) - 20) <= 3
