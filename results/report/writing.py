"""From stored runs to the page, the figures and the tables."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.controller.usercode import CODE_KEYS
from lexmpc.results.analysis.study import Case, Study, load_study, with_baseline_first
from lexmpc.results.report.drawing import Picture
from lexmpc.results.report.gallery import case_charts, cast_of
from lexmpc.results.report.latex import as_latex
from lexmpc.results.report.outputs import replace_outputs
from lexmpc.results.report.sheets import as_csv, sheets
from lexmpc.results.report.style import looks
from lexmpc.results.report.sweeps import sweep_charts
from lexmpc.results.report.views import REPORT, Comparison
from lexmpc.results.report.webpage import webpage
from lexmpc.results.store.manifest import EXPERIMENT_COPY, MANIFEST, read_manifest
from lexmpc.results.store.runs import SUMMARY

MAX_DRAWN_CASES = 9


def write_report(
    folder: Path, *, baseline: str | None = None, export: Path | None = None
) -> Comparison:
    """Write `report.html`, `figures/` and `tables/` into `folder`.

    `export` also gets the summaries, tables and figures, without the runs or the page.
    """
    study = with_baseline_first(load_study(folder), baseline)
    if export is not None and any((export / name).exists() for name in (MANIFEST, SUMMARY)):
        raise InputError(f"{export}: holds runs; export into a folder of its own")
    comparison = Comparison(study)
    look = looks(study)
    sweeps = [chart.picture() for chart in sweep_charts(study, look)]
    casts = [cast_of(study, case, look) for case in _drawn(study)]
    drawn = [(cast, [chart.picture() for chart in case_charts(cast)]) for cast in casts]
    files = dict(_table_files(study, comparison))
    files |= _figure_files([*sweeps, *(p for _, pictures in drawn for p in pictures)])
    page = webpage(study, comparison, look, sweeps, drawn)
    replace_outputs(study.folder, files | {REPORT: _bytes(page)})
    if export is not None:
        replace_outputs(export, files | dict(_summary_files(study)))
    return comparison


def _drawn(study: Study) -> list[Case]:
    """The cases that get figures of their own: all, or else each scenario's first."""
    if len(study.cases) <= MAX_DRAWN_CASES:
        return study.cases
    firsts: dict[str, Case] = {}
    for case in study.cases:
        firsts.setdefault(case.scenario, case)
    return list(firsts.values())[:MAX_DRAWN_CASES]


def _table_files(study: Study, comparison: Comparison) -> Iterator[tuple[str, bytes]]:
    yield "tables/means.csv", _bytes(as_csv(comparison.table))
    yield "tables/runs.csv", _bytes(as_csv(comparison.runs))
    if len(comparison.differences):
        yield "tables/differences.csv", _bytes(as_csv(comparison.differences))
    for kind in ("junctions", "approaches", "movements"):
        if len(table := getattr(comparison, kind)):
            yield f"tables/{kind}.csv", _bytes(as_csv(table))
    if comparison.warnings:
        yield "tables/warnings.txt", _bytes("\n".join(comparison.warnings) + "\n")
    for case in study.cases:
        others = tuple(f"{other.title}: " for other in study.cases if other is not case)
        remarks = [f"Warning: {w}" for w in comparison.warnings if not w.startswith(others)]
        for sheet in sheets(comparison.table, comparison.differences, case):
            text = as_latex(sheet, remarks if sheet.kind == "means" else [case.title, *remarks])
            yield f"tables/{case.slug}_{sheet.kind}.tex", _bytes(text)


def _figure_files(pictures: Sequence[Picture]) -> dict[str, bytes]:
    return {
        f"figures/{picture.chart.name}.{suffix}": content
        for picture in pictures
        for suffix, content in (("png", picture.png), ("pdf", picture.pdf))
    }


def _summary_files(study: Study) -> Iterator[tuple[str, bytes]]:
    lines = []
    for case, variant, run in study.runs():
        # The folders above a user's files say nothing to anyone else.
        names = {key: Path(str(run.settings.get(key))).name for key in ("scenario", "strategy")}
        code = {key: run.settings.get(key) for key in CODE_KEYS}
        names |= {key: Path(spec).name for key, spec in code.items() if isinstance(spec, str)}
        if run.strategy == "native" and run.settings.get("plans"):
            names["plans"] = Path(run.settings["plans"]).name
        record = {"case": case.title, "label": variant.label, **run.summary}
        record["strategy"] = run.strategy
        record |= {"settings": run.settings | names, "versions": run.versions}
        lines.append(json.dumps(record) + "\n")
    yield "summaries.jsonl", _bytes("".join(lines))
    if (study.folder / MANIFEST).exists() and (text := read_manifest(study.folder).experiment):
        yield EXPERIMENT_COPY, _bytes(text)


def _bytes(text: str) -> bytes:
    return text.encode(errors="replace")
