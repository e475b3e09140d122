"""The paper's computational results (Section V-C), measured again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from lexmpc.bridge.bench.recordings import Recording
from lexmpc.bridge.bench.tables import section
from lexmpc.bridge.bench.timing import solve_as_published, timed
from lexmpc.controller.interface import State
from lexmpc.controller.problem.posing import program_of, stated_costs
from lexmpc.controller.problem.program import Decisions
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.solvers import make_solver
from lexmpc.controller.solvers.base import Budget
from lexmpc.controller.solvers.teams import team, whole_site

THETA = 5000
STAGE_NAMES = {"perimeter": "(PC)", "signal": "(TSC)"}

# The paper's table of computational load: mean and largest iterations, then the same in seconds.
_PRINTED = {
    1: {"perimeter": (354, 420, 0.025, 0.031), "signal": (744, 924, 0.051, 0.0643)},
    2: {"perimeter": (504, 738, 0.048, 0.0712), "signal": (980, 1052, 0.114, 0.132)},
    3: {"perimeter": (541, 817, 0.098, 0.148), "signal": (1225, 1635, 0.285, 0.382)},
    4: {"perimeter": (595, 858, 0.12, 0.173), "signal": (1458, 1867, 0.32, 0.419)},
    5: {"perimeter": (827, 977, 0.361, 0.427), "signal": (1596, 1988, 1.162, 1.448)},
    6: {"perimeter": (1006, 1230, 0.507, 0.619), "signal": (1951, 2155, 1.374, 1.527)},
}


def with_horizon(state: State, horizon: int) -> State:
    """Forecasts are cut off, or continued with their last value."""

    def fit(values: tuple[float, ...]) -> tuple[float, ...]:
        return (values + values[-1:] * horizon)[:horizon]

    links = {
        z: replace(
            link, exogenous=fit(link.exogenous), exit_limit=link.exit_limit and fit(link.exit_limit)
        )
        for z, link in state.links.items()
    }
    gates = {b: replace(gate, demand=fit(gate.demand)) for b, gate in state.gates.items()}
    return replace(state, horizon=horizon, links=links, gates=gates)


def measure_horizons(recording: Recording, every: int) -> pd.DataFrame:
    """One row per sampled cycle, horizon and stage. `admm` is warmed by the cycle before."""
    rows = []
    for cycle, horizon in product(recording.sample(every), _PRINTED):
        before, state = (
            with_horizon(recording.states[c], horizon) for c in (max(cycle - 1, 0), cycle)
        )
        admm = make_solver("admm")
        if cycle > 0:
            admm.solve(before)
        tuned, solve = admm.solve(state), solve_as_published(state)
        rows += [
            {"run": recording.name, "cycle": cycle, "horizon": horizon, "stage": stage}
            | {"status": solve.plan.status, "iterations": iterations}
            | {"slowest_agent_seconds": solve.slowest_agent_seconds[stage]}
            | {"admm_iterations": tuned.details[f"{stage}_iterations"]}
            for stage, iterations in solve.iterations.items()
        ]
    return pd.DataFrame(rows)


def report_horizons(rows: pd.DataFrame) -> str:
    lines = []
    for horizon, stages in _PRINTED.items():
        for stage, (mean, most, mean_seconds, most_seconds) in stages.items():
            own = rows[(rows.horizon == horizon) & (rows.stage == stage)]
            if own.empty:
                continue
            count, seconds, admm = own.iterations, own.slowest_agent_seconds, own.admm_iterations
            lines.append(
                {
                    "K": str(horizon),
                    "stage": STAGE_NAMES[stage],
                    "printed: iterations": f"{mean:,} ({most:,})",
                    "printed: s": f"{mean_seconds:.3f} ({most_seconds:.3f})",
                    "paper: iterations": f"{count.mean():,.0f} ({count.max():,})",
                    "paper: median": f"{count.median():,.0f}",
                    "paper: s": f"{seconds.mean():.3f} ({seconds.max():.3f})",
                    "admm: iterations": f"{admm.mean():,.0f} ({admm.max():,.0f})",
                }
            )
    return section("Computational load by horizon, mean (max)", lines)


def measure_weighted(recording: Recording, every: int) -> pd.DataFrame:
    """One row per cycle, solver and problem. `paper` is timed by its slowest agent."""
    return pd.DataFrame(_weighted(recording, every))


def _weighted(recording: Recording, every: int) -> Iterator[dict[str, Any]]:
    thetas = {"lexicographic": None, "weighted": THETA}
    solvers = {problem: make_solver("admm", theta=theta) for problem, theta in thetas.items()}
    for cycle, state in enumerate(recording.states):
        for problem, theta in thetas.items():
            plan, seconds = timed(solvers[problem], state)
            results = [("admm", plan.status, plan.iterations, seconds)]
            if cycle in recording.sample(every):
                solve = solve_as_published(state, theta)
                totals = sum(solve.iterations.values()), sum(solve.slowest_agent_seconds.values())
                results.append(("paper", solve.plan.status, *totals))
            for result in results:
                measured = zip(("solver", "status", "iterations", "seconds"), result, strict=True)
                yield {"run": recording.name, "cycle": cycle, "problem": problem, **dict(measured)}


def report_weighted(rows: pd.DataFrame) -> str:
    lines = [
        {
            "solver": own.solver.iloc[0],
            "problem": own.problem.iloc[0],
            "cycles": str(len(own)),
            "iterations": f"{own.iterations.mean():,.0f} ({own.iterations.max():,})",
            "s": f"{own.seconds.mean():.3f} ({own.seconds.max():.3f})",
            "fallbacks": str((own.status == "fallback").sum()),
        }
        for _, own in rows.groupby(["solver", "problem"])
    ]
    return section(f"Weighted (theta = {THETA}) against lexicographic, mean (max)", lines)


def measure_convergence(recordings: Sequence[Recording]) -> pd.DataFrame:
    """Both solvers from cold, on the feasible cycle in which the gates hold back the most."""
    candidates = []
    for recording in recordings:
        solver = make_solver("admm")
        for cycle, state in enumerate(recording.states):
            plan = solver.solve(state)
            candidates.append(
                (plan.status == "optimal", plan.perimeter_cost or 0.0, cycle, recording)
            )
    _, _, cycle, recording = max(candidates, key=lambda candidate: candidate[:2])
    state = recording.states[cycle]
    rows = pd.DataFrame(row for name in ("paper", "admm") for row in _trace(name, state))
    # On a logarithmic axis a hundred points for each power of ten are plenty.
    place = np.floor(100 * np.log10(rows.iteration))
    rows = rows.groupby([rows.solver, rows.stage, place]).tail(1)
    return rows.assign(run=recording.name, cycle=cycle)


def report_convergence(rows: pd.DataFrame) -> str:
    lines = [
        {
            "solver": last["solver"],
            "stage": STAGE_NAMES[last["stage"]],
            "iterations": f"{last['iteration']:,}",
            "last residual": f"{last['residual']:.0e}",
            "distance from the optimal cost": f"{last['cost_gap']:.3f}",
        }
        for last in rows.groupby(["solver", "stage"]).tail(1).to_dict("records")
    ]
    return section("Convergence", lines)


def _trace(solver: str, state: State) -> list[dict[str, Any]]:
    best, structure = make_solver("central").solve(state), Structure(state)
    program = program_of(state, structure)
    optimum = {"perimeter": best.perimeter_cost or 0.0, "signal": best.signal_cost or 0.0}
    rows = []

    def observe(stage: str, iteration: int, residual: float, decisions: Decisions) -> None:
        if stage in optimum:
            values = structure.values(program, structure.predict(program, decisions))
            cost = stated_costs(structure, program, values)[stage]
            where = {"solver": solver, "stage": stage, "iteration": iteration}
            rows.append(where | {"residual": residual, "cost_gap": abs(cost - optimum[stage])})

    team(solver, whole_site(state, structure), observe).solve(program, Budget())
    return rows
