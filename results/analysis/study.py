"""Stored runs, grouped so that only like is compared or averaged with like."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from lexmpc.controller.errors import InputError
from lexmpc.results.analysis.labels import labels_of, place_of, title_of
from lexmpc.results.analysis.metrics import modes_of
from lexmpc.results.store.manifest import MANIFEST, Value, failure_of, is_finished, read_manifest
from lexmpc.results.store.runs import SUMMARY, StoredRun
from lexmpc.results.text import label_of, one_line, slug, spell, unique, with_settings

MAX_SEARCH_DEPTH = 3


@dataclass(frozen=True)
class Variant:
    """One strategy with one choice of settings: a row of the table. Its runs differ in seed."""

    name: str
    sweep: Mapping[str, Value]
    runs: list[StoredRun] = field(default_factory=list)

    @property
    def label(self) -> str:
        return label_of(self.name, self.sweep)

    @property
    def strategy(self) -> str:
        return self.runs[0].strategy

    @property
    def seeds(self) -> list[int]:
        return [run.seed for run in self.runs]


@dataclass(frozen=True)
class Case:
    """Variants that met the same traffic for the same time in the same kind of simulation."""

    title: str
    slug: str
    scenario: str
    variants: list[Variant]

    @property
    def first_run(self) -> StoredRun:
        return self.variants[0].runs[0]

    @property
    def place(self) -> str:
        return place_of(self.scenario, self.first_run)

    @property
    def durations(self) -> list[float]:
        return _durations(self.variants)

    @property
    def has_gates(self) -> bool:
        return any(variant.runs[0].network.gates for variant in self.variants)

    @property
    def modes(self) -> list[str]:
        return modes_of(run for variant in self.variants for run in variant.runs)


class Missing(NamedTuple):
    """A run that a batch asks for and does not have."""

    scenario: str
    label: str
    seed: int
    folder: Path
    error: str | None
    """None if the run has not been tried, or was interrupted."""


@dataclass(frozen=True)
class Study:
    folder: Path
    title: str
    cases: list[Case]
    sweep: Mapping[str, list[Value]] = field(default_factory=dict)
    missing: list[Missing] = field(default_factory=list)
    repeats: list[StoredRun] = field(default_factory=list)
    """Runs left out because another has the same settings and seed."""

    @property
    def modes(self) -> list[str]:
        return modes_of(run for _, _, run in self.runs())

    def runs(self) -> Iterator[tuple[Case, Variant, StoredRun]]:
        for case in self.cases:
            for variant in case.variants:
                for run in variant.runs:
                    yield case, variant, run


class _Placed(NamedTuple):
    scenario: str
    name: str
    sweep: Mapping[str, Value]
    run: StoredRun


def load_study(folder: Path) -> Study:
    """The runs of a batch's folder, a run's folder, or a folder that holds runs' folders."""
    folder = folder.absolute()
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if (folder / MANIFEST).exists():
        study = _load_batch(folder)
    else:
        study = study_of([StoredRun(path) for path in _run_folders(folder)], folder)
    if not study.cases:
        below = sorted(folder.glob(f"*/{MANIFEST}"))
        hint = f" of its own; name a batch's folder, such as {below[0].parent}" if below else ""
        raise InputError(f"{folder}: holds no finished run{hint}")
    return study


def _load_batch(folder: Path) -> Study:
    manifest = read_manifest(folder)
    placed, missing = [], []
    for entry in manifest.runs:
        path = folder / entry.folder
        if is_finished(path, entry.fingerprint):
            placed.append(_Placed(entry.scenario, entry.name, entry.sweep, StoredRun(path)))
        else:
            label = with_settings(entry.name, entry.sweep)
            missing.append(Missing(entry.scenario, label, entry.seed, path, failure_of(path)))
    cases, repeats = _group(placed)
    is_unnamed = manifest.title == ", ".join(dict.fromkeys(x.scenario for x in manifest.runs))
    title = _title(cases) if is_unnamed else one_line(manifest.title)
    return Study(folder, title, cases, manifest.sweep, missing, repeats)


def study_of(runs: Sequence[StoredRun], folder: Path) -> Study:
    """Runs made one by one. Each is labelled with the settings in which its strategy varies."""
    scenarios: dict[str, str] = {}
    alike = defaultdict(list)
    for run in runs:
        scenario = str(run.settings.get("scenario"))
        if scenario not in scenarios:
            scenarios[scenario] = unique(run.summary["scenario"], scenarios.values(), "{} ({})")
        alike[scenarios[scenario]].append(run)
    placed = [
        _Placed(scenario, label, {}, run)
        for scenario, own in alike.items()
        for run, label in zip(own, labels_of(own), strict=True)
    ]
    cases, repeats = _group(placed)
    return Study(folder, _title(cases), cases, repeats=repeats)


def _title(cases: Sequence[Case]) -> str:
    strategies = (variant.name for case in cases for variant in case.variants)
    return title_of(strategies, (case.place for case in cases)) if cases else ""


def _run_folders(folder: Path) -> Iterator[Path]:
    for root, folders, files in os.walk(folder):
        depth = len(Path(root).relative_to(folder).parts)
        is_run = SUMMARY in files
        if is_run:
            yield Path(root)
        # A batch below keeps superseded runs too, and has a report of its own.
        done = is_run or MANIFEST in files or depth == MAX_SEARCH_DEPTH
        folders[:] = [] if done else sorted(f for f in folders if not f.startswith("."))


def _group(placed: list[_Placed]) -> tuple[list[Case], list[StoredRun]]:
    groups: dict[tuple[Any, ...], dict[str, Variant]] = defaultdict(dict)
    repeats = []
    for (scenario, name, sweep, run), duration in zip(placed, _lengths(placed), strict=True):
        key = (
            one_line(scenario),
            _conditions(run),
            duration,
            spell(run.settings.get("sumo_args")),
        )
        variant = groups[key].setdefault(label_of(name, sweep), Variant(name, sweep))
        if run.seed in variant.seeds:
            repeats.append(run)
        else:
            variant.runs.append(run)
    cases: list[Case] = []
    for (scenario, conditions, _, _), variants in groups.items():
        minutes = [f"{seconds / 60:.4g}" for seconds in _durations(variants.values())]
        length = " to ".join(dict.fromkeys([minutes[0], minutes[-1]]))
        place = place_of(scenario, next(iter(variants.values())).runs[0])
        title = ", ".join([place, f"{length} min", *conditions])
        cases.append(
            Case(
                unique(title, [case.title for case in cases], "{} ({})"),
                unique(slug(" ".join([slug(scenario), *conditions]), 99), [c.slug for c in cases]),
                scenario,
                list(variants.values()),
            )
        )
    return cases, repeats


def _lengths(placed: Sequence[_Placed]) -> Iterator[float | None]:
    """The length that each run was set to have; None if it lasted as long as its traffic.

    An older run records no length that its scenario set. It has one if all such runs of the
    scenario lasted the same time, and another run was set to that.
    """
    given, unset = defaultdict(set), defaultdict(set)
    for scenario, _, _, run in placed:
        if length := run.settings.get("duration"):
            given[scenario].add(length)
        elif not run.summary["partial"]:
            unset[scenario].add(run.summary["duration_s"])
    for scenario, _, _, run in placed:
        implied = len(unset[scenario]) == 1 and unset[scenario] <= given[scenario]
        lasted = run.summary["duration_s"]
        if run.summary["partial"]:
            yield lasted
        else:
            yield run.settings.get("duration") or (lasted if implied else None)


def _durations(variants: Iterable[Variant]) -> list[float]:
    return sorted({run.summary["duration_s"] for variant in variants for run in variant.runs})


def _conditions(run: StoredRun) -> tuple[str, ...]:
    scale, warm_up = run.settings.get("demand_scale", 1), run.summary.get("warm_up_s", 0)
    flags = {
        f"demand \N{MULTIPLICATION SIGN} {spell(scale)}": scale != 1,
        f"warm-up {spell(warm_up)} s": warm_up > 0,
        "mesoscopic": run.summary["mesoscopic"],
        "partial": run.summary["partial"],
    }
    return tuple(text for text, holds in flags.items() if holds)


def at_first_values(study: Study, variant: Variant, apart_from: str) -> bool:
    """Whether each swept setting of `variant` but one has the first of its values."""
    return all(v == study.sweep[key][0] for key, v in variant.sweep.items() if key != apart_from)


def with_baseline_first(study: Study, baseline: str | None) -> Study:
    """`study` with the variant of that label leading each case that has it."""
    if baseline is None:
        return study
    labels = list(dict.fromkeys(variant.label for _, variant, _ in study.runs()))
    if baseline not in labels:
        raise InputError(f"baseline: {baseline!r} is none of {', '.join(map(repr, labels))}")
    cases = [
        replace(case, variants=sorted(case.variants, key=lambda v: v.label != baseline))
        for case in study.cases
    ]
    return replace(study, cases=cases)
