"""From an experiment to the distinct runs that it needs."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from lexmpc.bridge.batch.experiment import (
    SHARED_SETTINGS,
    SWEPT_SETTINGS,
    Experiment,
    in_source,
)
from lexmpc.bridge.batch.fingerprint import code_digest, digest, file_digest
from lexmpc.bridge.batch.inputs import option_files
from lexmpc.bridge.batch.process import Order, Task
from lexmpc.bridge.batch.variants import Source, Variant, list_variants, shown, source_of
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.simulation import check_settings
from lexmpc.controller.errors import InputError
from lexmpc.controller.usercode import CODE_KEYS, file_of, name_of
from lexmpc.controller.userfiles import validate
from lexmpc.results.store.manifest import Entry, Manifest
from lexmpc.results.text import scenario_title, slug, unique, with_settings
from lexmpc.scenarios.files.load import Scenario, load_scenario
from lexmpc.scenarios.files.plans import PLANS
from lexmpc.scenarios.files.sumocfg import SumoConfig

RUNS = "runs"


@dataclass(frozen=True)
class Job:
    """One run, with all that another machine needs to make it."""

    title: str
    settings: RunSettings
    objects: Mapping[str, bytes]
    """The strategy and any setting that was passed from Python as code, pickled, by key."""
    files: Mapping[Path, str]
    """Every input file, and its digest when the batch began."""
    facts: Mapping[str, str]
    """What the variables and links in those files meant then."""
    code: str
    """The `code_digest` when the batch began."""
    fingerprint: str
    folder: str
    timeout: float | None = None
    task: Task | None = None

    def order(self, out: Path, copies: Mapping[Path, Path], import_path: Sequence[str]) -> Order:
        inputs = self.settings, self.objects, self.files, self.facts, self.code
        return Order(*inputs, out, copies, import_path, self.task)


def plan(experiment: Experiment) -> tuple[Manifest, list[Job]]:
    """Check every run's settings, and list the runs. Identical runs are one job."""
    try:
        return _plan(experiment)
    except InputError as error:
        raise in_source(experiment.source, error) from None


def _plan(experiment: Experiment) -> tuple[Manifest, list[Job]]:
    loaded = {spec: load_scenario(spec) for spec in experiment.scenarios}
    variants, unused = list_variants(experiment, list(loaded.values()))
    scenarios = _scenarios(experiment, loaded)
    code_of = functools.cache(code_digest)
    checks = defaultdict(list)
    entries, jobs = [], dict[str, Job]()
    for (spec, scenario), variant in itertools.product(scenarios.items(), variants):
        given = {"scenario": spec, "strategy": variant.contender.strategy, **variant.settings}
        base = validate(RunSettings, given, "")
        checks[spec].append((base, variant.contender.own))
        code = code_of(spec, base.strategy)
        sources = _code_in(base)
        for seed in experiment.seeds:
            job = _job(base.model_copy(update={"seed": seed}), scenario, variant, code, sources)
            job = jobs.setdefault(job.fingerprint, replace(job, timeout=experiment.timeout))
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
    for sentence in unused:
        warnings.warn(sentence, RuntimeWarning, stacklevel=1)
    names = ", ".join(scenario.name for scenario in scenarios.values())
    title = experiment.title or (experiment.source.stem if experiment.source else names)
    sweep = {k: [shown({k: v})[k] for v in values] for k, values in experiment.sweep.items()}
    manifest = Manifest(title=title, sweep=sweep, runs=entries, experiment=experiment.text)
    return manifest, list(jobs.values())


def _code_in(settings: RunSettings) -> dict[str, Source]:
    """The settings that name a file, or that hold anything but plain data."""
    found = {
        key: source_of(value, name_of(value))
        for key, value in settings.given.items()
        if (key in CODE_KEYS and file_of(value)) or not _is_plain(value)
    }
    if settings.strategy == "native" and (plans := settings.given.get(PLANS)):
        content = file_digest(Path(plans))
        found[PLANS] = Source(plans, {Path(plans): content}, content)
    return found


def _is_plain(value: object) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_plain, cast(Iterable[object], value)))
    return isinstance(value, str | int | float | None)


def _job(
    settings: RunSettings,
    scenario: Source,
    variant: Variant,
    code: str,
    sources: Mapping[str, Source],
) -> Job:
    # Contents stand for paths, so that a batch survives a move of its input files.
    values = {key: value for key, value in settings if key not in ("scenario", "strategy")}
    values |= {key: source.digest for key, source in sources.items()}
    names = {key: source.name for key, source in sources.items() if source.pickle}
    sources = {"strategy": variant.source, **sources}
    fingerprint = digest(code, scenario.digest, variant.source.digest, values)
    chosen = {
        key: value
        for key, value in variant.settings.items()
        if key in SWEPT_SETTINGS or key not in SHARED_SETTINGS
    }
    stem = slug(with_settings(variant.source.name, shown(chosen)))
    label = with_settings(variant.name, variant.sweep)
    place = scenario_title(scenario.name, Path(settings.scenario).absolute())
    return Job(
        title=f"{label} on {place}, seed {settings.seed}",
        settings=settings.model_copy(update=names),
        objects={key: source.pickle for key, source in sources.items() if source.pickle},
        files={k: v for source in (scenario, *sources.values()) for k, v in source.files.items()},
        facts=scenario.facts,
        code=code,
        fingerprint=fingerprint,
        folder=f"{RUNS}/{slug(scenario.name)}/{stem}_seed-{settings.seed}_{fingerprint[:10]}",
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
