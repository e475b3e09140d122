"""Telling the user how far a batch is, and how long it has to go."""

from __future__ import annotations

import heapq
import time
from collections.abc import Iterable, Sequence
from datetime import timedelta
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from lexmpc.results.text import one_line

LOG_EVERY_SECONDS = 30.0


def work_left(running: Iterable[float], waiting: Sequence[float], slots: int) -> float:
    """The work of the busiest slot, if each waiting run takes the first slot that comes free."""
    loads = list(running)
    loads += [0.0] * (max(slots, 1) - len(loads))
    heapq.heapify(loads)
    for work in waiting:
        heapq.heapreplace(loads, loads[0] + work)
    return max(loads)


def clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Display:
    """A bar on a terminal; elsewhere a line now and then. All on standard error."""

    def __init__(self, quiet: bool) -> None:
        self._console = Console(
            stderr=True, quiet=quiet, markup=False, highlight=False, emoji=False
        )
        self._live = self._console.is_terminal or self._console.is_jupyter
        self._bar = Progress(
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            auto_refresh=False,
            disable=quiet or not self._live,
        )
        self._task = self._bar.add_task("", total=1.0)
        self._logged = time.monotonic()

    def __enter__(self) -> Display:
        self._bar.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def say(self, text: str) -> None:
        self._console.print(one_line(text), soft_wrap=True)

    def update(self, fraction: float, text: str) -> None:
        self._bar.update(self._task, completed=fraction, description=text, refresh=True)
        if not self._live and time.monotonic() - self._logged > LOG_EVERY_SECONDS:
            self._logged = time.monotonic()
            self.say(f"{fraction:.0%}, {text}")
