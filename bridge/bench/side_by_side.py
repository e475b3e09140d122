"""Every solver on every recorded cycle, taking turns, and what the agents send."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from lexmpc.bridge.bench.recordings import Recording
from lexmpc.bridge.bench.rivals import rivals
from lexmpc.bridge.bench.tables import section
from lexmpc.bridge.bench.timing import flow_error, solve_as_published, timed
from lexmpc.controller.interface import Plan
from lexmpc.controller.solvers import make_solver

_LATENCIES_MS = (1, 10, 50)


def measure(recordings: Sequence[Recording], every: int) -> pd.DataFrame:
    """One row per cycle and solver. `paper` starts cold anyway, so it solves only a sample."""
    return pd.DataFrame(row for recording in recordings for row in _rows(recording, every))


def _rows(recording: Recording, every: int) -> Iterator[dict[str, Any]]:
    solvers = {"central": make_solver("central"), "admm": make_solver("admm"), **rivals()}
    for cycle, state in enumerate(recording.states):
        results = {name: timed(solver, state) for name, solver in solvers.items()}
        where = {"run": recording.name, "cycle": cycle}
        reference = results["central"][0]
        for name, (plan, seconds) in results.items():
            yield where | _row(name, plan, seconds, reference)
        if cycle in recording.sample(every):
            solve = solve_as_published(state)
            row = _row("paper", solve.plan, solve.seconds, reference)
            yield where | row | {"published_iterations": sum(solve.iterations.values())}


def _row(solver: str, plan: Plan, seconds: float, reference: Plan) -> dict[str, Any]:
    solved = None not in (plan.signal_cost, reference.signal_cost)
    return {
        "solver": solver,
        "status": plan.status,
        "central_status": reference.status,
        "seconds": seconds,
        "iterations": plan.iterations,
        "error": flow_error(plan, reference) if solved else None,
        **plan.details,
    }


def report(rows: pd.DataFrame) -> str:
    runs = [(str(name), part) for name, part in rows.groupby("run", sort=False)]
    runs += [("all", rows)] if len(runs) > 1 else []
    return "\n".join(
        [
            section("Time per cycle", [_times(name, part) for name, part in runs]),
            section("Accuracy against `central`", _accuracy(rows)),
            section("Iterations per cycle", [_iterations(name, part) for name, part in runs]),
            section("Communication per cycle", _communication(rows)),
        ]
    )


def _times(run: str, rows: pd.DataFrame) -> dict[str, str]:
    central = rows[rows.solver == "central"]
    relaxed = (central.status == "relaxed").sum()
    line = {"run": run, "cycles (relaxed)": f"{len(central)} ({relaxed})"}
    for name, own in rows[rows.solver != "paper"].groupby("solver", sort=False):
        mean, longest = 1000 * own.seconds.mean(), 1000 * own.seconds.max()
        line[f"{name}, ms mean (max)"] = f"{mean:.0f} ({longest:.0f})"
    ratio = rows[rows.solver == "admm"].seconds.sum() / central.seconds.sum()
    return line | {"admm / central": f"{ratio:.2f}"}


def _accuracy(rows: pd.DataFrame) -> list[dict[str, str]]:
    def worst(own: pd.DataFrame, status: str) -> str:
        errors = own[own.central_status == status].error.dropna()
        return f"{errors.max():.3f}" if len(errors) else ""

    return [
        {
            "solver": str(name),
            "cycles": str(len(own)),
            "largest flow error, feasible cycles": worst(own, "optimal"),
            "largest flow error, relaxed cycles": worst(own, "relaxed"),
            "cycles over 0.1": str((own.error > 0.1).sum()),
            "other status": str((own.status != own.central_status).sum()),
            "fallbacks": str((own.status == "fallback").sum()),
        }
        for name, own in rows[rows.solver != "central"].groupby("solver", sort=False)
    ]


def _iterations(run: str, rows: pd.DataFrame) -> dict[str, str]:
    admm, paper = rows[rows.solver == "admm"], rows[rows.solver == "paper"]
    same = admm.merge(paper[["run", "cycle"]]).iterations.mean()
    published = paper.published_iterations.mean()
    stages = (admm[f"{stage}_iterations"].mean() for stage in ("violation", "perimeter", "signal"))
    return {
        "run": run,
        "admm mean (max)": f"{admm.iterations.mean():,.0f} ({admm.iterations.max():,})",
        "violation + (PC) + (TSC)": " + ".join(f"{mean:.0f}" for mean in stages),
        "sampled cycles": str(len(paper)),
        "admm on these": f"{same:,.0f}",
        "paper on these, mean (median)": (
            f"{published:,.0f} ({paper.published_iterations.median():,.0f})"
        ),
        "admm / paper": f"{same / published:.3f}",
    }


def _communication(rows: pd.DataFrame) -> list[dict[str, str]]:
    lines = []
    for name in ("admm", "paper"):
        own = rows[rows.solver == name]
        mean, most = own["rounds"].mean(), own["rounds"].max()
        line = {
            "solver": name,
            "messages": f"{own['messages'].mean():,.0f}",
            "MB": f"{own['bytes'].mean() / 1e6:,.1f}",
            "rounds, mean (max)": f"{mean:,.0f} ({most:,.0f})",
        }
        waits = {
            f"s at {ms} ms": f"{mean * ms / 1000:,.1f} ({most * ms / 1000:,.1f})"
            for ms in _LATENCIES_MS
        }
        lines.append(line | waits)
    return lines
