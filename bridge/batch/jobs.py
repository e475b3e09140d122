"""From an experiment to the distinct runs that it needs."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from lexmpc.bridge.batch.experiment import (
    SHARED_SETTINGS,
    SWEPT_SETTINGS,
    Experiment,
    in_source,
)
from lexmpc.bridge.batch.fingerprint import code_digest, digest, file_digest
from lexmpc.bridge.batch.inputs import option_files
from lexmpc.bridge.batch.pickled import pickled
from lexmpc.bridge.batch.variants import Source, Variant, list_variants
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.simulation import check_settings
from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import validate
from lexmpc.results.store.manifest import Entry, Manifest
from lexmpc.results.text import slug, unique, with_settings
from lexmpc.scenarios.files.load import Scenario, load_scenario
from lexmpc.scenarios.files.sumocfg import SumoConfig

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
    facts: Mapping[str, str]
    """What the variables and links in those files meant then."""
    code: str
    """The `code_digest` when the batch began."""
    fingerprint: str
    folder: str
    timeout: float | None = None


def plan(experiment: Experiment) -> tuple[Manifest, list[Job]]:
    """Check every run's settings, and list the runs. Identical runs are one job."""
    try:
        return _plan(experiment)
    except InputError as error:
        raise in_source(experiment.source, error) from None


def _plan(experiment: Experiment) -> tuple[Manifest, list[Job]]:
    loaded = {spec: load_scenario(spec) for spec in experiment.scenarios}
    variants = list_variants(experiment, [scenario.file for scenario in loaded.values()])
    scenarios = _scenarios(experiment, loaded)
    code_of = functools.cache(code_digest)
    checks = defaultdict(list)
    entries, jobs = [], {}
    for (spec, scenario), variant in itertools.product(scenarios.items(), variants):
        given = {"scenario": spec, "strategy": variant.contender.strategy, **variant.settings}
        base = validate(RunSettings, given, "")
        checks[spec, base.cycle, base.min_green].append((base, variant.contender.kind))
        code = code_of(spec, base.strategy)
        for seed in experiment.seeds:
            job = _job(base.model_copy(update={"seed": seed}), scenario, variant, code)
            jobs[job.fingerprint] = replace(job, timeout=experiment.timeout)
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
    for runs in checks.values():  # A check builds the network, so those that can share one do.
        check_settings(runs)
    names = ", ".join(scenario.name for scenario in scenarios.values())
    title = experiment.title or (experiment.source.stem if experiment.source else names)
    manifest = Manifest(
        title=title, sweep=dict(experiment.sweep), runs=entries, experiment=experiment.text
    )
    return manifest, list(jobs.values())


def _job(settings: RunSettings, scenario: Source, variant: Variant, code: str) -> Job:
    # Contents stand for paths, so that a batch survives a move of its input files.
    values = {
        key: _content(key, value) for key, value in settings if key not in ("scenario", "strategy")
    }
    fingerprint = digest(code, scenario.digest, variant.source.digest, values)
    chosen = {
        key: value
        for key, value in variant.settings.items()
        if key in SWEPT_SETTINGS or key not in SHARED_SETTINGS
    }
    stem = slug(with_settings(variant.source.name, chosen))
    label = with_settings(variant.name, variant.sweep)
    return Job(
        title=f"{label} on {scenario.name}, seed {settings.seed}",
        settings=settings,
        own_strategy=variant.source.pickle,
        files={**scenario.files, **variant.source.files},
        facts=scenario.facts,
        code=code,
        fingerprint=fingerprint,
        folder=f"{RUNS}/{slug(scenario.name)}/{stem}_seed-{settings.seed}_{fingerprint[:10]}",
    )


def _content(key: str, value: object) -> object:
    """What stands for a value in a fingerprint. A user's parameter may be any object."""
    return (
        value
        if isinstance(value, str | int | float | None) or key in SHARED_SETTINGS
        else pickled(value, key)[1]
    )


def _scenarios(experiment: Experiment, loaded: Mapping[str, Scenario]) -> dict[str, Source]:
    extra = option_files(experiment.settings.get("sumo_args", ()), Path.cwd())
    found: dict[str, Source] = {}
    for spec, scenario in loaded.items():
        name = unique(scenario.name, [source.name for source in found.values()], "{} ({})")
        files = {path: file_digest(path) for path in (*scenario.files, *extra)}
        # A variable may set an option without any file's changing.
        options = scenario.source.values if isinstance(scenario.source, SumoConfig) else {}
        content = digest(name, list(files.values()), options)
        found[spec] = Source(name, files, content, facts=scenario.facts)
    return found
