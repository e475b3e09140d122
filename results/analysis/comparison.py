"""Everything that is said of a study in numbers and words."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

import pandas as pd

from lexmpc.results.analysis.cautions import cautions
from lexmpc.results.analysis.layout import as_text, differences_sheet, means_sheet
from lexmpc.results.analysis.study import Study
from lexmpc.results.analysis.tables import differences_table, means_table, runs_table

REPORT = "report.html"


class Comparison:
    """Stored runs as tables. `docs/report.md` describes the columns."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @property
    def folder(self) -> Path:
        return self._study.folder

    @property
    def report(self) -> Path:
        """Where the report's page is written."""
        return self.folder / REPORT

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row per case and strategy: means and 95% intervals over seeds."""
        return means_table(self._study)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each strategy minus the baseline, on the same vehicles."""
        return differences_table(self._study)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row per run: its summary, and its folder below `folder`."""
        return runs_table(self._study)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The runs that failed or did not finish. No other table counts them."""
        columns = ["scenario", "strategy", "seed", "folder", "error"]
        return pd.DataFrame([tuple(run) for run in self._study.missing], columns=columns)

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader must know before trusting the numbers."""
        return cautions(self._study, self.differences)

    def __repr__(self) -> str:
        parts = []
        for case in self._study.cases:
            change = differences_sheet(self.differences, case.title)
            parts.append(as_text(means_sheet(self.table, case.title)))
            parts += [as_text(change)] if change else []
        if self.warnings:
            parts.append("\n".join(f"Warning: {text}" for text in self.warnings))
        return "\n\n".join(parts)
