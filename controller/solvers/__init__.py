"""Solvers for the paper's MPC problem. docs/internals/solvers.md describes them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Protocol

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Gate, Junction, Link, Plan, State
from lexmpc.controller.problem.partition import Regions, check_regions
from lexmpc.controller.solvers.messaging.ranks import current_crew

# The rest is imported where it is used, so that no command waits for libraries that it can spare.
if TYPE_CHECKING:
    from lexmpc.controller.problem.structure import Structure
    from lexmpc.controller.settings import Mpc
    from lexmpc.controller.solvers.base import Method, Solver
    from lexmpc.controller.solvers.messaging.mpi_crew import Crew

__all__ = ["SOLVERS", "Planning", "Solver", "make_solver", "solver_for"]

SOLVERS = ("admm", "paper", "central")


class Planning(Protocol):
    def solve(self, state: State) -> Plan: ...


def solver_for(
    settings: Mpc, theta: float | None = None, regions: Regions | None = None, seed: int = 0
) -> Planning:
    """The solver that a law's settings ask for. `seed` decides which messages are lost."""
    has_agents = settings.solver != "central"

    def make(regions: Regions | None) -> Solver:
        return make_solver(
            settings.solver,
            theta=theta,
            regions=regions,
            time_budget=settings.time_budget,
            iteration_budget=settings.iteration_budget,
            message_delay=settings.message_delay * has_agents,
            message_loss=settings.message_loss * has_agents,
            seed=seed,
        )

    if not (settings.agent_down and has_agents):
        return make(regions)
    from lexmpc.controller.solvers.outages import WithOutages, read_outages

    return WithOutages(make, regions, read_outages(settings.agent_down))


def __getattr__(name: str) -> type[Solver]:
    if name != "Solver":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from lexmpc.controller.solvers.base import Solver

    return Solver


def make_solver(
    name: str = "admm",
    *,
    theta: float | None = None,
    regions: Regions | None = None,
    time_budget: float | None = None,
    iteration_budget: int | None = None,
    message_delay: float = 0.0,
    message_loss: float = 0.0,
    seed: int = 0,
) -> Solver:
    """A solver whose `solve(state)` returns a `Plan`. Reuse it over consecutive cycles.

    Its code is loaded and compiled now, so that this is no part of a cycle's time.

    Parameters
    ----------
    name
        "admm" (distributed and tuned), "paper" (Algorithm 1 as published) or "central".
    theta
        Minimise theta Phi(PC) + Phi(TSC) at once. By default Phi(PC) comes strictly first.
    regions
        The junctions of each agent. By default every junction is an agent.
    time_budget, iteration_budget
        Seconds and iterations per cycle, after which the plan is a safe fallback.
    message_delay, message_loss, seed
        Simulate the agents' network.
    """
    if name not in SOLVERS:
        raise InputError(f"solver: {name!r} is none of {', '.join(SOLVERS)}")
    limits = {"theta": theta, "time_budget": time_budget, "iteration_budget": iteration_budget}
    for key, value in limits.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{key}: must be a positive number, not {value}")

    from lexmpc.controller.solvers.base import Solver

    check = None
    if name == "paper":
        from lexmpc.controller.solvers.paper import stages

        check = stages.check_terms_fit
    rehearse(name)
    return Solver(
        builder(name, regions),
        theta=theta,
        time_budget=time_budget,
        iteration_budget=iteration_budget,
        check=check,
        delay=message_delay,
        loss=message_loss,
        seed=seed,
    )


def builder(name: str, regions: Regions | None = None) -> Callable[[State, Structure], Method]:
    """Sets up `central`, or the `team` called `name`, for a structure."""

    def build(state: State, structure: Structure) -> Method:
        if name == "central":
            from lexmpc.controller.solvers.central import Central

            if regions is not None:
                check_regions(state.junctions, regions)
            return Central(state, structure)
        if crew := current_crew():
            return crew.spread(name, state, structure, regions)
        from lexmpc.controller.solvers.teams import team, whole_site

        return team(name, whole_site(state, structure, regions))

    return build


def rehearse(name: str) -> None:
    """Load and compile all of a solver's code, on every rank, by solving a small problem."""
    _rehearse(name, current_crew())


@cache
def _rehearse(name: str, crew: Crew | None) -> None:
    from lexmpc.controller.solvers.base import Solver

    names = [str(i) for i in range(max(2, crew.size if crew else 0))]
    links = {
        source: Link(
            id=source,
            source=source,
            target=target,
            capacity=50,
            gamma=0.5,
            vehicles=20,
            exogenous=(0, 0),
            saturation_flow=None if target == "out" else 0.5,
            turns={} if target == "out" else {target: 1},
            exit_limit=(20, 20) if target == "out" else None,
        )
        for source, target in zip(["in", *names], [*names, "out"], strict=True)
    }
    junctions = {
        link.target: Junction(id=link.target, lost_time=4, phases=((z,),), min_green=(0,))
        for z, link in links.items()
        if link.turns
    }
    gates = {"in": Gate(id="in", queue=50, demand=(30, 30), links={"in": 1})}
    state = State(
        cycle=60, horizon=2, alpha=0.25, beta=0.01, junctions=junctions, links=links, gates=gates
    )
    for method in ("admm", "newton") if name == "admm" else (name,):
        Solver(builder(method)).solve(state)
