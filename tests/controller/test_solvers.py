"""All three solvers against hand-worked answers, the reference cases, and each other."""

import gzip
import json
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from roads import assert_safe, assert_same_plan, network, road, two_towns

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Limit, Plan
from lexmpc.controller.planner import as_problem
from lexmpc.controller.problem.snapshot import read_snapshots
from lexmpc.controller.solvers import SOLVERS, Solver, builder, make_solver

CASES = Path(__file__).parents[3] / "shared" / "cases"
every_solver = pytest.mark.parametrize("solver", SOLVERS)


@every_solver
def test_one_link_balances_its_count_with_the_next(solver):
    # (20 - f)^2 / 40 + f^2 / 40 - f / 4 is least at f = 12.5.
    plan = make_solver(solver).solve(network(road("a", "B", "J", 20, "x"), road("x", "J", "E", 0)))
    assert plan.status == "optimal"
    assert plan.outflow == pytest.approx({"a": 12.5, "x": 0}, abs=0.01)
    assert plan.signal_cost == pytest.approx((7.5**2 + 12.5**2) / 40 + 7.5 / 4, abs=0.01)


@every_solver
def test_a_gate_admits_all_that_fits_and_a_small_weight_admits_less(solver):
    state = network(road("gated", "G", "J", 10, "x"), road("x", "J", "E", 0), queue=100)
    plan = make_solver(solver).solve(state)
    assert (plan.inflow["G"], plan.perimeter_cost) == pytest.approx((30, 70), abs=0.01)
    # With theta = 0.1 and beta = 0: n / 20 = 0.1 at the gate, and f / 20 = n / 20 + 0.25.
    empty = network(road("gated", "G", "J", 0, "x"), road("x", "J", "E", 0), queue=100)
    plan = make_solver(solver, theta=0.1).solve(replace(empty, beta=0))
    assert (plan.inflow["G"], plan.outflow["gated"]) == pytest.approx((9, 7), abs=0.02)
    heavy = make_solver(solver, theta=50).solve(state)
    assert heavy.inflow["G"] == pytest.approx(30, abs=0.01)


@every_solver
def test_violation_comes_before_the_gate_queue(solver):
    # The side road is 60 above gamma, more than two cycles can clear. It gets all the green, so
    # the gated link cannot move and may take only 20 vehicles: gamma of its capacity.
    state = network(
        road("gated", "G", "J", 0, "x", steps=2),
        road("side", "B", "J", 160, "x", capacity=200, steps=2),
        road("x", "J", "E", 0, capacity=200, steps=2),
        queue=100,
        steps=2,
    )
    plan = make_solver(solver).solve(state)
    assert plan.status == "relaxed"
    assert plan.outflow == pytest.approx({"gated": 0, "side": 25, "x": 0}, abs=0.02)
    assert plan.inflow["G"] == pytest.approx(20, abs=0.02)
    assert plan.perimeter_cost == pytest.approx(80 + 60, abs=0.05)


@every_solver
@pytest.mark.parametrize(
    ("entry", "outflow"),
    [
        pytest.param(road("a", "B", "J", 90, "x"), 25, id="above capacity"),
        pytest.param(road("a", "B", "J", 2, "x", exogenous=-5), 0, id="more leave than are there"),
        # Any f from 2 to 10 violates by 8. (2 - f)^2 / 40 + f^2 / 40 - f / 4 is least at 3.5.
        pytest.param(road("a", "B", "J", 30, "x", exogenous=-28), 3.5, id="limits that cross"),
    ],
)
def test_impossible_counts_are_relaxed(solver, entry, outflow):
    state = network(entry, road("x", "J", "E", 0))
    plan = make_solver(solver).solve(state)
    assert plan.status == "relaxed"
    assert plan.outflow["a"] == pytest.approx(outflow, abs=0.02)


@pytest.mark.parametrize("seed", range(40))
def test_admm_finds_the_central_plan_on_random_networks(random_cycles, seed):
    states, regions = random_cycles(seed)
    theta = (None, None, 5000, 0.5)[seed % 4]
    admm = make_solver("admm", theta=theta, regions=regions if seed % 3 else None)
    central = make_solver("central", theta=theta)
    for state in states:
        plan = admm.solve(state)
        assert_same_plan(plan, central.solve(state))
        assert_safe(state, plan)


@pytest.mark.parametrize("seed", range(12))
def test_all_three_agree_on_small_random_networks(random_cycles, seed):
    (state,), regions = random_cycles(100 + seed, 1, junctions=1 + seed % 4, horizon=1 + seed % 3)
    expected = make_solver("central").solve(state)
    for solver in ("admm", "paper"):
        plan = make_solver(solver, regions=regions if seed % 2 else None).solve(state)
        assert_same_plan(plan, expected)
        assert_safe(state, plan)


@every_solver
@pytest.mark.parametrize("theta", [None, 50])
def test_a_limit_is_shared_by_the_weights_of_the_gates(solver, theta):
    # A gate that admits u costs u^2 / 200 on its two links, and w (30 - u)^2 / 200 in its queue.
    # With u1 + u2 = 24, u1 - (30 - u1) = u2 - 3 (30 - u2) gives u1 = 6.
    planner = make_solver(solver, theta=theta)
    for ceiling, expected in ((120, (6, 18)), (None, (30, 30)), (90, (0, 0)), (200, (30, 30))):
        limit = ceiling and Limit(accumulation=100, ceiling=(ceiling,), drain=(4,))
        plan = planner.solve(two_towns(limit))
        assert plan.status == "optimal"
        assert tuple(plan.inflow.values()) == pytest.approx(expected, abs=0.05)


def test_the_fallback_keeps_the_limit():
    state = two_towns(Limit(accumulation=100, ceiling=(120,), drain=(4,)))
    plan = make_solver("admm", iteration_budget=1).solve(state)
    assert (plan.status, plan.inflow) == ("fallback", pytest.approx({"G1": 12, "G2": 12}))
    assert_safe(state, plan)


@pytest.mark.parametrize("seed", range(24))
def test_agents_find_the_central_plan_under_a_limit(random_cycles, limited, seed):
    small = {"junctions": 3, "horizon": 2} if seed % 6 == 0 else {}
    states, regions = random_cycles(200 + seed, **small)
    theta = (None, None, None, 5000, 0.5)[seed % 5]
    agents = make_solver(
        "paper" if small else "admm", theta=theta, regions=regions if seed % 4 == 0 else None
    )
    central = make_solver("central", theta=theta)
    for state in (limited(state, seed) for state in states):
        plan = agents.solve(state)
        assert_same_plan(plan, central.solve(state))
        assert_safe(state, plan)


def distributed(name, regions=None, **options):
    """Also makes "newton": `admm` as it solves a hard cycle."""
    return Solver(builder(name, regions), **options)


@pytest.mark.parametrize("seed", range(20))
def test_newtons_method_finds_the_central_plan(random_cycles, limited, seed):
    states, regions = random_cycles(300 + seed)
    theta = (None, None, None, 5000, 0.5)[seed % 5]
    newton = distributed("newton", theta=theta, regions=regions if seed % 3 == 0 else None)
    central = make_solver("central", theta=theta)
    for state in (limited(state, seed) if seed % 2 else state for state in states):
        plan = newton.solve(state)
        assert plan.details["newton_steps"] == plan.iterations
        assert_same_plan(plan, central.solve(state))
        assert_safe(state, plan)


@pytest.mark.parametrize("seed", range(16))
def test_plans_are_those_of_an_independent_formulation(random_cycles, limited, textbook, seed):
    (state,), _ = random_cycles(400 + seed, 1, junctions=1 + seed % 5, horizon=1 + seed % 3)
    state = limited(state, seed) if seed % 2 else state
    expected = textbook(state)
    for solver in ("central", "admm", "newton"):
        assert_same_plan(distributed(solver).solve(state), expected)


def test_a_jam_goes_to_newtons_method_and_light_traffic_back_to_admm(jammed_grid, textbook):
    solver, jam = make_solver("admm"), jammed_grid(fill=0.9)
    first = solver.solve(jam)
    assert 0 < first.details["newton_steps"] < first.iterations
    expected = textbook(jam)
    assert expected.status == "relaxed"
    assert_same_plan(first, expected)
    light = [solver.solve(jammed_grid(fill=0.1, demand=0.1)) for _ in range(2)]
    assert light[1].details["newton_steps"] == 0
    assert_same_plan(light[1], light[0])


def test_a_jam_that_lasts_takes_fewer_steps_than_a_new_one(jammed_grid):
    used, later = distributed("newton"), jammed_grid(fill=0.95)
    used.solve(jammed_grid(fill=0.93))
    warm, cold = used.solve(later), distributed("newton").solve(later)
    assert warm.details["rounds"] < cold.details["rounds"]
    assert_same_plan(warm, make_solver("central").solve(later))


@pytest.mark.parametrize(("fill", "theta"), [(1.0, 1e7), (1.05, 1e7), (1.2, 1e6)])
def test_a_heavy_weight_does_not_stall_newtons_method_in_a_jam(jammed_grid, fill, theta):
    jam = jammed_grid(fill=fill)
    light, heavy = (distributed("newton", theta=t).solve(jam) for t in (5000, theta))
    assert heavy.iterations < 2 * light.iterations
    assert_same_plan(heavy, make_solver("central", theta=theta).solve(jam))


def test_a_budget_that_is_too_small_for_admm_goes_to_newtons_method_next(jammed_grid):
    solver, jam = make_solver("admm", iteration_budget=100), jammed_grid(fill=0.9)
    assert [solver.solve(jam).status for _ in range(2)] == ["fallback", "relaxed"]


@pytest.mark.parametrize("solver", ["central", "admm", "newton"])
@pytest.mark.parametrize(("ratio", "outflow"), [(1e-3, 0), (2e-6, 0), (2e-7, 10.5), (0, 12.5)])
def test_the_tolerance_between_stages(solver, ratio, outflow):
    # Link x is above gamma and cannot move, so each vehicle from a adds `ratio` to the violation.
    # At a million times that, (20 - f)^2 / 40 + f^2 / 40 - f / 4 + 1e6 ratio f is least there.
    state = network(
        replace(road("a", "B", "J", 20, "y"), turns={"y": 1 - ratio, "x": ratio}),
        road("x", "J", "E", 50, limit=0),
        road("y", "J", "E", 0),
    )
    plan = distributed(solver).solve(state)
    assert (plan.status, plan.outflow["a"]) == ("relaxed", pytest.approx(outflow, abs=0.05))


def test_sums_travel_while_the_agents_iterate(jammed_grid):
    solver = make_solver("admm")
    plan = [solver.solve(jammed_grid(fill=0.1, demand=0.1)) for _ in range(2)][1]
    assert plan.details["reductions"] == plan.iterations / 5
    assert plan.iterations < plan.details["rounds"] < plan.iterations + 5


def test_the_random_networks_cover_what_cities_bring(random_cycles):
    states = [state for seed in range(40) for state in random_cycles(seed)[0]]
    links = [link for state in states for link in state.links.values()]
    phases = [j.phases for state in states for j in state.junctions.values()]
    assert {len(state.junctions) for state in states} >= {1, 8}
    assert {state.horizon for state in states} == {1, 2, 3, 4, 5, 6}
    assert {bool(state.gates) for state in states} == {False, True}
    assert any(link.source == link.target for link in links)
    assert any(link.vehicles > link.capacity for link in links)
    assert any(min(link.exogenous) < 0 for link in links)
    assert any(0 in link.turns.values() for link in links)
    assert any(() in own for own in phases)
    assert any(len(own) > 2 and set.intersection(*map(set, own)) for own in phases)


@every_solver
def test_a_solver_follows_a_change_of_network(solver):
    planner = make_solver(solver)
    planner.solve(network(road("gated", "G", "J", 10, "x"), road("x", "J", "E", 0), queue=100))
    plan = planner.solve(network(road("a", "B", "J", 20, "x"), road("x", "J", "E", 0)))
    assert plan.outflow == pytest.approx({"a": 12.5, "x": 0}, abs=0.01)


@every_solver
def test_a_network_without_signals(solver):
    assert make_solver(solver).solve(network()).green == {}
    plan = make_solver(solver).solve(network(road("gated", "G", "E", 10, limit=15), queue=100))
    assert (plan.inflow["G"], plan.outflow["gated"]) == pytest.approx((30, 15), abs=0.01)


@pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases are not beside the checkout")
@pytest.mark.parametrize(
    ("solver", "name", "cycles"),
    [
        ("admm", "gating", slice(None)),
        ("admm", "oversaturated", slice(0, 60)),
        ("central", "gating", slice(2, None, 8)),
        ("paper", "oversaturated", slice(20, 21)),
    ],
)
def test_reference_cases(solver, name, cycles):
    with gzip.open(CASES / f"{name}.expected.jsonl.gz") as file:
        answers = [json.loads(line) for line in file][cycles]
    states = list(read_snapshots(CASES / f"{name}.jsonl.gz"))[cycles]
    planner, central = make_solver(solver), make_solver("central")
    for state, answer in zip(states, answers, strict=True):
        # For a relaxed cycle the file has only the status.
        known = central.solve(state) if answer["status"] == "relaxed" else Plan()
        assert_same_plan(planner.solve(state), replace(known, **answer))


@pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases are not beside the checkout")
def test_a_town_going_into_gridlock():
    """In cycle 27 some flows change the perimeter cost by less than 1e-7 per vehicle."""
    admm, central = make_solver("admm"), make_solver("central")
    for state in islice(read_snapshots(CASES / "jammed.jsonl.gz"), 24, 31):
        plan = admm.solve(state)
        assert_same_plan(plan, central.solve(state))
    assert plan.details["newton_steps"] == plan.iterations < 70


@pytest.mark.parametrize("solver", ["admm", "paper"])
@pytest.mark.parametrize("budget", [1, 7, 23])
def test_an_iteration_budget_gives_a_safe_plan_and_says_so(random_cycles, solver, budget):
    states, _ = random_cycles(0)
    planner = make_solver(solver, iteration_budget=budget)
    for state in states[:2]:
        plan = planner.solve(state)
        assert (plan.status, plan.iterations, plan.details["cut_short"]) == ("fallback", budget, 1)
        assert plan.signal_cost is None
        assert_safe(state, plan)


@pytest.mark.parametrize("solver", ["admm", "paper"])
def test_a_time_budget_is_kept(random_cycles, monkeypatch, solver):
    """On a clock that ticks once whenever it is read."""
    (state,), _ = random_cycles(0, 1)
    planner = make_solver(solver, time_budget=20)
    ticks = iter(np.arange(1e5))
    monkeypatch.setattr("time.perf_counter", lambda: float(next(ticks)))
    plan = planner.solve(state)
    assert (plan.status, plan.details["cut_short"]) == ("fallback", 1)
    assert plan.iterations > 0
    assert 10 < plan.seconds <= 20
    assert_safe(state, plan)


@every_solver
def test_a_time_budget_matters_only_when_it_runs_out(random_cycles, solver):
    (state,), _ = random_cycles(3, 1)
    assert make_solver(solver, time_budget=1e-9).solve(state).status == "fallback"
    plan = make_solver(solver, time_budget=1e4, iteration_budget=10**6).solve(state)
    assert_same_plan(plan, make_solver("central").solve(state))
    assert plan.details["cut_short"] == 0


def test_algorithm_1_keeps_its_last_iterate_but_does_not_call_it_optimal(monkeypatch):
    state = network(road("a", "B", "J", 20, "x"), road("x", "J", "E", 0))
    needed = make_solver("paper").solve(state).details["signal_iterations"]
    monkeypatch.setattr(
        "lexmpc.controller.solvers.paper.stages.MAX_ITERATIONS", (needed - 1) // 10 * 10
    )
    plan = make_solver("paper").solve(state)
    assert (plan.status, plan.details["cut_short"]) == ("fallback", 1)
    assert plan.outflow["a"] == pytest.approx(12.5, abs=0.1)


def test_the_fallback_fills_a_gated_link_only_up_to_gamma():
    state = network(road("gated", "G", "J", 12, "x"), road("x", "J", "E", 0), queue=100)
    plan = make_solver("admm", iteration_budget=1).solve(state)
    assert (plan.inflow, plan.outflow["gated"]) == ({"G": 8}, 20)


def test_the_fallback_does_not_shut_a_gate_at_a_stop_line():
    state = network(road("gated", "G", "J", 0, "x"), road("x", "J", "E", 0), queue=100)
    state = as_problem(replace(state, gates={"G": replace(state.gates["G"], at_stop_line=True)}))
    plan = make_solver("admm", iteration_budget=1).solve(state)
    assert (plan.inflow, plan.outflow["gated"]) == ({"G": 25}, 25)


def test_messages_are_counted_between_agents_only():
    state = network(
        road("a", "B", "J1", 20, "b"), road("b", "J1", "J2", 5, "x"), road("x", "J2", "E", 0)
    )
    alone = make_solver("admm", regions={"both": ["J1", "J2"]}).solve(state)
    assert (alone.details["messages"], alone.details["bytes"]) == (0, 0)
    # Per iteration each agent sends n and f^d of link b, then its flag for one consensus round.
    # One sum of one value goes up the tree and down again.
    plan = make_solver("paper").solve(state)
    assert plan.details["messages"] == 2 * 2 * plan.iterations + 2
    assert plan.details["bytes"] == 8 * (2 * 3 * plan.iterations + 2)
    # `admm`'s agents send in every round, asleep or not.
    counts = make_solver("admm").solve(state).details
    assert counts["messages"] == 2 * counts["rounds"] + 2 * counts["reductions"]


@pytest.mark.parametrize(
    "arguments",
    [{"name": "simplex"}, {"theta": 0}, {"time_budget": float("nan")}, {"iteration_budget": -1}],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments)).replace("name", "solver")):
        make_solver(**arguments)
