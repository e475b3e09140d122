"""Every solver on every recorded cycle, taking turns, and what the agents send."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from lexmpc.bridge.bench.recordings import Recording
from lexmpc.bridge.bench.rivals import rivals
from lexmpc.bridge.bench.tables import section
from lexmpc.bridge.bench.timing import flow_error, solve_as_published, timed
from lexmpc.controller.interface import Plan
from lexmpc.controller.solvers import SOLVERS, make_solver

_LATENCIES_MS = (1, 10, 50)


def measure(recording: Recording, every: int) -> pd.DataFrame:
    """One row per cycle and solver. `paper` starts cold anyway, so it solves only a sample.

    With `every` at 0, only `admm` and `central` take part.
    """
    return pd.DataFrame(_rows(recording, every))


def _rows(recording: Recording, every: int) -> Iterator[dict[str, Any]]:
    solvers = {"central": make_solver("central"), "admm": make_solver("admm")}
    solvers |= rivals() if every else {}
    for cycle, state in enumerate(recording.states):
        results = {name: timed(solver, state) for name, solver in solvers.items()}
        where = {"run": recording.name, "cycle": cycle}
        reference = results["central"][0]
        for name, (plan, seconds) in results.items():
            yield where | _row(name, plan, seconds, reference)
        if every and cycle in recording.sample(every):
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
    others = [name for name in rows.solver.unique() if name not in SOLVERS]
    return "\n".join(
        [
            section("Time per cycle", [line for run in runs for line in _times(*run, others)]),
            section("Accuracy against `central`", _accuracy(rows)),
            section("Iterations per cycle", [_iterations(name, part) for name, part in runs]),
            section(
                "Communication per cycle", [line for run in runs for line in _communication(*run)]
            ),
        ]
    )


def _times(run: str, rows: pd.DataFrame, others: list[str]) -> Iterator[dict[str, str]]:
    kinds = {
        "feasible": rows[rows.central_status == "optimal"],
        "relaxed": rows[rows.central_status == "relaxed"],
    }
    for kind, part in (kinds | {"all": rows}).items():
        if part.empty or (kind != "all" and len(part) == len(rows)):
            continue
        seconds = {name: part[part.solver == name].seconds for name in ("central", "admm", *others)}
        line = {"run": run, "cycles": f"{len(seconds['central'])} {kind}".removesuffix(" all")}
        for name, own in seconds.items():
            shown = f"{1000 * own.mean():,.0f} ({1000 * own.max():,.0f})"
            line[f"{name}, ms mean (max)"] = shown if len(own) else ""
        yield line | {"admm / central": f"{seconds['admm'].sum() / seconds['central'].sum():.2f}"}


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
    stages = (admm[f"{stage}_iterations"].mean() for stage in ("violation", "perimeter", "signal"))
    line = {
        "run": run,
        "admm mean (max)": f"{admm.iterations.mean():,.0f} ({admm.iterations.max():,})",
        "violation + (PC) + (TSC)": " + ".join(f"{mean:.0f}" for mean in stages),
        "cycles by Newton": str((admm.newton_steps > 0).sum()),
    }
    if paper.empty:
        return line
    same = admm.merge(paper[["run", "cycle"]]).iterations.mean()
    published = paper.published_iterations.mean()
    return line | {
        "sampled cycles": str(len(paper)),
        "admm on these": f"{same:,.0f}",
        "paper on these, mean (median)": (
            f"{published:,.0f} ({paper.published_iterations.median():,.0f})"
        ),
        "admm / paper": f"{same / published:.3f}",
    }


def _communication(run: str, rows: pd.DataFrame) -> Iterator[dict[str, str]]:
    for name, own in rows[rows.solver.isin(["admm", "paper"])].groupby("solver"):
        mean, most = own["rounds"].mean(), own["rounds"].max()
        line = {
            "run": run,
            "solver": str(name),
            "messages": f"{own['messages'].mean():,.0f}",
            "MB": f"{own['bytes'].mean() / 1e6:,.1f}",
            "rounds, mean (max)": f"{mean:,.0f} ({most:,.0f})",
        }
        yield line | {
            f"s at {ms} ms": f"{mean * ms / 1000:,.1f} ({most * ms / 1000:,.1f})"
            for ms in _LATENCIES_MS
        }
