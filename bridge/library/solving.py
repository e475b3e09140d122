"""`lexmpc.solve` and `lexmpc.Solver`: the MPC's plan, with no SUMO."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from lexmpc.controller import solvers
from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.planner import Planner
from lexmpc.controller.problem.snapshot_schema import from_snapshot
from lexmpc.controller.registry import checked_values
from lexmpc.controller.settings import Mpc
from lexmpc.controller.userfiles import Schema, validate


class _Agents(Schema):
    agents: dict[str, list[str]] | None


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
    """

    def __init__(
        self,
        solver: str = "admm",
        *,
        theta: float | None = None,
        agents: Mapping[str, Sequence[str]] | None = None,
        time_budget: float | None = None,
        iteration_budget: int | None = None,
    ) -> None:
        limits = {"time_budget": time_budget, "iteration_budget": iteration_budget}
        self._settings = Mpc(**checked_values({"solver": solver, **limits}))
        self._theta = None if theta is None else checked_values({"theta": theta})["theta"]
        self._agents = validate(_Agents, {"agents": agents}, "").agents
        self._for_states = Planner(self._agents)

    def solve(self, problem: State | Mapping[str, Any]) -> Plan:
        """The first step of the solution.

        For a snapshot it is what `lexmpc solve` prints. For a `State` it is ready for
        `Simulation.step`: a gate that need hold nobody back is left out of `inflow`.
        """
        if isinstance(problem, State):
            # A copy, since a planner answers the same object from memory.
            return self._for_states.prepare(self._settings, self._theta).plan(replace(problem))
        if not isinstance(problem, Mapping):
            raise InputError(f"should be a State or a snapshot's dict, not {problem!r:.60}")
        return self._for_snapshots.solve(from_snapshot(dict(problem), "snapshot"))

    @cached_property
    def _for_snapshots(self) -> solvers.Solver:
        return solvers.make_solver(
            self._settings.solver,
            theta=self._theta,
            regions=self._agents,
            time_budget=self._settings.time_budget,
            iteration_budget=self._settings.iteration_budget,
        )


def solve(
    problem: State | Mapping[str, Any],
    solver: str = "admm",
    *,
    theta: float | None = None,
    agents: Mapping[str, Sequence[str]] | None = None,
    time_budget: float | None = None,
    iteration_budget: int | None = None,
) -> Plan:
    """The plan for one cycle, from a cold start. `Solver` describes the parameters."""
    return Solver(
        solver,
        theta=theta,
        agents=agents,
        time_budget=time_budget,
        iteration_budget=iteration_budget,
    ).solve(problem)
