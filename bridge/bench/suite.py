"""The parts of the benchmark: what each measures, and its report."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

import pandas as pd

from lexmpc.bridge.bench import (
    figures,
    published,
    reading,
    scaling,
    side_by_side,
    tables,
    towns,
    workers,
)
from lexmpc.bridge.bench.ledger import Ledger, Piece
from lexmpc.bridge.bench.recordings import Recording

_SPARSER = 3
"""The paper's results solve each sampled cycle eight times, so they sample this much less."""
_REPORTS: dict[str, Callable[[pd.DataFrame], str]] = {
    "solvers": side_by_side.report,
    "loop": tables.report_loop,
    "scaling": scaling.report,
    "towns": towns.report,
    "reading": reading.report,
    "workers": workers.report,
    "horizons": published.report_horizons,
    "weighted": published.report_weighted,
    "convergence": published.report_convergence,
}
_FIGURES = {"weighted": figures.draw_weighted, "convergence": figures.draw_convergence}


def pieces(
    parts: Collection[str],
    recordings: Sequence[Recording],
    grids: Sequence[tuple[int, int]],
    every: int,
) -> Iterator[Piece]:
    for run in recordings:
        sampled = f"{run.digest}, every {every}"
        if "solvers" in parts:
            yield Piece("solvers", run.name, sampled, partial(side_by_side.measure, run, every))
        if "loop" in parts and not tables.loop_seconds(run).empty:
            yield Piece("loop", run.name, run.digest, partial(tables.loop_seconds, run))
        if "paper" in parts and run.is_the_papers_problem:
            sparse = run, _SPARSER * every
            yield Piece("horizons", run.name, sampled, partial(published.measure_horizons, *sparse))
            yield Piece("weighted", run.name, sampled, partial(published.measure_weighted, *sparse))
    if "paper" in parts and (own := [run for run in recordings if run.is_the_papers_problem]):
        digests = ", ".join(run.digest for run in own)
        yield Piece("convergence", "all", digests, partial(published.measure_convergence, own))
    sizes = {f"{rows}x{columns}": (rows, columns) for rows, columns in grids}
    if "scaling" in parts:
        yield Piece("scaling", "all", ",".join(sizes), partial(scaling.measure, grids))
    if "towns" in parts:
        for name, size in sizes.items():
            yield Piece("towns", name, "", partial(towns.measure, *size))
    if "reading" in parts:
        yield Piece("reading", "all", "", reading.measure)
    if "workers" in parts:
        yield Piece("workers", "all", "", workers.measure)


def report(ledger: Ledger) -> str:
    """Every table of the folder, from its CSV files alone."""
    sections = ["# Benchmarks\n", *(f"{machine}\n" for machine in ledger.machines())]
    for table, write in _REPORTS.items():
        if (rows := ledger.rows(table)) is not None:
            sections.append(write(rows))
            if table in _FIGURES:
                sections.append(f"![{table}]({table}.png)\n")
    return "\n".join(sections)


def draw(ledger: Ledger) -> None:
    for table, drawing in _FIGURES.items():
        if (rows := ledger.rows(table)) is not None:
            drawing(rows, ledger.folder / f"{table}.png")
