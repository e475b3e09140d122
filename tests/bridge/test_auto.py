"""`--metering auto`: gates and places that nobody drew."""

import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from cities import scenario_for, street

import lexmpc
from lexmpc.bridge.cli.main import main
from lexmpc.controller.interface import Gate, Junction, Link, Row, State, Term, Variable
from lexmpc.controller.law import Context
from lexmpc.controller.metering.auto import Automatic, gates_govern
from lexmpc.controller.metering.auto.entries import at_the_gates
from lexmpc.controller.metering.auto.limits import LocalLimits
from lexmpc.controller.metering.auto.spread import presence
from lexmpc.controller.planner import Planner
from lexmpc.controller.problem.snapshot import read_snapshots
from lexmpc.controller.regions import Leg, Protection
from lexmpc.controller.solvers import make_solver
from lexmpc.scenarios.build import build
from lexmpc.scenarios.files.load import load_scenario


def found(path):
    return build(load_scenario(str(path)), path.parent, find_gates=True).network


def test_the_roads_into_a_city_are_its_gates(tmp_path):
    network = found(street(tmp_path))
    assert set(network.gates) == {"W-A", "NA-A", "SA-A", "E-B", "NB-B", "SB-B"}
    assert (network.protection.standing_room, network.protection.on_rings) == ({}, frozenset())


def test_a_road_that_the_citys_own_traffic_needs_has_only_so_much_room(tmp_path):
    edges = '<edge id="NB-NA" from="NB" to="NA"/><edge id="X-NA" from="X" to="NA" priority="9"/>'
    edges += '<edge id="NA-W" from="NA" to="W"/>'
    network = found(street(tmp_path, nodes='<node id="X" x="0" y="400"/>', edges=edges))
    room = network.roads.edges["NA-A"].length / 7.5
    assert network.protection.standing_room["NA-A"] == pytest.approx(room)
    assert "A-B" in network.protection.on_rings


def town(folder, keys=""):
    path = folder / "town.toml"
    path.write_text(f"[downtown]\nrows = 2\ncolumns = 2\n{keys}")
    return path


def test_a_block_has_a_ring_in_each_direction_with_room_for_one_lane(tmp_path):
    network = found(town(tmp_path))
    rings = {tuple(leg.link for leg in ring): ring for ring in network.protection.rings()}
    clockwise = ("J1_1-J1_2", "J1_2-J2_2", "J2_2-J2_1", "J2_1-J1_1")
    against = ("J1_1-J2_1", "J2_1-J2_2", "J2_2-J1_2", "J1_2-J1_1")
    assert rings.keys() == {
        tuple(f"{street}.bay/rs" for street in clockwise),
        tuple(f"{street}.bay/l" for street in against),
    }
    for leg in (leg for ring in rings.values() for leg in ring):
        metres = sum(network.roads.edges[e].length for e in network.groups[leg.link].chain)
        assert leg.room == pytest.approx(metres / 7.5)


def test_a_one_way_street_leaves_one_ring(tmp_path):
    (ring,) = found(town(tmp_path, 'one_way = ["W1"]')).protection.rings()
    assert ring[0].link.startswith("J1_1-J1_2")


def test_inspect_shows_what_is_found(tmp_path, capsys):
    edges = '<edge id="NB-NA" from="NB" to="NA"/><edge id="X-NA" from="X" to="NA" priority="9"/>'
    edges += '<edge id="NA-W" from="NA" to="W"/>'
    config = str(street(tmp_path, nodes='<node id="X" x="0" y="400"/>', edges=edges))
    assert main(["inspect", config, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["gates"] == {}
    assert main(["inspect", config, "--metering", "auto", "--out", str(tmp_path)]) == 0
    assert re.search(r"NA-A at signal A, where \d+ vehicles can wait", capsys.readouterr().out)


def test_drawn_gates_are_kept(tmp_path):
    path = scenario_for(street(tmp_path), '[perimeter]\ngates = ["W-A"]')
    assert list(found(path).gates) == ["W-A"]


def test_gates_that_stay_open_change_nothing(tmp_path):
    config = street(tmp_path, edges='<edge id="NB-NA" from="NB" to="NA"/>')
    off, auto = (
        lexmpc.run(config, "adaptive", metering=law, out=tmp_path / law) for law in ("off", "auto")
    )
    assert auto.trips.arrival_s.equals(off.trips.arrival_s)


FROM_A, FROM_C = ([f"{junction}{i}" for i in range(4)] for junction in "AC")


def two_quarters(vehicles=0.0, passed=20.0):
    """Gate `near` feeds the four streets from A, and gate `far` those from C. Then all leave."""

    def link(name, source, target, onward=(), count=0.0):
        turns = {following: 1 / len(onward) for following in onward}
        counted = {"vehicles": count, "mean_vehicles": count, "exogenous": (0.0,) * 4}
        return Link(
            id=name, source=source, target=target, capacity=100, gamma=1, turns=turns, **counted
        )

    links = [link("near", "in", "A", FROM_A), link("far", "in", "C", FROM_C)]
    for z in FROM_A + FROM_C:
        links.append(link(z, z[0], f"end {z}", [f"out {z}"], vehicles / 4 * (z in FROM_A)))
        links.append(link(f"out {z}", f"end {z}", "out"))
    junctions = {x.target for x in links if x.turns}
    return State(
        cycle=60,
        horizon=4,
        alpha=0,
        beta=0,
        junctions={j: Junction(id=j, lost_time=0, phases=(), min_green=()) for j in junctions},
        links={x.id: x for x in links},
        gates={
            g: Gate(id=g, queue=50, demand=(20.0,) * 4, links={g: 1.0}, at_stop_line=True)
            for g in ("near", "far")
        },
        departed={"near": 20, "far": 20}
        | dict.fromkeys(FROM_A, passed / 4)
        | dict.fromkeys(FROM_C, 5),
    )


def limits_with(**protection):
    empty = two_quarters()
    return LocalLimits(
        Context(
            empty=empty,
            program_greens={},
            travel_time=dict.fromkeys(empty.links, 20.0),
            storage=dict.fromkeys(empty.links, 25.0),
            protected=frozenset(),
            declared_peak=None,
            planner=Planner(),
            protection=Protection(**protection),
        )
    )


@pytest.fixture
def limits():
    return limits_with(on_rings=frozenset(FROM_A + FROM_C))


@pytest.mark.parametrize(("going_on", "is_limited"), [(0.9, True), (0.1, False)])
def test_a_ring_counts_only_those_who_go_on_round_it(going_on, is_limited):
    """Twenty vehicles leave the streets four fifths empty, but could fill a lane of each."""
    limits = limits_with(rings=lambda: (tuple(Leg(z, (f"out {z}",), 7.5) for z in FROM_A),))
    state = two_quarters(20)
    links = dict(state.links)
    for z in FROM_A:
        links[z] = replace(links[z], turns={f"out {z}": going_on, "out C0": 1 - going_on})
    for _ in range(3):
        terms = limits.terms(replace(state, links=links), state.gates)
    assert limits.places.vehicles == pytest.approx([20 * going_on])
    assert len(terms) == is_limited


def test_the_whole_has_no_limit_if_most_traffic_passes_no_gate():
    state = two_quarters()
    assert gates_govern(state, FROM_A, held=())
    joining = replace(state.links["A0"], exogenous=(100.0,) * 4)
    state = replace(state, links={**state.links, "A0": joining})
    assert not gates_govern(state, FROM_A, held=())
    assert gates_govern(state, FROM_A, held={"near"})


def test_one_full_street_holds_no_gate():
    limits = limits_with(on_rings=frozenset({"A0"}))
    for _ in range(30):
        terms = limits.terms(two_quarters(100), {"near"})
    assert limits.places.vehicles.tolist() == [25, 25] and terms == []


def test_a_steady_place_under_its_limit_holds_no_gate_that_once_passed_more(limits):
    limits.terms(replace(two_quarters(), departed={"near": 60}), {"near"})
    for _ in range(10):
        terms = limits.terms(two_quarters(28), {"near"})
    assert terms == []
    assert limits.terms(two_quarters(28), {"near"}, held={"near"})


def test_the_vehicles_of_a_steady_gate_add_up_to_littles_law():
    state = replace(two_quarters(), horizon=20)
    shares = presence(state, dict.fromkeys(state.links, 20.0), {"A0": 45.0})
    on = dict(zip(state.links, shares.sum(axis=0), strict=True))
    assert on["A0"] == pytest.approx([45 / 60 / 4, 0], abs=1e-6)


def test_only_the_gates_that_feed_a_full_place_and_can_hold_are_limited(limits):
    for _ in range(3):
        terms = limits.terms(two_quarters(45), {"near", "far"})
    assert [term.name for term in terms] == ["limit of A"]
    assert {v.id for term in terms for row in term.rows for v in row.factors} == {"near"}
    assert limits.terms(two_quarters(45), {"far"}) == []


def test_a_limit_rises_over_a_harmless_queue_and_falls_with_production(limits):
    def after(cycles, state):
        for _ in range(cycles):
            terms = limits.terms(state, state.gates)
        return limits.places.limit[0], terms

    first, _ = after(3, two_quarters(10))
    risen, _ = after(12, two_quarters(44))
    fallen, holding = after(4, two_quarters(44, passed=10))
    _, given_up = after(8, two_quarters(90, passed=0))
    assert fallen < 44 < risen and first < risen
    assert holding and not given_up


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    out = tmp_path_factory.mktemp("auto") / "run"
    settings = {"metering": "auto", "seed": 101, "snapshots": True}
    return lexmpc.run("two-centres", "adaptive", out=out, **settings), out


def test_a_town_with_two_centres_is_saved_with_no_perimeter_drawn(saved, tmp_path):
    left_alone = lexmpc.run(
        "two-centres", "adaptive", metering="off", seed=101, duration=1800, out=tmp_path
    )
    assert left_alone.summary["gridlock"]
    summary = saved[0].summary
    assert summary["vehicles_served"] == summary["vehicles_due"]
    assert (summary["fallback_cycles"], summary["intergreen_violations"]) == (0, 0)


def test_it_is_saved_when_drivers_reroute(tmp_path):
    rerouting = ["--device.rerouting.probability", "1", "--device.rerouting.period", "60"]
    settings = {"metering": "auto", "demand_scale": 0.55, "sumo_args": rerouting}
    run = lexmpc.run("two-centres", "adaptive", out=tmp_path, **settings)
    assert run.summary["gate_holding_share"] > 0
    assert run.summary["vehicles_served"] == run.summary["vehicles_due"]


def test_the_limits_are_in_the_snapshots_and_admm_solves_them_exactly(saved):
    limited = [s for s in read_snapshots(saved[1] / "snapshots.jsonl.gz") if len(s.terms) > 1]
    assert len(limited) > 5
    for state in limited[:: len(limited) // 4]:
        ours, central = (make_solver(name).solve(state).inflow for name in ("admm", "central"))
        assert np.abs([ours[g] - central[g] for g in state.gates]).max() < 0.1


def test_the_snapshots_are_the_gates_own_problem_and_give_the_runs_quotas(saved):
    plans = map(json.loads, (saved[1] / "plans.jsonl").read_text().splitlines())
    states = read_snapshots(saved[1] / "snapshots.jsonl.gz")
    held = [(s, plan["inflow"]) for s, plan in zip(states, plans, strict=True) if plan["inflow"]]
    assert len(held) > 5
    for state, quotas in held[::5]:
        gated = {z for gate in state.gates.values() for z in gate.links}
        assert {z for z, link in state.links.items() if link.turns} == gated
        solved = make_solver("central").solve(state)
        for name, quota in quotas.items():
            crossing = sum(solved.outflow[z] for z in state.gates[name].links)
            assert quota == pytest.approx(min(solved.inflow[name], crossing), abs=0.1)


def test_a_term_on_an_inner_street_keeps_the_whole_problem():
    state = two_quarters()
    assert at_the_gates(state).junctions.keys() == {"A", "C"}
    term = Term(name="quiet", kind="at_most", rows=(Row({Variable("outflow", "A0", 0): 1}, -5),))
    assert at_the_gates(replace(state, terms=(term,))).links == state.links


def test_what_it_found_can_be_run_as_regions(saved, tmp_path):
    text = (saved[1] / "regions.toml").read_text()
    path = tmp_path / "drawn.toml"
    path.write_text((saved[1] / "sumo/scenario.toml").read_text() + "\n" + text)
    lexmpc.run(path, "fixed", metering="pi", duration=60, out=tmp_path / "run")
    details = json.loads((tmp_path / "run/plans.jsonl").read_text())["details"]
    for region in tomllib.loads(text)["regions"]:
        assert details[f"limit of {region['name']}"] == region["critical_accumulation"]


@pytest.mark.parametrize(("block_length", "is_wary"), [(130, True), (400, False)])
def test_only_a_town_with_short_blocks_starts_with_tight_limits(tmp_path, block_length, is_wary):
    """Its streets come round to themselves either way, but only the first within a kilometre."""
    limits = {}

    class Limits(Automatic):
        def meter(self, state, plan):
            places = self.local.places
            room = [sum(leg.room for leg in place.legs) for place in places.all]
            limits.update(zip([x.name for x in places.all], places.limit / room, strict=True))
            return plan

    path = town(tmp_path, f"block_length = {block_length}\n")
    path.write_text(path.read_text().replace("rows = 2\ncolumns = 2", "rows = 3\ncolumns = 3"))
    lexmpc.run(path, "adaptive", metering=Limits, duration=10, out=tmp_path / "run")
    assert limits["J2_2"] == pytest.approx(0.35 if is_wary else 0.5)
