"""A study's numbers as pandas tables. A column `X_ci95` is half the width of X's 95% interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lexmpc.results.analysis.metrics import (
    DIFFERENCES,
    EMISSIONS,
    PERSONS,
    TOTALS,
    TRAVELLER_DELAY,
    by_mode,
    measures,
    mode_count,
    mode_delay,
)
from lexmpc.results.analysis.statistics import mean_and_interval, paired_differences
from lexmpc.results.analysis.study import Case, Study, Variant
from lexmpc.results.store.locks import lock_of


def runs_table(study: Study) -> pd.DataFrame:
    """One row per run, with all of its summary."""
    rows, modes = [], study.modes
    for case, variant, run in study.runs():
        row = identity(study, case, variant) | {"seed": run.seed}
        row |= {key: value for key, value in run.summary.items() if key not in row}
        row["warnings"] = " ".join(run.summary["warnings"])
        row["lock"] = str(lock_of(run.summary) or "")
        row.pop("modes", None)  # Each mode gets columns of its own.
        row |= {key: value for key, value in measures(run, modes).items() if key not in row}
        row["folder"] = run.folder.relative_to(study.folder).as_posix()
        rows.append(row)
    return pd.DataFrame(rows)


def means_table(study: Study) -> pd.DataFrame:
    """One row per case and strategy: means over seeds."""
    rows, modes = [], study.modes
    per_mode = (metric(mode) for mode in modes for metric in (mode_count, mode_delay))
    keys = [metric.key for metric in (*TOTALS, TRAVELLER_DELAY, *PERSONS, *EMISSIONS, *per_mode)]
    for case in study.cases:
        for variant in case.variants:
            samples = [measures(run, modes) for run in variant.runs]
            row = identity(study, case, variant) | _over_seeds(samples, keys)
            row["gridlocked_runs"] = sum(bool(run.summary["gridlock"]) for run in variant.runs)
            rows.append(row)
    return pd.DataFrame(rows)


def differences_table(study: Study) -> pd.DataFrame:
    """Each strategy minus the first of its case: vehicle by vehicle, then over seeds."""
    rows, modes = [], study.modes
    totals = [metric.key for metric in by_mode(modes)]
    keys = [*(metric.key for metric in DIFFERENCES), "vehicles_unpaired", *totals]
    for case in study.cases:
        baseline, *others = case.variants
        theirs = {run.seed: (run.trips, measures(run, modes)) for run in baseline.runs if others}
        for variant in others:
            samples = []
            for run in variant.runs:
                if run.seed not in theirs:
                    continue
                (trips, before), after = theirs[run.seed], measures(run, modes)
                if pair := paired_differences(run.trips, trips):
                    shared = (key for key in totals if key in before and key in after)
                    samples.append(pair | {key: after[key] - before[key] for key in shared})
            row = identity(study, case, variant) | {"baseline": baseline.label}
            rows.append(row | _over_seeds(samples, keys))
    columns = [*identity(study, case, baseline), "baseline", *_over_seeds([], keys)]
    return pd.DataFrame(rows, columns=columns)


def identity(study: Study, case: Case, variant: Variant) -> dict[str, Any]:
    summary = case.first_run.summary
    return {
        "case": case.title,
        "scenario": case.scenario,
        "strategy": variant.label,
        **{key: variant.sweep.get(key) for key in study.sweep},
        **{key: summary[key] for key in ("mesoscopic", "partial")},
    }


def _over_seeds(samples: Sequence[Mapping[str, float]], keys: Sequence[str]) -> dict[str, float]:
    row: dict[str, float] = {"seeds": len(samples)}
    for key in keys:
        row[key], row[f"{key}_ci95"] = mean_and_interval(
            [sample[key] for sample in samples if key in sample]
        )
    return row
