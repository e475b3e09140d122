"""`lexmpc.solve` and `lexmpc.Solver`: the MPC's plan, with no SUMO."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.planner import Planner
from lexmpc.controller.problem.checks import check_state
from lexmpc.controller.problem.partition import check_regions
from lexmpc.controller.problem.snapshot_schema import from_snapshot
from lexmpc.controller.problem.terms import PERIMETER, Problem, with_terms
from lexmpc.controller.settings import Mpc, option
from lexmpc.controller.solvers import Planning, solver_for
from lexmpc.controller.usercode import load_function
from lexmpc.controller.userfiles import validate

Terms = str | Callable[[Problem], object]


class _Options(Mpc):
    theta: float | None = option(None, "The weight of the gate queues.", gt=0, le=1e7)
    agents: dict[str, list[str]] | None = None


class Solving:
    """Checked options and the solvers that they ask for. `warn` hears of those without effect."""

    def __init__(self, options: Mapping[str, Any], warn: Callable[[str], None]) -> None:
        self._options = checked = validate(_Options, options, "")
        self._terms = None if checked.terms is None else load_function(checked.terms, "terms")
        self._warn, self._doubts_theta = warn, checked.theta is not None
        unused = checked.without_effect()
        if checked.solver == "central":
            unused["agents"] = "central has no agents"
        for key, reason in unused.items():
            if getattr(checked, key):
                warn(f"{key} has no effect: {reason}.")
        self._planner = Planner(checked.agents)

    def snapshot_plan(self, state: State) -> Plan:
        """For a state that is the problem as it stands."""
        state = self._posed(state)
        return self._solver.solve(state)

    def street_plan(self, state: State) -> Plan:
        """For a state as a run measures it."""
        check_state(state)
        state = replace(self._posed(state))  # A planner answers the same object from memory.
        return self._planner.prepare(self._options, self._options.theta).plan(state)

    def _posed(self, state: State) -> State:
        if self._options.agents is not None:
            check_regions(state.junctions, self._options.agents, "agents")
        state = with_terms(state, self._terms) if self._terms else state
        if (
            self._doubts_theta
            and not state.gates
            and all(t.level != PERIMETER for t in state.terms)
        ):
            self._warn("theta has no effect: the network has no gates.")
        self._doubts_theta = False
        return state

    @cached_property
    def _solver(self) -> Planning:
        return solver_for(self._options, self._options.theta, self._options.agents)


class Solver:
    """Plans consecutive cycles, each from the solution of the one before.

    Parameters
    ----------
    solver
        "admm", "paper" or "central".
    theta
        Solve the weighted problem, with this weight on the gate queues.
    agents
        The junctions of each agent. By default every junction is an agent.
    time_budget, iteration_budget
        Seconds and iterations for each plan, after which it is a safe fallback.
    terms
        A function, or `FILE.py:function`, that adds constraints and costs to a `Problem`.
    message_delay, message_loss
        Simulate the agents' network: the seconds that a message takes, and the share that is lost.
    """

    def __init__(
        self,
        solver: str = "admm",
        *,
        theta: float | None = None,
        agents: Mapping[str, Sequence[str]] | None = None,
        time_budget: float | None = None,
        iteration_budget: int | None = None,
        terms: Terms | None = None,
        message_delay: float = 0.0,
        message_loss: float = 0.0,
    ) -> None:
        options = {"solver": solver, "theta": theta, "agents": agents, "terms": terms}
        budgets = {"time_budget": time_budget, "iteration_budget": iteration_budget}
        lines = {"message_delay": message_delay, "message_loss": message_loss}
        self._solving = Solving({**options, **budgets, **lines}, _warn)

    def solve(self, problem: State | Mapping[str, Any]) -> Plan:
        """The first step of the solution. A term that cannot hold gets a warning.

        For a snapshot it is what `lexmpc solve` prints. For a `State` it is ready for
        `Simulation.step`: a gate that need hold nobody back is left out of `inflow`.
        """
        if isinstance(problem, State):
            plan = self._solving.street_plan(problem)
        elif isinstance(problem, Mapping):
            plan = self._solving.snapshot_plan(from_snapshot(dict(problem), "snapshot"))
        else:
            raise InputError(f"should be a State or a snapshot's dict, not {problem!r:.60}")
        for name in plan.reasons.broken if plan.reasons else ():
            _warn(cannot_hold(name))
        return plan


def solve(
    problem: State | Mapping[str, Any],
    solver: str = "admm",
    *,
    theta: float | None = None,
    agents: Mapping[str, Sequence[str]] | None = None,
    time_budget: float | None = None,
    iteration_budget: int | None = None,
    terms: Terms | None = None,
    message_delay: float = 0.0,
    message_loss: float = 0.0,
) -> Plan:
    """The plan for one cycle, from a cold start. `Solver` describes the parameters."""
    return Solver(
        solver,
        theta=theta,
        agents=agents,
        time_budget=time_budget,
        iteration_budget=iteration_budget,
        terms=terms,
        message_delay=message_delay,
        message_loss=message_loss,
    ).solve(problem)


def cannot_hold(name: str) -> str:
    return f"the term {name!r} cannot hold; the plan comes as near to it as is safe."


def _warn(text: str) -> None:
    """At the line of the caller's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename == __file__:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, RuntimeWarning, stacklevel=level)
