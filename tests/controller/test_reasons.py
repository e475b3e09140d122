"""What a plan says of itself, and what becomes of terms, on networks solved by hand."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from roads import assert_safe, network, road, two_towns

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Binding, Limit
from lexmpc.controller.problem.terms import with_terms
from lexmpc.controller.solvers import SOLVERS, make_solver

every_solver = pytest.mark.parametrize("solver", SOLVERS)
GATED = network(road("gated", "G", "J", 10, "x"), road("x", "J", "E", 0), queue=100)
CROSSING = network(
    road("a", "A", "J", 20, "x"), road("b", "B", "J", 20, "x"), road("x", "J", "E", 0)
)


def solved(solver, state, terms, **options):
    plan = make_solver(solver, **options).solve(with_terms(state, terms))
    assert_safe(state, plan)
    return plan


@every_solver
def test_the_prediction_follows_the_model(solver):
    state = network(
        road("gated", "G", "J", 10, "x", exogenous=2, steps=3),
        road("x", "J", "E", 4, steps=3),
        queue=100,
        steps=3,
    )
    plan = make_solver(solver).solve(state)
    why = plan.reasons
    admitted, crossed, left = np.cumsum([why.inflow["G"], *why.outflow.values()], axis=1)
    assert why.vehicles["gated"] == pytest.approx(10 + np.array([2, 4, 6]) + admitted - crossed)
    assert why.vehicles["x"] == pytest.approx(4 + crossed - left)
    assert why.queue["G"] == pytest.approx(100 - admitted)
    assert (why.inflow["G"][0], why.green) == (plan.inflow["G"], plan.green)
    assert json.loads(json.dumps(asdict(plan)))["reasons"]["binding"] == list(
        map(list, why.binding)
    )


@every_solver
def test_what_closed_a_gate(solver):
    def closed_by(state, terms=lambda problem: None, **options):
        *what, price = solved(solver, state, terms, **options).reasons.closed_by[
            next(iter(state.gates))
        ]
        return *what, round(price, 2)

    assert closed_by(GATED) == ("capacity", "gated", 0, "perimeter", 1)
    # One more unit of room is a quarter of a vehicle.
    quota = closed_by(GATED, lambda p: p.require(4 * p.inflow["G"] <= 20, "quota"))
    assert quota == ("quota", "G", 0, "perimeter", 0.25)
    limit = Limit(accumulation=100, ceiling=(120,), drain=(4,))
    assert closed_by(two_towns(limit)) == ("limit", "", 0, "perimeter", 1)
    assert closed_by(replace(GATED, beta=0), theta=0.1)[:4] == ("crowding", "gated", 0, "signal")
    assert not make_solver(solver).solve(two_towns(None)).reasons.closed_by


@every_solver
def test_a_cap_is_kept_even_where_gamma_must_give_for_it(solver):
    state = network(road("a", "B", "J", 30, "x"), road("x", "J", "E", 0))
    plan = solved(solver, state, lambda p: p.require(p.outflow["a"] <= 4, "cap"))
    assert (plan.status, plan.outflow["a"]) == ("relaxed", pytest.approx(4, abs=0.01))
    assert (plan.reasons.broken, plan.reasons.capped) == ({}, ["a"])
    assert Binding("cap", "a", 0, "violation", pytest.approx(1, abs=0.01)) in plan.reasons.binding


@every_solver
def test_terms_that_cannot_hold_are_named_and_overfill_nothing(solver):
    def terms(problem):
        problem.require(problem.inflow["G"] >= 80, "flood")
        problem.require(problem.outflow["gated"] <= 20, "fine")
        problem.require(0 * problem.queue["G"] >= 0.01, "absurd")

    plan = solved(solver, GATED, terms)
    assert (plan.status, plan.inflow["G"]) == ("relaxed", pytest.approx(30, abs=0.01))
    assert plan.reasons.broken == pytest.approx({"flood": 50, "absurd": 0.01}, abs=0.005)


@every_solver
def test_greens_that_a_term_names_are_those_of_the_plan(solver):
    plan = solved(solver, CROSSING, lambda p: p.require(p.green["J"][0] == 8))
    assert plan.green["J"] == pytest.approx([8, 42], abs=0.02)
    assert (plan.outflow["a"], plan.reasons.pinned) == (pytest.approx(4, abs=0.02), ["J"])


@pytest.mark.parametrize("solver", ["admm", "central"])
def test_a_first_level_outranks_the_gates(solver):
    def terms(problem):
        problem.minimise(1e-6 * problem.vehicles["gated"].sum(), before="perimeter", name="bus")

    plan = solved(solver, GATED, terms)
    # The link sends 25 and ends empty, so the gate admits 15 and not 30.
    assert (plan.inflow["G"], plan.reasons.closed_by["G"].name) == (
        pytest.approx(15, abs=0.01),
        "bus",
    )
    with pytest.raises(InputError, match=r"'bus': the solver paper cannot .* use admm or central"):
        solved("paper", GATED, terms)


def test_a_late_plan_keeps_the_terms():
    def terms(problem):
        problem.require(problem.inflow["G"] <= 3)
        problem.require(problem.vehicles["x"] <= 5)

    plan = solved("admm", GATED, terms, iteration_budget=1)
    assert (plan.status, plan.reasons.broken) == ("fallback", {})
    assert (plan.inflow["G"], plan.outflow["gated"]) == pytest.approx((3, 5), abs=0.01)
