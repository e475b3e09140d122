"""Timing one solve. All times are CPU time, which other programs on the machine disturb least."""

from __future__ import annotations

import time
from dataclasses import dataclass

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.solvers import rehearse
from lexmpc.controller.solvers.base import Observer, Solver
from lexmpc.controller.solvers.paper.stages import Paper
from lexmpc.controller.solvers.teams import whole_site


def timed(solver: Solver, state: State) -> tuple[Plan, float]:
    start = time.process_time()
    plan = solver.solve(state)
    return plan, time.process_time() - start


def flow_error(plan: Plan, reference: Plan) -> float:
    """The largest difference in a first-step outflow or inflow, in vehicles."""
    pairs = (plan.outflow, reference.outflow), (plan.inflow, reference.inflow)
    return max(abs(own[key] - other[key]) for own, other in pairs for key in other)


@dataclass(frozen=True)
class PaperSolve:
    """One cycle by `paper`, and its stages as the paper counts them: up to its own stop rule."""

    plan: Plan
    seconds: float
    iterations: dict[str, int]
    slowest_agent_seconds: dict[str, float]


def solve_as_published(
    state: State, theta: float | None = None, observer: Observer | None = None
) -> PaperSolve:
    rehearse("paper")
    paper = Paper(whole_site(state, Structure(state)), observer)
    plan, seconds = timed(Solver(lambda *_: paper, theta=theta), state)
    stages = [stage for stage in paper.runs if stage != "violation"]
    iterations = {
        stage: paper.published_stop.get(stage, int(plan.details[f"{stage}_iterations"]))
        for stage in stages
    }
    slowest = {s: paper.runs[s].slowest_agent_seconds(iterations[s]) for s in stages}
    return PaperSolve(plan, seconds, iterations, slowest)
