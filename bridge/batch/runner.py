"""A whole batch: plan it, make the runs that are missing, and report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from lexmpc.bridge.batch.dispatch import Dispatcher
from lexmpc.bridge.batch.experiment import Experiment
from lexmpc.bridge.batch.folder import BatchFolder, held
from lexmpc.bridge.batch.jobs import Job, plan
from lexmpc.bridge.batch.pools import LocalPool, Pool
from lexmpc.bridge.batch.progress import Display
from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.errors import InputError, RunError
from lexmpc.results.store.manifest import failure_of
from lexmpc.results.text import counted, slug
from lexmpc.scenarios.files.load import BUILT_IN

if TYPE_CHECKING:
    from lexmpc.results.report.views import Comparison

TRIAL_SECONDS = 10.0


def run_batch(
    experiment: Experiment,
    *,
    out: Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Comparison:
    """Failed runs are listed in the result. Only if all of them fail is `RunError` raised."""
    with completed(experiment, out=out, jobs=jobs, scheduler=scheduler, quiet=quiet) as folder:
        # Imported late: a batch should start its runs, or refuse its input, without delay.
        from lexmpc.results.report.writing import write_report

        return write_report(folder)


@contextmanager
def completed(
    experiment: Experiment,
    *,
    out: Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Iterator[Path]:
    """Make the runs that the batch's folder lacks, and go on holding the folder."""
    if jobs is not None and (type(jobs) is not int or jobs < 1):
        raise InputError(f"jobs: should be a whole number of at least 1, not {jobs!r}")
    manifest, planned = plan(experiment)
    name = experiment.source.stem if experiment.source else f"compare {manifest.title}"
    path = (out or experiment.out or Path("runs", slug(name))).absolute()
    with pool_for(planned, jobs, scheduler) as pool, held(path, manifest) as folder:
        missing = [job for job in planned if not folder.has_finished(job)]
        with Display(quiet) as display:
            kept = len(planned) - len(missing)
            already = f", {kept:,} already finished" if kept else ""
            display.say(f"{counted(len(planned), 'run')} in {path}{already}")
            if unused := folder.superseded(planned):
                display.say(
                    f"Kept but not used: {counted(unused, 'run')} made with other settings, "
                    "input files or lexmpc code"
                )
            if missing and not pool.slots():
                display.say(f"Waiting for a worker to join {scheduler}")
            Dispatcher(_trials(missing, folder), pool, folder, Display(quiet=True)).run()
            Dispatcher(missing, pool, folder, display).run()
        if not any(folder.has_finished(job) for job in planned):
            first = path / planned[0].folder
            raise RunError(f"every run failed: {failure_of(first)} (see {first})")
        yield path


def _trials(jobs: Sequence[Job], folder: BatchFolder) -> list[Job]:
    """A moment of each scenario of the user's, so that SUMO objects now and not hours later.

    With one scenario, its first run does that.
    """
    samples = {job.settings.scenario: job for job in jobs}
    moment = {"strategy": "native", "metering": None, "duration": TRIAL_SECONDS, "warm_up": 0}
    fields = set(RunSettings.model_fields)  # Without the settings of any law or class.
    return [
        replace(
            job,
            settings=RunSettings.model_validate(job.settings.model_dump(include=fields) | moment),
            objects={},
            folder=str(folder.new_scratch()),
        )
        for scenario, job in samples.items()
        if len(samples) > 1 and scenario not in BUILT_IN
    ]


def pool_for(
    planned: Sequence[Job], jobs: int | None, scheduler: str | None
) -> AbstractContextManager[Pool]:
    if scheduler is None:
        return nullcontext(LocalPool(jobs))
    if find_spec("distributed") is None:
        raise InputError("a scheduler needs Dask: install lexmpc with its `cluster` extra")
    from lexmpc.bridge.batch.cluster import cluster_pool

    return cluster_pool(scheduler, planned, jobs)
