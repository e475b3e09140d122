"""Who wins and who loses: the tables of junctions, approaches and movements over seeds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from lexmpc.results.analysis.study import Case, Study, Variant
from lexmpc.results.analysis.tables import identity
from lexmpc.results.store.junctions import FIGURES, KEYS, LEVEL, NAMES, level_of_service
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import one_line

BUSY = 20
"""The vehicles in a run from which an approach's mean delay is steady enough to rank it."""
LEAST_CHANGE = 1.0
"""The seconds of delay from which an approach counts as a winner or a loser."""
CHANGE = "delay_change_s"

_NUMBERS = [key for key in FIGURES if key != LEVEL]


def signals_table(study: Study, kind: str) -> pd.DataFrame:
    """One row per case, strategy, and junction, approach or movement, as `kind` says."""
    parts = [
        table.assign(**identity(study, case, variant), baseline=case.variants[0].label)
        for case in study.cases
        for variant, table in over_seeds(case, kind)
    ]
    first = study.cases[0]
    figures = [
        column
        for key in (*FIGURES, CHANGE)
        for column in ([key] if key == LEVEL else [key, f"{key}_ci95"])
    ]
    columns = [*identity(study, first, first.variants[0]), *NAMES[kind], "seeds", *figures]
    columns.append("baseline")
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def over_seeds(case: Case, kind: str) -> Iterator[tuple[Variant, pd.DataFrame]]:
    """The means of each variant that has such a table, and its change from the baseline.

    A seed that brought no vehicle to a movement has no delay there, and is left out of its mean.
    """
    keys, baseline = list(KEYS[kind]), None
    for variant in case.variants:
        tables = {run.seed: getattr(run, kind) for run in variant.runs if run.has_junctions}
        if len(tables) < len(variant.runs) or any(table.empty for table in tables.values()):
            continue
        runs = pd.concat(tables, names=["seed"])
        if variant is case.variants[0]:
            baseline, runs[CHANGE] = runs["delay_s"], np.nan
        else:
            runs[CHANGE] = np.nan if baseline is None else runs["delay_s"].sub(baseline)
        grouped = runs.groupby(level=keys, sort=False)
        numbers = grouped[[*_NUMBERS, CHANGE]]
        means, count = numbers.mean(), numbers.count()
        half = stdtrit(count - 1, 0.975) * numbers.std() / np.sqrt(count)
        names = grouped[[name for name in NAMES[kind] if name not in keys]].first()
        table = pd.concat([names, means, half.add_suffix("_ci95")], axis="columns")
        table[LEVEL] = [level_of_service(delay) for delay in table["delay_s"]]
        yield variant, table.assign(seeds=len(tables)).reset_index()


def ranked(approaches: pd.DataFrame, by: str = CHANGE) -> pd.DataFrame:
    """The busy ones of a strategy's approaches, the worst first."""
    busy = approaches[(approaches["vehicles"] >= BUSY) & approaches[by].notna()]
    return busy.sort_values(by, ascending=False, kind="stable")


def is_clear(row: Any) -> bool:
    """Whether the interval of a row's change excludes zero."""
    return bool(abs(row[CHANGE]) > row[f"{CHANGE}_ci95"])


def approach_name(row: Any) -> str:
    """Such as `Mill Lane northbound`. Where streets have no names, the edge's id stands for one."""
    return one_line(f"{row['street'] or row['approach']} {row['direction']}".strip())


def lacking(case: Case) -> Iterator[str]:
    """A sentence for each kind of table that some of the case's runs cannot give."""
    if case.first_run.summary["mesoscopic"] and case.first_run.has_junctions:
        yield "A mesoscopic preview has volumes at junctions, but no delays or queues."
    tables = {
        "tables of junctions, approaches and movements": lambda run: not run.has_junctions,
        "table of every road user": lambda run: "modes" not in run.summary,
    }
    for table, lacks in tables.items():
        causes: dict[str, dict[str, None]] = {}
        for variant in case.variants:
            for run in filter(lacks, variant.runs):
                causes.setdefault(_cause(run), {})[variant.label] = None
        for cause, labels in causes.items():
            who = "" if len(labels) == len(case.variants) else f" for {', '.join(labels)}"
            yield f"No {table}{who}: {cause}. Simulate again to fill the gap."


def _cause(run: StoredRun) -> str:
    if "warm_up_s" not in run.summary:  # It came with the tables.
        return "an earlier release stored the runs"
    if run.settings.get("lean") is True:
        return "the runs were lean"
    return "a run was cut short" if run.summary["partial"] else "their files have been removed"
