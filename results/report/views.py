"""Stored runs as Python users get them: tables, figures and a notebook's display."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from lexmpc.results.analysis.cautions import cautions
from lexmpc.results.analysis.junctions import signals_table
from lexmpc.results.analysis.study import Study, study_of
from lexmpc.results.analysis.tables import differences_table, means_table, runs_table
from lexmpc.results.report.junctions import losers_html, losers_text
from lexmpc.results.report.markup import results_html, warnings_html
from lexmpc.results.report.sheets import as_text, sheets
from lexmpc.results.store.runs import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT = "report.html"


class Comparison:
    """Stored runs as tables. `docs/reference/report.md` describes the columns."""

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
    def junctions(self) -> pd.DataFrame:
        """One row per case, strategy and signal: means, and the change from the baseline."""
        return signals_table(self._study, "junctions")

    @cached_property
    def approaches(self) -> pd.DataFrame:
        """The same for each approach."""
        return signals_table(self._study, "approaches")

    @cached_property
    def movements(self) -> pd.DataFrame:
        """The same for each movement."""
        return signals_table(self._study, "movements")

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

    @property
    def figures(self) -> Mapping[str, Figure]:
        """The report's figures by name, each drawn anew when it is looked up."""
        from lexmpc.results.report.gallery import Gallery  # Matplotlib is slow to load.

        return Gallery(self._study)

    def __repr__(self) -> str:
        parts: list[str] = []
        for case in self._study.cases:
            parts += map(as_text, sheets(self.table, self.differences, case))
            parts += filter(None, [losers_text(case, self.approaches)])
        if self.warnings:
            parts.append("\n".join(f"Warning: {text}" for text in self.warnings))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        losers = partial(losers_html, approaches=self.approaches)
        tables = results_html(self._study, self.table, self.differences, losers)
        plain = "tex2jax_ignore mathjax_ignore"  # or Jupyter typesets a name with dollar signs
        return f'<div class="{plain}">{warnings_html(self.warnings)}{tables}</div>'


class Run(StoredRun):
    """A stored run. `docs/reference/run-folder.md` describes each table's columns."""

    @property
    def figures(self) -> Mapping[str, Figure]:
        """The report's figures of this run by name, each drawn anew when it is looked up."""
        return Comparison(study_of([self], self.folder)).figures

    def _repr_html_(self) -> str:
        return Comparison(study_of([self], self.folder))._repr_html_()
