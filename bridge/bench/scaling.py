"""How `admm`'s time and memory grow with the network."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lexmpc.bridge.bench.synthetic import next_cycle, synthetic_grid
from lexmpc.bridge.bench.tables import section
from lexmpc.bridge.bench.timing import timed
from lexmpc.controller.interface import State
from lexmpc.controller.solvers import make_solver

CYCLES = 25
"""From empty, by which time the grid is congested."""
_LEAST_JUNCTIONS = 240
"""Small grids are drawn and run as often as it takes to cover this many junctions."""


def measure(grids: Sequence[tuple[int, int]], cycles: int = CYCLES) -> pd.DataFrame:
    """One row per grid and cycle. The grids take turns, to share the machine's ups and downs."""
    runs = [
        _run(rows, columns, seed, cycles)
        for rows, columns in grids
        for seed in range(max(1, _LEAST_JUNCTIONS // max(rows * columns, 24)))
    ]
    return pd.DataFrame(row for step in zip(*runs, strict=True) for row in step)


def _run(rows: int, columns: int, seed: int, cycles: int) -> Iterator[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    state, solver = synthetic_grid(rows, columns, rng), make_solver("admm")
    for cycle in range(cycles):
        plan, seconds = timed(solver, state)
        yield {
            "junctions": rows * columns,
            "seed": seed,
            "cycle": cycle,
            "status": plan.status,
            "seconds": seconds,
            "iterations": plan.iterations,
            "vehicles": sum(link.vehicles for link in state.links.values()),
            "bytes": _peak_bytes(state) if cycle == seed == 0 else None,
        }
        state = next_cycle(state, plan, rng)


def _peak_bytes(state: State) -> int:
    """The most that a new solver allocates to set up and solve. Later cycles reuse it."""
    tracemalloc.start()
    try:
        make_solver("admm", iteration_budget=50).solve(state)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def report(rows: pd.DataFrame) -> str:
    smallest = rows[rows.junctions == rows.junctions.min()]
    lines = []
    for _, own in rows.groupby("junctions"):
        size, last = own.junctions.max(), own[own.cycle == own.cycle.max()]
        lines.append(
            {
                "junctions": f"{size:,}",
                "cycles (relaxed, fallback)": (
                    f"{len(own)} ({(own.status == 'relaxed').sum()}, "
                    f"{(own.status == 'fallback').sum()})"
                ),
                "vehicles per junction at the end": f"{last.vehicles.mean() / size:.0f}",
                "iterations": f"{own.iterations.mean():,.0f}",
                "s, mean (max)": f"{own.seconds.mean():.3f} ({own.seconds.max():.2f})",
                "time ratio": f"{own.seconds.mean() / smallest.seconds.mean():.1f}",
                "MB": f"{own['bytes'].max() / 1e6:.1f}",
                "memory ratio": f"{own['bytes'].max() / smallest['bytes'].max():.1f}",
            }
        )
    return section("Large networks", lines)
