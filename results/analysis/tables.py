"""A study's numbers as pandas tables. A column `X_ci95` is half the width of X's 95% interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lexmpc.results.analysis.metrics import DIFFERENCES, SOLVE_TIME, TOTALS, measure
from lexmpc.results.analysis.statistics import mean_and_interval, paired_differences
from lexmpc.results.analysis.study import Case, Study, Variant

_DIFFERENCE_KEYS = [*(metric.key for metric in DIFFERENCES), "vehicles_unpaired"]


def runs_table(study: Study) -> pd.DataFrame:
    """One row per run, with all of its summary."""
    rows = []
    for case, variant, run in study.runs():
        row = _identity(study, case, variant) | {"seed": run.seed}
        row |= {key: value for key, value in run.summary.items() if key not in row}
        row["warnings"] = " ".join(run.summary["warnings"])
        row[SOLVE_TIME.key] = measure(run, SOLVE_TIME)
        row["folder"] = run.folder.relative_to(study.folder).as_posix()
        rows.append(row)
    return pd.DataFrame(rows)


def means_table(study: Study) -> pd.DataFrame:
    """One row per case and strategy: means over seeds."""
    rows = []
    for case in study.cases:
        for variant in case.variants:
            samples = [{m.key: measure(run, m) for m in TOTALS} for run in variant.runs]
            row = _identity(study, case, variant) | _over_seeds(samples, [m.key for m in TOTALS])
            row["gridlocked_runs"] = sum(bool(run.summary["gridlock"]) for run in variant.runs)
            rows.append(row)
    return pd.DataFrame(rows)


def differences_table(study: Study) -> pd.DataFrame:
    """Each strategy minus the first of its case: vehicle by vehicle, then over seeds."""
    rows = []
    for case in study.cases:
        baseline, *others = case.variants
        theirs = {run.seed: run.trips for run in baseline.runs} if others else {}
        for variant in others:
            pairs = [
                paired_differences(run.trips, theirs[run.seed])
                for run in variant.runs
                if run.seed in theirs
            ]
            rows.append(
                _identity(study, case, variant)
                | {"baseline": baseline.label}
                | _over_seeds([pair for pair in pairs if pair], _DIFFERENCE_KEYS)
            )
    columns = [*_identity(study, case, baseline), "baseline", *_over_seeds([], _DIFFERENCE_KEYS)]
    return pd.DataFrame(rows, columns=columns)


def _identity(study: Study, case: Case, variant: Variant) -> dict[str, Any]:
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
        row[key], row[f"{key}_ci95"] = mean_and_interval([sample[key] for sample in samples])
    return row
