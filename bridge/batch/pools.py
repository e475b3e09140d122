"""Where runs are made: the interface, and the pool of this machine's cores."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Protocol

from lexmpc.bridge.batch.folder import BatchFolder
from lexmpc.bridge.batch.jobs import Job
from lexmpc.bridge.batch.process import Failure, RunProcess


class Attempt(Protocol):
    """A run under way. `RunProcess` documents the members."""

    failure: Failure | None

    @property
    def fraction(self) -> float: ...
    def ended(self) -> bool: ...
    def interrupt(self) -> None: ...
    def close(self) -> None: ...


class Pool(Protocol):
    def slots(self) -> int:
        """How many runs can be under way now."""

    def start(self, job: Job, out: Path, folder: BatchFolder) -> Attempt: ...


class LocalPool:
    def __init__(self, jobs: int | None) -> None:
        self._jobs = jobs or usable_cores()

    def slots(self) -> int:
        return self._jobs

    def start(self, job: Job, out: Path, folder: BatchFolder) -> Attempt:
        order = job.order(out, {}, sys.path)
        # Workers share the lock, so that no new batch starts while one of them still writes.
        return RunProcess(order, folder.new_scratch(), job.timeout, inherited=[folder.lock])


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
