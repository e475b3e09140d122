"""The functions that `import lexmpc` offers. `docs/python.md` shows them in use."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

from lexmpc.bridge.batch.experiment import Experiment, build_experiment, read_experiment
from lexmpc.bridge.batch.runner import run_batch
from lexmpc.bridge.keywords import RunKeywords, SharedKeywords
from lexmpc.bridge.library.arguments import AnyStrategy, PathLike, asked_for, caution, folder_for
from lexmpc.bridge.settings import DEFAULT_STRATEGY
from lexmpc.bridge.simulation import Driver
from lexmpc.results.report.views import Comparison, Run
from lexmpc.results.report.writing import write_report
from lexmpc.results.text import counted

_NUMBERS = {"seed", "gamma", "horizon", "alpha", "demand_scale", "sensor_noise", "forecast_error"}


def run(
    scenario: PathLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    out: PathLike | None = None,
    **settings: Unpack[RunKeywords],
) -> Run:
    """Make one closed-loop run, in this process.

    Parameters
    ----------
    scenario
        A built-in name, a scenario `.toml` or a `.sumocfg`.
    strategy
        A built-in name, `"FILE.py:Class"`, or a class or object with `step(state) -> Plan`,
        `choose(signal) -> int` or both. Text may end in settings: `"mine.py:Mine:gain=2"`.
    out
        A folder that is absent or empty. By default a new one in `runs/`.
    **settings
        The flags of `lexmpc run`, such as `seed=2`, `duration=600` or `gamma=0.3`.
    """
    # An early release read a switch as 0 or 1 here, as in `sensor_noise=False`.
    numbers = {key: int(v) for key, v in settings.items() if key in _NUMBERS and type(v) is bool}
    checked, own = asked_for(scenario, strategy, {**settings, **numbers})
    caution(f"{key}=True counts as 1." for key in numbers if numbers[key])
    folder = folder_for(checked, out)
    with contextlib.closing(Driver(checked, folder, own)) as driver:
        caution(driver.choice.warnings)
        driver.advance(then=lambda: None)
    return Run(folder)


def compare(
    scenarios: PathLike | Iterable[PathLike],
    strategies: Iterable[AnyStrategy | Mapping[str, Any]] | None = None,
    *,
    seeds: int | Iterable[int] = 1,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    **settings: Unpack[SharedKeywords],
) -> Comparison:
    """Run strategies on the same vehicles, in parallel, and write the report.

    Parameters
    ----------
    scenarios
        One scenario as in `run`, or several.
    strategies
        Each as in `run`, or a dict such as `{"strategy": Mine, "label": "mine", "horizon": 2}`.
        The first is the baseline. By default the paper's four.
    seeds
        Seeds 1 to N, or the seeds themselves.
    sweep
        Values to try, by setting: `{"gamma": [0.3, 0.5]}`.
    out
        The batch's folder, by default in `runs/`. Runs already finished there are kept.
    jobs, scheduler
        Runs at a time, by default one per core; the address of a Dask scheduler.
    timeout
        The seconds after which a run is ended and counts as failed.
    quiet
        Show no progress.
    **settings
        Settings of all runs, as in `run`.
    """
    fields: dict[str, Any] = {
        "scenarios": scenarios,
        "seeds": seeds,
        "sweep": sweep or {},
        "settings": settings,
        "timeout": timeout,
    }
    if strategies is not None:
        fields["strategies"] = strategies
    return _run_batch(build_experiment(fields), out, jobs, scheduler, quiet)


def batch(
    experiment: PathLike,
    *,
    out: PathLike | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Comparison:
    """Run an experiment file. The other parameters are those of `compare`."""
    return _run_batch(read_experiment(Path(experiment), timeout), out, jobs, scheduler, quiet)


def report(
    folder: PathLike, *, baseline: str | None = None, export: PathLike | None = None
) -> Comparison:
    """Read stored runs, and write their report again.

    Parameters
    ----------
    folder
        The folder of a comparison, a batch or one run, or a folder that holds runs.
    baseline
        The label of the strategy that paired differences start from. By default the first.
    export
        A folder that gets only the summaries, tables and figures.
    """
    target = None if export is None else Path(export)
    return write_report(Path(folder), baseline=baseline, export=target)


def _run_batch(
    experiment: Experiment,
    out: PathLike | None,
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
) -> Comparison:
    folder = None if out is None else Path(out)
    comparison = run_batch(experiment, out=folder, jobs=jobs, scheduler=scheduler, quiet=quiet)
    if failed := len(comparison.failures):
        text = f"{counted(failed, 'run')} failed and count in no table; see `.failures`"
        warnings.warn(text, RuntimeWarning, stacklevel=3)
    return comparison
