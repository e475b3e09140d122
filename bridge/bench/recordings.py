"""The cycles that the benchmarks solve: those of runs that exist, or of new ones."""

from __future__ import annotations

import json
import tempfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.interface import State
from lexmpc.controller.problem.snapshot import read_snapshots, to_snapshot
from lexmpc.controller.userfiles import read_text

RUNS: dict[str, dict[str, Any]] = {
    **{name: {"scenario": name} for name in ("under-saturated", "saturated", "over-saturated")},
    "downtown": {"scenario": "downtown"},
    "downtown-mfd": {"scenario": "downtown", "metering": "mfd"},
}
"""What is recorded if no source is given."""


@dataclass(frozen=True)
class Recording:
    name: str
    states: list[State]
    summary: Mapping[str, Any]
    """The run's summary.json. Empty for a bare snapshot file."""

    @cached_property
    def digest(self) -> str:
        text = json.dumps([to_snapshot(state) for state in self.states])
        return f"{len(self.states)} cycles, {zlib.crc32(text.encode()):08x}"

    @property
    def is_the_papers_problem(self) -> bool:
        return not any(state.limit for state in self.states)

    def sample(self, every: int) -> range:
        """The numbers of evenly spaced cycles: at least one."""
        return range(min(every, len(self.states)) // 2, len(self.states), every)


def load(path: Path) -> Recording:
    """A run's folder, or a snapshot file."""
    if not path.is_dir():
        return Recording(path.name.split(".")[0], list(read_snapshots(path)), {})
    snapshots, summary = path / "snapshots.jsonl.gz", path / "summary.json"
    if not snapshots.exists():
        raise InputError(
            f"{path}: has no {snapshots.name}; record it with `lexmpc run --snapshots`"
        )
    try:
        totals = dict(json.loads(read_text(summary, 10**7))) if summary.exists() else {}
    except (TypeError, ValueError) as error:
        raise InputError(f"{summary}: is not a run's summary: {error}") from None
    return Recording(path.resolve().name, list(read_snapshots(snapshots)), totals)


def record(name: str, duration: float | None, folder: Path) -> Recording:
    """One of `RUNS` under the default strategy, from SUMO unless `folder` has it whole already."""
    from lexmpc.bridge.settings import RunSettings
    from lexmpc.bridge.simulation import run_once

    out = folder / (name if duration is None else f"{name}-{duration:g}s")
    if not out.exists():
        # Only a run that has ended gets the name, so one that was stopped is made again.
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            settings = RunSettings(**RUNS[name], duration=duration, snapshots=True)
            if run_once(settings, Path(scratch, name)).get("partial"):
                raise RunError(f"the run of {name} was stopped early")
            Path(scratch, name).rename(out)
    return load(out)
