"""What a reader must know before trusting the numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from lexmpc.results.analysis.metrics import CAR, PEDESTRIAN, mode_delay
from lexmpc.results.analysis.study import Case, Missing, Study
from lexmpc.results.store.locks import lock_of
from lexmpc.results.text import counted, one_line, road_users

MAX_NAMED = 6
LEAST_LOSS_S = 1.0
"""The rise in a mode's mean delay from which it counts as a loss."""

_COUNTS = {
    "teleports": "Teleports, which move stuck vehicles and so hide congestion",
    "collisions": "Collisions",
    "intergreen_violations": "Changes of the lights that broke the intergreen matrix",
    "fallback_cycles": "Fallback cycles, in which the solver gave no plan",
}


def cautions(study: Study, differences: pd.DataFrame) -> list[str]:
    """The study's warnings, a sentence or two each."""
    found = list(missing_runs(study.missing))
    for case in study.cases:
        found += [f"{case.title}: {text}" for text in _of_case(case)]
        for _, row in differences[differences["case"] == case.title].iterrows():
            found += [f"{case.title}: {text}" for text in _at_others_cost(row, case.modes)]
    for title, rows in differences[differences["vehicles_unpaired"] > 0].groupby("case"):
        found.append(
            f"{title}: Not all vehicles are the same as the baseline's under "
            f"{_some(list(rows['strategy']))}. Paired differences cover those in both runs."
        )
    if study.repeats:
        folders = _some([run.folder.name for run in study.repeats])
        found.append(f"Left out, as another run has the same settings and seed: {folders}.")
    for program in ("lexmpc", "eclipse-sumo"):
        versions = {run.versions.get(program) for _, _, run in study.runs()}
        if len(versions) > 1:
            found.append(f"The runs come from {len(versions)} different versions of {program}.")
    return [one_line(text) for text in found]


def missing_runs(missing: Sequence[Missing]) -> Iterator[str]:
    """One sentence per cause, however many runs it hit."""
    by_cause = defaultdict(list)
    for run in missing:
        by_cause[run.error].append(f"{run.label} on {run.scenario}, seed {run.seed}")
    for error, names in by_cause.items():
        runs = counted(len(names), "run")
        if error is None:
            yield f"Not finished, and left out of every number: {runs} ({_some(names)})."
        else:
            yield f"Failed, and left out of every number: {runs} ({_some(names)}): {error}"


def _of_case(case: Case) -> Iterator[str]:
    summary = case.first_run.summary
    if summary["partial"]:
        reasons = {str(run.summary.get("stop_reason")) for v in case.variants for run in v.runs}
        yield (
            f"The run stopped after {summary['duration_s']:g} s ({_some(sorted(reasons))}). "
            "Its numbers cover that time only."
        )
    if summary["mesoscopic"]:
        yield "A quick preview with simplified queues, not a result to publish."
    if len(case.durations) > 1:
        yield (
            "The runs differ in length, as they do when a scenario has no end. "
            "Means over time, such as the queue's, are over each run's own length."
        )
    locked = [
        f"{variant.label} ({count} of {counted(len(variant.runs), 'run')})"
        for variant in case.variants
        if (count := sum(bool(run.summary["gridlock"]) for run in variant.runs))
    ]
    if locked:
        yield f"Gridlock under {_some(locked)}. Its cost grows with the length of the run."
        yield from _locks(case)
    for key, meaning in _COUNTS.items():
        hit = [
            f"{count:,} under {variant.label} in {counted(len(variant.runs), 'run')}"
            for variant in case.variants
            if (count := sum(run.summary.get(key) or 0 for run in variant.runs))
        ]
        if hit:
            yield f"{meaning}: {_some(hit)}."
    if len({frozenset(variant.seeds) for variant in case.variants}) > 1:
        yield "The strategies' means are over different seeds. Trust the paired differences."
    yield from _own_warnings(case)


def _locks(case: Case) -> Iterator[str]:
    """Where each strategy's first locked run locked. Advice that is the same is given once."""
    advised = set()
    for variant in case.variants:
        locks = [(run.seed, lock) for run in variant.runs if (lock := lock_of(run.summary))]
        for seed, lock in locks[:1]:
            advice = "" if lock.advice in advised else f" {lock.advice}"
            advised.add(lock.advice)
            yield f"The lock under {variant.label}, seed {seed}: {lock}{advice}"


def _at_others_cost(row: pd.Series[Any], modes: Sequence[str]) -> Iterator[str]:
    """Whether a strategy or its baseline, whichever is better for cars, is worse for others."""
    # Where no type is of SUMO's class for cars, the most numerous vehicles stand for them.
    cars = CAR if CAR in modes else next((mode for mode in modes if mode != PEDESTRIAN), None)
    if cars is None:
        return
    for sign, winner, other in ((1, "strategy", "baseline"), (-1, "baseline", "strategy")):
        change = {mode: sign * row[mode_delay(mode).key] for mode in modes}
        losses = [f"{road_users(m)} {s:+,.1f} s" for m, s in change.items() if s >= LEAST_LOSS_S]
        if round(change[cars], 1) < 0 and losses:
            yield (
                f"{row[winner]} gains on cars while others lose. Mean delay against {row[other]}: "
                f"{road_users(cars)} {change[cars]:+,.1f} s; {_some(losses)}."
            )


def _own_warnings(case: Case) -> Iterator[str]:
    """Seeds that end a warning with the same advice differ only in its names and counts."""
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    for variant in case.variants:
        advised: set[str] = set()
        for run in variant.runs:
            own = {text: text.rpartition(". ")[2] for text in run.summary["warnings"]}
            for text in (text for text, advice in own.items() if advice not in advised):
                labels[text][variant.label] = None
            advised.update(own.values())
    for text, under in labels.items():
        yield text if len(under) == len(case.variants) else f"{text} ({_some(list(under))})"


def _some(names: Sequence[str]) -> str:
    rest = len(names) - MAX_NAMED
    return "; ".join(names[:MAX_NAMED]) + (f"; and {rest:,} more" if rest > 0 else "")
