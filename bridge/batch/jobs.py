"""From an experiment to the distinct runs that it needs."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lexmpc.bridge.batch.experiment import (
    MAX_RUNS,
    OF_A_STRATEGY,
    OWN_SETTINGS,
    SWEPT_SETTINGS,
    Contender,
    Experiment,
    in_source,
)
from lexmpc.bridge.batch.fingerprint import code_digest, digest, file_digest
from lexmpc.bridge.batch.inputs import option_files, strategy_files
from lexmpc.bridge.batch.pickled import pickled
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.simulation import check_settings
from lexmpc.controller.errors import InputError
from lexmpc.controller.strategies.registry import BUILT_IN, load_strategy_class, settings_used
from lexmpc.results.store.manifest import Entry, Manifest
from lexmpc.results.text import label_of, slug, unique, with_settings
from lexmpc.scenarios.files.load import load_scenario

RUNS = "runs"


@dataclass(frozen=True)
class Job:
    """One run, with all that another machine needs to make it."""

    title: str
    settings: RunSettings
    own_strategy: bytes | None
    """A pickled class or object, if the strategy was passed from Python."""
    files: Mapping[Path, str]
    """Every input file, and its digest when the batch began."""
    code: str
    """The `code_digest` when the batch began."""
    fingerprint: str
    folder: str


@dataclass(frozen=True)
class _Source:
    """A scenario or a strategy: what it is called and what it is made of."""

    name: str
    files: Mapping[Path, str]
    digest: str
    pickle: bytes | None = None


@dataclass(frozen=True)
class _Variant:
    contender: Contender
    source: _Source
    name: str
    sweep: dict[str, Any]
    settings: dict[str, Any]


def plan(experiment: Experiment) -> tuple[Manifest, list[Job]]:
    """Check every run's settings, and list the runs. Identical runs are one job."""
    try:
        return _plan(experiment)
    except InputError as error:
        raise in_source(experiment.source, error) from None


def _plan(experiment: Experiment) -> tuple[Manifest, list[Job]]:
    _check_size(experiment)
    variants = _variants(experiment)
    _check_sweep(experiment)
    scenarios = _scenarios(experiment)
    code_of = functools.cache(code_digest)
    entries, jobs = [], {}
    for (spec, scenario), variant in itertools.product(scenarios.items(), variants):
        base = RunSettings(scenario=spec, strategy=variant.contender.strategy, **variant.settings)
        code = code_of(spec, base.strategy)
        for seed in experiment.seeds:
            job = _job(base.model_copy(update={"seed": seed}), scenario, variant, code)
            jobs[job.fingerprint] = job
            entries.append(
                Entry(
                    scenario=scenario.name,
                    name=variant.name,
                    sweep=variant.sweep,
                    seed=seed,
                    folder=job.folder,
                    fingerprint=job.fingerprint,
                )
            )
    _check_scenarios(jobs.values())
    names = ", ".join(scenario.name for scenario in scenarios.values())
    title = experiment.title or (experiment.source.stem if experiment.source else names)
    manifest = Manifest(
        title=title, sweep=dict(experiment.sweep), runs=entries, experiment=experiment.text
    )
    return manifest, list(jobs.values())


def _check_scenarios(jobs: Iterable[Job]) -> None:
    """A check builds the network, so it is made once per scenario and cycle.

    `fixed` is preferred for it: no other strategy asks more of a scenario.
    """
    ordered = sorted(jobs, key=lambda job: job.settings.strategy == "fixed")
    for job in {(job.settings.scenario, job.settings.cycle): job for job in ordered}.values():
        check_settings(job.settings, own_strategy=job.own_strategy is not None)


def _job(settings: RunSettings, scenario: _Source, variant: _Variant, code: str) -> Job:
    # Contents stand for paths, so that a batch survives a move of its input files.
    values = settings.model_dump(exclude={"scenario", "strategy"})
    values = {k: float(v) if type(v) is int else v for k, v in values.items()}
    fingerprint = digest(code, scenario.digest, variant.source.digest, values)
    chosen = {
        k: v for k in SWEPT_SETTINGS if (v := values[k]) != RunSettings.model_fields[k].default
    }
    stem = slug(with_settings(variant.source.name, chosen))
    label = with_settings(variant.name, variant.sweep)
    return Job(
        title=f"{label} on {scenario.name}, seed {settings.seed}",
        settings=settings,
        own_strategy=variant.source.pickle,
        files={**scenario.files, **variant.source.files},
        code=code,
        fingerprint=fingerprint,
        folder=f"{RUNS}/{slug(scenario.name)}/{stem}_seed-{settings.seed}_{fingerprint[:10]}",
    )


def _used(contender: Contender) -> set[str]:
    """The settings that can change this strategy's runs."""
    ignored = set(OF_A_STRATEGY) - settings_used(contender.strategy)
    return set(RunSettings.model_fields) - ignored


def _swept(experiment: Experiment, contender: Contender) -> dict[str, list[Any]]:
    free = _used(contender) - contender.settings.keys()
    return {key: values for key, values in experiment.sweep.items() if key in free}


def _check_size(experiment: Experiment) -> None:
    sweeps = [_swept(experiment, contender) for contender in experiment.contenders]
    variants = sum(math.prod(map(len, sweep.values())) for sweep in sweeps)
    runs = variants * len(experiment.scenarios) * len(experiment.seeds)
    if runs > MAX_RUNS:
        raise InputError(f"asks for {runs:,} runs, and the limit of one batch is {MAX_RUNS:,}")


def _check_sweep(experiment: Experiment) -> None:
    for key in experiment.sweep:
        if not any(key in _swept(experiment, contender) for contender in experiment.contenders):
            raise InputError(f"sweep: {key}: changes none of the strategies")


def _scenarios(experiment: Experiment) -> dict[str, _Source]:
    extra = option_files(experiment.settings.get("sumo_args", ()), Path.cwd())
    found: dict[str, _Source] = {}
    for spec in experiment.scenarios:
        scenario = load_scenario(spec)
        name = unique(scenario.name, [source.name for source in found.values()], "{} ({})")
        files = {path: file_digest(path) for path in (*scenario.files, *extra)}
        found[spec] = _Source(name, files, digest(name, list(files.values())))
    return found


def _strategy(contender: Contender) -> _Source:
    if contender.own is not None:
        data, content = pickled(contender.own, contender.strategy)
        return _Source(contender.strategy, {}, content, data)
    if contender.strategy in BUILT_IN:
        return _Source(contender.strategy, {}, digest(contender.strategy))
    load_strategy_class(contender.strategy)
    file, _, name = contender.strategy.rpartition(":")
    files = {path: file_digest(path) for path in strategy_files(Path(file))}
    return _Source(name, files, digest(name, list(files.values())))


def _variants(experiment: Experiment) -> list[_Variant]:
    variants: dict[tuple[str, object], _Variant] = {}
    for index, contender in enumerate(experiment.contenders):
        source, used = _strategy(contender), _used(contender)
        for key in contender.settings.keys() - used:
            raise InputError(f"strategies[{index}]: {key} has no effect on {source.name}")
        own = {key: contender.settings[key] for key in OWN_SETTINGS if key in contender.settings}
        name = contender.label or with_settings(source.name, own)
        # Snapshots record the model's settings even under a strategy that ignores them.
        keep_all = experiment.settings.get("snapshots")
        shared = {k: v for k, v in experiment.settings.items() if keep_all or k in used}
        swept = _swept(experiment, contender)
        for values in itertools.product(*swept.values()):
            sweep = dict(zip(swept, values, strict=True))
            variant = _Variant(contender, source, name, sweep, shared | own | sweep)
            row = label_of(name, sweep), sweep.get("demand_scale")
            twin = variants.setdefault(row, variant)
            if (twin.source.digest, twin.settings) != (source.digest, variant.settings):
                raise InputError(
                    f"strategies[{index}]: another strategy is also called {row[0]!r}; "
                    "give one of them a label"
                )
            if len(sweep) > len(twin.sweep):
                variants[row] = variant
    return list(variants.values())
