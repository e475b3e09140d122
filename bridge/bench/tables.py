"""The benchmark's report, in Markdown."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from lexmpc.bridge.bench.recordings import Recording

_CLOCKS = "simulation", "bridge", "controller"


def section(heading: str, lines: Sequence[Mapping[str, str]]) -> str:
    columns = list(dict.fromkeys(column for line in lines for column in line))
    cells = [
        columns,
        ["---"] * len(columns),
        *([line.get(c, "") for c in columns] for line in lines),
    ]
    return f"## {heading}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in cells)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    processor = named[1] if named else platform.processor() or platform.machine()
    libraries = ", ".join(f"{p} {version(p)}" for p in ("lexmpc", "numba", "highspy", "clarabel"))
    return (
        f"{processor}, {os.cpu_count()} logical cores, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )


def loop_seconds(recording: Recording) -> pd.DataFrame:
    """Where the run's own time went. Empty unless it is a run that has simulated something."""
    seconds = {key: recording.summary.get(f"{key}_seconds") for key in _CLOCKS}
    name = recording.name + " (partial)" * bool(recording.summary.get("partial"))
    return pd.DataFrame([{"run": name, **seconds}] if all(seconds.values()) else [])


def report_loop(rows: pd.DataFrame) -> str:
    lines = [
        {
            "run": run,
            "inside SUMO's steps, s": f"{sumo:.1f}",
            "reading, writing, recording, s": f"{bridge:.1f}",
            "as a share of SUMO's": f"{bridge / sumo:.1%}",
            "controller, s": f"{controller:.1f}",
        }
        for run, sumo, bridge, controller in rows[["run", *_CLOCKS]].itertuples(index=False)
    ]
    return section("The closed loop, wall time", lines)
