"""The benchmark's report, in Markdown."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from lexmpc.bridge.bench.recordings import Recording


def section(heading: str, lines: Sequence[Mapping[str, str]]) -> str:
    columns = list(lines[0])
    cells = [columns, ["---"] * len(columns), *([line[c] for c in columns] for line in lines)]
    return f"## {heading}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in cells)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    processor = named[1] if named else platform.processor() or platform.machine()
    libraries = ", ".join(f"{p} {version(p)}" for p in ("lexmpc", "numba", "highspy", "clarabel"))
    return (
        f"{processor}, {os.cpu_count()} logical cores, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}.\n"
    )


def report_loop(recordings: Sequence[Recording]) -> str:
    """Where the runs' own time went. Empty without a run that has simulated anything."""
    keys = "simulation_seconds", "bridge_seconds", "controller_seconds"
    lines = []
    for recording in recordings:
        sumo, bridge, controller = (recording.summary.get(key) for key in keys)
        if sumo and bridge and controller:
            lines.append(
                {
                    "run": recording.name + " (partial)" * bool(recording.summary.get("partial")),
                    "inside SUMO's steps, s": f"{sumo:.1f}",
                    "reading, writing, recording, s": f"{bridge:.1f}",
                    "as a share of SUMO's": f"{bridge / sumo:.1%}",
                    "controller, s": f"{controller:.1f}",
                }
            )
    return section("The closed loop, wall time", lines) if lines else ""
