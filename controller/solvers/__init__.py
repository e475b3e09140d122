"""Solvers for the paper's MPC problem. docs/solvers.md describes them."""

from __future__ import annotations

from lexmpc.controller.errors import InputError
from lexmpc.controller.model import State
from lexmpc.controller.partition import Regions, partition
from lexmpc.controller.solvers.base import Method, Solver
from lexmpc.controller.solvers.network import Network, read

__all__ = ["SOLVERS", "Solver", "make_solver"]

SOLVERS = ("admm", "paper", "central")


def make_solver(
    name: str,
    *,
    theta: float | None = None,
    regions: Regions | None = None,
    time_budget: float | None = None,
    iteration_budget: int | None = None,
) -> Solver:
    """A solver to be reused over consecutive cycles."""
    if name not in SOLVERS:
        raise InputError(f"solver: {name!r} is none of {', '.join(SOLVERS)}")
    from lexmpc.controller.solvers.central import Central
    from lexmpc.controller.solvers.teams import team, whole_site

    def build(state: State, network: Network) -> Method:
        if name == "central":
            partition(state, regions)
            return Central(state, network, theta)
        return team(name, whole_site(state, network, regions), read(state), theta)

    return Solver(build, time_budget, iteration_budget)
