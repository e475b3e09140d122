"""`lexmpc batch`, and what it shares with `lexmpc compare`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from lexmpc.controller.errors import RunError

if TYPE_CHECKING:
    from lexmpc.bridge.batch.experiment import Experiment

_Command = TypeVar("_Command", bound=Callable[..., object])


def batch_options(function: _Command) -> _Command:
    """The flags that say where a batch runs and where its results go."""
    options = (
        click.option(
            "--jobs",
            type=click.IntRange(min=1),
            metavar="N",
            help="Runs at a time.  [default: one per core, or per thread of the cluster]",
        ),
        click.option(
            "--timeout",
            type=float,
            metavar="SECONDS",
            help="End a run that takes longer, count it as failed, and go on.",
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
        click.option(
            "--out",
            type=click.Path(file_okay=False, path_type=Path),
            metavar="DIR",
            help="Runs already finished there are kept.  [default: a folder in runs/]",
        ),
    )
    for option in reversed(options):
        function = option(function)
    return function


def run_and_print(
    experiment: Experiment, jobs: int | None, scheduler: str | None, out: Path | None
) -> None:
    from lexmpc.bridge.batch.runner import run_batch  # slow, and `lexmpc --help` loads this module

    comparison = run_batch(experiment, out=out, jobs=jobs, scheduler=scheduler)
    click.echo(f"\n{comparison}\n\nReport: {comparison.report}")
    if failed := len(comparison.failures):
        total = failed + len(comparison.runs)
        raise RunError(f"{failed} of {total} runs failed; the same command tries them again")


@click.command("batch")
@click.argument("file", metavar="EXPERIMENT.toml", type=click.Path(path_type=Path))
@batch_options
def command(
    file: Path, jobs: int | None, timeout: float | None, scheduler: str | None, out: Path | None
) -> None:
    """Run scenarios x strategies x sweeps x seeds, and report.

    The same command resumes a batch that was stopped. An experiment file looks like this:

    \b
      scenarios = ["saturated", "my-city.sumocfg"]
      strategies = ["fixed", "lexicographic", "max-pressure:gating=false"]
      seeds = 3
      [settings]
      duration = 1800
      [sweep]
      gamma = [0.3, 0.5]
    """
    from lexmpc.bridge.batch.experiment import read_experiment

    run_and_print(read_experiment(file, timeout), jobs, scheduler, out)
