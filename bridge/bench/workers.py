"""A whole comparison on two workers, against one."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from lexmpc.bridge.bench.tables import section
from lexmpc.controller.errors import RunError

SCENARIO = "duration = 1200\n[grid]\nrows = 2\ncolumns = 3\n"


def measure() -> pd.DataFrame:
    """Four strategies and two seeds on a 2 x 3 grid, from the command's start to its report."""
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "small.toml").write_text(SCENARIO)
        for jobs in (1, 2):
            args = f"-m lexmpc compare small.toml --seeds 2 --jobs {jobs} --out {jobs}".split()
            started = time.perf_counter()
            done = subprocess.run(
                [sys.executable, *args], cwd=scratch, capture_output=True, text=True, check=False
            )
            seconds[jobs] = time.perf_counter() - started
            if done.returncode:
                raise RunError(f"the comparison failed: {done.stderr[-300:]}")
    return pd.DataFrame(seconds.items(), columns=["workers", "seconds"])


def report(rows: pd.DataFrame) -> str:
    seconds = dict(zip(rows.workers, rows.seconds, strict=True))
    line = {
        "one worker, s": f"{seconds[1]:.1f}",
        "two workers, s": f"{seconds[2]:.1f}",
        "speed-up": f"{seconds[1] / seconds[2]:.2f}",
    }
    return section("Eight runs and their report, wall time", [line])
