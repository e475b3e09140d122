"""The loop that keeps a pool's slots busy until every run has ended."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lexmpc.bridge.batch.folder import BatchFolder
from lexmpc.bridge.batch.jobs import Job
from lexmpc.bridge.batch.pools import Attempt, Pool
from lexmpc.bridge.batch.process import GRACE_SECONDS
from lexmpc.bridge.batch.progress import Display, clock, work_left
from lexmpc.controller.errors import InputError
from lexmpc.results.store.manifest import mark_failed, mark_finished
from lexmpc.results.text import one_line

_POLL_SECONDS = 0.05
_SHOW_SECONDS = 1.0

# Rough relative run times. They order the runs and feed the time left, and change no result.
_WORK = {
    "weighted": 1.5,
    "lexicographic": 1.3,
    "fixed": 1.2,
    "over-saturated": 1.8,
    "saturated": 1.3,
}


class _Running(NamedTuple):
    job: Job
    out: Path
    attempt: Attempt
    since: float


def work_of(job: Job) -> float:
    settings = job.settings
    factors = _WORK.get(settings.strategy, 1.0) * _WORK.get(settings.scenario, 1.0)
    return factors * settings.demand_scale**2


class Dispatcher:
    """Runs jobs, the longest first so that no slot idles long at the end."""

    def __init__(self, jobs: Sequence[Job], pool: Pool, folder: BatchFolder, display: Display):
        self._pool, self._folder, self._display = pool, folder, display
        self._waiting = deque(sorted(jobs, key=work_of, reverse=True))
        self._running: list[_Running] = []
        self._count, self._ended = len(jobs), 0
        self._work = sum(map(work_of, jobs))
        self._finished_work = self._finished_seconds = 0.0

    def run(self) -> None:
        """Raises `InputError` as soon as a run shows that the input is bad."""
        shown = time.monotonic()
        try:
            while self._waiting or self._running:
                self._fill_slots()
                time.sleep(_POLL_SECONDS)
                for running in [r for r in self._running if r.attempt.ended()]:
                    self._running.remove(running)
                    self._record(running)
                if time.monotonic() - shown > _SHOW_SECONDS:
                    shown = time.monotonic()
                    self._show()
        except KeyboardInterrupt:
            self._interrupt()
            self._display.say("Finished runs are kept. The same command goes on from there.")
            raise
        finally:
            for running in self._running:
                running.attempt.close()

    def _fill_slots(self) -> None:
        while self._waiting and len(self._running) < self._pool.slots():
            job = self._waiting.popleft()
            out = self._folder.cleared_for(job)
            attempt = self._pool.start(job, out, self._folder)
            self._running.append(_Running(job, out, attempt, time.monotonic()))

    def _record(self, running: _Running) -> None:
        job, failure = running.job, running.attempt.failure
        seconds = time.monotonic() - running.since
        self._ended += 1
        head = f"[{self._ended}/{self._count}] {job.title}"
        if failure is None:
            mark_finished(running.out, job.fingerprint)
            self._finished_work += work_of(job)
            self._finished_seconds += seconds
            self._display.say(f"{head}: done in {clock(seconds)}")
            return
        if failure.bad_input:
            raise InputError(failure.reason)
        mark_failed(running.out, one_line(failure.reason), failure.details)
        self._display.say(f"{head}: FAILED, see {running.out}")

    def _interrupt(self) -> None:
        for running in self._running:
            running.attempt.interrupt()
        deadline = time.monotonic() + GRACE_SECONDS
        while time.monotonic() < deadline and not all(r.attempt.ended() for r in self._running):
            time.sleep(_POLL_SECONDS)

    def _show(self) -> None:
        slots = self._pool.slots()
        parts = [(work_of(r.job), r.attempt.fraction) for r in self._running]
        left = [work * (1 - fraction) for work, fraction in parts]
        waiting = [work_of(job) for job in self._waiting]
        done = self._finished_work + sum(work * fraction for work, fraction in parts)
        busy = self._finished_seconds + sum(time.monotonic() - r.since for r in self._running)
        text = f"{self._ended} of {self._count} runs"
        if not slots:
            text += ", waiting for a worker"
        elif done:
            text += f", about {clock(work_left(left, waiting, slots) * busy / done)} left"
        self._display.update(1 - (sum(left) + sum(waiting)) / self._work, text)
