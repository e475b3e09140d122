"""One run in a process of its own, watched from outside.

A fresh process for each run means that a crash of SUMO fails that run alone, and that no result
depends on what ran before it. The two sides talk through files in a scratch folder.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.sumo.allocator import with_mimalloc

ORDER, PROGRESS, FAILURE, OUTPUT = "order.pickle", "progress", "failure.json", "output.log"
GRACE_SECONDS = 10.0
"""The time that an interrupted run has to save its partial results."""

# The cores go to runs side by side. Threads within a run would only compete with them.
_ONE_THREAD = dict.fromkeys(
    (f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1"}

Task = Callable[[RunSettings, Path, Callable[[float], None]], None]
"""Fills a folder in place of an ordinary run, and tells the fraction done. It must pickle."""


class Failure(NamedTuple):
    reason: str
    details: str = ""
    bad_input: bool = False
    """The user's files or settings are at fault, so other runs would fail in the same way."""


@dataclass(frozen=True)
class Order:
    """What the process is to do."""

    settings: RunSettings
    objects: Mapping[str, bytes]
    files: Mapping[Path, str]
    facts: Mapping[str, str]
    code: str
    out: Path
    copies: Mapping[Path, Path]
    """Where this machine has each of `files`, if not at its own path."""
    import_path: Sequence[str]
    task: Task | None = None


class RunProcess:
    def __init__(
        self, order: Order, scratch: Path, timeout: float | None, inherited: Sequence[int] = ()
    ) -> None:
        self._out, self._scratch = order.out, scratch
        self._timeout, self._started = timeout or math.inf, time.monotonic()
        self._fraction = 0.0
        self.failure: Failure | None = None
        scratch.mkdir(parents=True)
        (scratch / ORDER).write_bytes(pickle.dumps(order))
        with (scratch / OUTPUT).open("wb") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "lexmpc.bridge.batch.worker", str(scratch)],
                stdin=subprocess.PIPE,  # never written: the worker ends when this closes
                stdout=output,
                stderr=output,
                env=os.environ | _ONE_THREAD | with_mimalloc(),
                pass_fds=inherited,
                start_new_session=True,
            )

    @property
    def fraction(self) -> float:
        """How much of the run is done."""
        with contextlib.suppress(OSError, ValueError):
            self._fraction = float((self._scratch / PROGRESS).read_text())
        return self._fraction

    def ended(self) -> bool:
        """Whether the run is over. If so, `failure` says how it went."""
        running = self._process.poll() is None
        if running and time.monotonic() - self._started < self._timeout:
            return False
        self.close()
        if running:
            self.failure = Failure(f"it was ended at the timeout of {self._timeout:g} s")
        return True

    def interrupt(self) -> None:
        self._process.send_signal(signal.SIGINT)

    def close(self) -> None:
        """End the process and all that it started."""
        assert self._process.stdin is not None
        if self._process.stdin.closed:
            return
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        status = self._process.wait()
        self._process.stdin.close()
        self.failure = self._failure(status)
        if (self._scratch / OUTPUT).stat().st_size:
            self._out.mkdir(parents=True, exist_ok=True)
            shutil.move(self._scratch / OUTPUT, self._out / OUTPUT)
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _failure(self, status: int) -> Failure | None:
        try:
            stated = json.loads((self._scratch / FAILURE).read_text())
        except (OSError, ValueError):
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            return Failure(f"its process ended abruptly ({how})")
        return Failure(*stated) if stated else None
