"""How lexmpc's own time and memory grow with a town that really runs in SUMO."""

from __future__ import annotations

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from lexmpc.bridge.bench.tables import section

STRATEGIES = ("lexicographic", "adaptive")
DURATION = 240
_SCENARIO = """duration = {duration}
[downtown]
rows = {rows}
columns = {columns}
demand = {demand}
period = {duration}
starting_inside = 0.9
ending_inside = 0.05
"""
_TRIPS_PER_JUNCTION = 400
"""An hour. Nearly all start inside, so that every street fills at once whatever the size."""


def measure(rows: int, columns: int) -> pd.DataFrame:
    """One row per strategy, each run in a new process."""
    lines = []
    for strategy in STRATEGIES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            lines.append(pool.submit(_run, rows, columns, strategy, DURATION).result())
    return pd.DataFrame(lines)


def _run(rows: int, columns: int, strategy: str, duration: int) -> dict[str, Any]:
    """Under traci SUMO is a process of its own, so all that this one uses is lexmpc's."""
    from lexmpc.bridge.settings import RunSettings
    from lexmpc.bridge.simulation import Driver

    def run(rows: int, columns: int, duration: int) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as scratch:
            path, demand = Path(scratch, "town.toml"), _TRIPS_PER_JUNCTION * rows * columns
            path.write_text(
                _SCENARIO.format(rows=rows, columns=columns, demand=demand, duration=duration)
            )
            start = time.process_time()
            settings = RunSettings(scenario=str(path), strategy=strategy, backend="traci")
            driver = Driver(settings, Path(scratch, "run"), None)
            ready = time.process_time()
            driver.advance(then=lambda: None)
            assert driver.summary is not None
            return {
                "vehicles": driver.summary["vehicles_due"],
                "setup_seconds": ready - start,
                "run_seconds": time.process_time() - ready,
            }

    run(2, 2, 60)  # Loads every library, and is the level that memory is counted from.
    loaded = _peak_bytes()
    measured = run(rows, columns, duration)
    where = {"strategy": strategy, "junctions": rows * columns}
    return where | measured | {"bytes": _peak_bytes() - loaded}


def _peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def report(rows: pd.DataFrame) -> str:
    lines = [
        {
            "strategy": row["strategy"],
            "junctions": f"{row['junctions']:,}",
            "vehicles": f"{row['vehicles']:,}",
            "setting up, s": f"{row['setup_seconds']:.1f}",
            "running, s": f"{row['run_seconds']:.1f}",
            "running, ms per junction": f"{1000 * row['run_seconds'] / row['junctions']:.0f}",
            "MB": f"{row['bytes'] / 1e6:.0f}",
            "MB per junction": f"{row['bytes'] / 1e6 / row['junctions']:.2f}",
        }
        for row in rows.sort_values(["strategy", "junctions"]).to_dict("records")
    ]
    return section("Large towns in SUMO", lines)
