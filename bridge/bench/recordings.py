"""The cycles that the benchmarks solve: those of runs that exist, or of new ones."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import State
from lexmpc.controller.problem.snapshot import read_snapshots
from lexmpc.controller.userfiles import read_text

SCENARIOS = ("under-saturated", "saturated", "over-saturated")


@dataclass(frozen=True)
class Recording:
    name: str
    states: list[State]
    summary: Mapping[str, Any]
    """The run's summary.json. Empty for a bare snapshot file."""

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


def record(scenario: str, duration: float | None, out: Path) -> Recording:
    """Run a scenario in SUMO, with its default strategy."""
    from lexmpc.bridge.settings import RunSettings
    from lexmpc.bridge.simulation import run_once

    run_once(RunSettings(scenario=scenario, duration=duration, snapshots=True), out)
    return load(out)
