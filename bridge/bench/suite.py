"""Runs the parts of the benchmark and writes their files."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import pandas as pd

from lexmpc.bridge.bench import figures, published, reading, scaling, side_by_side, tables, workers
from lexmpc.bridge.bench.recordings import Recording

_SPARSER = 3
"""The paper's results solve each sampled cycle eight times, so they sample this much less."""


def run_parts(
    parts: Collection[str],
    recordings: Sequence[Recording],
    grids: Sequence[tuple[int, int]],
    every: int,
    out: Path,
) -> Iterator[str]:
    """The report, section by section. Each measurement is also kept as a CSV file in `out`."""

    def kept(name: str, rows: pd.DataFrame) -> pd.DataFrame:
        rows.to_csv(out / f"{name}.csv", index=False)
        return rows

    yield f"# Benchmarks\n\n{tables.machine()}"
    if "solvers" in parts:
        yield side_by_side.report(kept("solvers", side_by_side.measure(recordings, every)))
    if "loop" in parts:
        yield tables.report_loop(recordings)
    if "scaling" in parts:
        yield scaling.report(kept("scaling", scaling.measure(grids)))
    if "reading" in parts:
        yield reading.report()
    if "workers" in parts:
        yield workers.report()
    if "paper" in parts:
        horizons = published.measure_horizons(recordings, _SPARSER * every)
        yield published.report_horizons(kept("horizons", horizons))
        weighted = kept("weighted", published.measure_weighted(recordings, _SPARSER * every))
        figures.draw_weighted(weighted, out / "weighted.png")
        yield published.report_weighted(weighted)
        convergence = kept("convergence", published.measure_convergence(recordings))
        figures.draw_convergence(convergence, out / "convergence.png")
        yield "![Time per cycle](weighted.png)\n\n![Convergence](convergence.png)\n"
