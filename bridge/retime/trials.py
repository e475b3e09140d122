"""The runs of a retiming, as one batch that grows. A stored run is not made again."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from lexmpc.bridge.batch.dispatch import Dispatcher
from lexmpc.bridge.batch.experiment import Experiment
from lexmpc.bridge.batch.fingerprint import digest, source_digest
from lexmpc.bridge.batch.folder import BatchFolder, held
from lexmpc.bridge.batch.jobs import RUNS, Job, plan
from lexmpc.bridge.batch.pools import Pool
from lexmpc.bridge.batch.progress import Display
from lexmpc.bridge.batch.runner import pool_for
from lexmpc.bridge.retime import trace, trial
from lexmpc.bridge.retime.trace import Trace
from lexmpc.bridge.retime.trial import RESULT, TRACE, Trial
from lexmpc.controller.errors import RunError
from lexmpc.results.store.manifest import failure_of
from lexmpc.results.store.stored import read_json
from lexmpc.results.text import slug

_CODE = source_digest(trial, trace)


@dataclass(frozen=True)
class Outcome:
    folder: Path
    figures: Mapping[str, Any]

    @property
    def delay(self) -> float:
        return float(self.figures["delay_s"])

    def trace(self) -> Trace:
        return Trace.read(self.folder / TRACE)


@dataclass(frozen=True)
class Trials:
    """`jobs` has the scenario's own run for each seed."""

    jobs: Mapping[int, Job]
    pool: Pool
    folder: BatchFolder
    display: Display

    @property
    def identity(self) -> str:
        """Changes with the scenario, the settings and the code."""
        return next(iter(self.jobs.values())).fingerprint

    def run(self, asked: Sequence[tuple[str, Trial, int]]) -> list[Outcome | RunError]:
        """Each is a name, a trial and a seed. A run that fails gives its error."""
        jobs = [self._job(*wish) for wish in asked]
        missing = {job.folder: job for job in jobs if not self.folder.has_finished(job)}
        Dispatcher(list(missing.values()), self.pool, self.folder, self.display).run()
        return [self._outcome(job) for job in jobs]

    def run_all(self, asked: Sequence[tuple[str, Trial, int]]) -> list[Outcome]:
        """The same, where no run may fail."""
        outcomes = self.run(asked)
        for error in (x for x in outcomes if isinstance(x, RunError)):
            raise error
        return [x for x in outcomes if isinstance(x, Outcome)]

    def _job(self, name: str, task: Trial, seed: int) -> Job:
        fingerprint = digest(self.jobs[seed].fingerprint, _CODE, astuple(task))
        return replace(
            self.jobs[seed],
            title=f"{name}, seed {seed}",
            task=task,
            fingerprint=fingerprint,
            folder=f"{RUNS}/seed-{seed}/{slug(name)}_{fingerprint[:10]}",
        )

    def _outcome(self, job: Job) -> Outcome | RunError:
        out = self.folder.path / job.folder
        if not self.folder.has_finished(job):
            return RunError(f"{job.title}: {failure_of(out)} (see {out})")
        return Outcome(out, read_json(out / RESULT))


@contextlib.contextmanager
def trials_of(
    experiment: Experiment, path: Path, jobs: int | None, scheduler: str | None
) -> Iterator[Trials]:
    """`experiment` has the one scenario under `native`, on every seed that may be asked for."""
    manifest, planned = plan(experiment)
    manifest = manifest.model_copy(update={"runs": []})
    with (
        pool_for(planned, jobs, scheduler) as pool,
        held(path.absolute(), manifest) as folder,
        Display(quiet=False) as display,
    ):
        if not pool.slots():
            display.say(f"Waiting for a worker to join {scheduler}")
        yield Trials({job.settings.seed: job for job in planned}, pool, folder, display)
