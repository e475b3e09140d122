"""`report.html`: one page that needs no other file and no network."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from lexmpc.results.analysis.comparison import Comparison
from lexmpc.results.analysis.layout import PLUS_MINUS, Cell, Sheet, differences_sheet, means_sheet
from lexmpc.results.analysis.study import Case, Study
from lexmpc.results.report.drawing import Picture
from lexmpc.results.report.figures import shown_variants
from lexmpc.results.report.netmap import map_data
from lexmpc.results.report.style import Look
from lexmpc.results.text import counted, one_line, spell


def webpage(
    study: Study,
    comparison: Comparison,
    looks: Mapping[str, Look],
    sweeps: Sequence[Picture],
    pictures: Mapping[str, Sequence[Picture]],
) -> str:
    """The page. `pictures` holds the figures of each case that has them, by its slug."""
    drawn = [case for case in study.cases if case.slug in pictures]
    sections = [("sweeps", "Sweeps", _figures(sweeps))] if sweeps else []
    sections += [
        (f"case-{case.slug}", case.title, _case(study, case, looks, pictures[case.slug]))
        for case in drawn
    ]
    links = [("results", "Results"), *(section[:2] for section in sections), ("runs", "Runs")]
    left_out = len(study.cases) - len(drawn)
    return Template(_asset("report.html")).substitute(
        title=escape(study.title),
        style=_asset("report.css"),
        script=_asset("map.js"),
        navigation="".join(f'<a href="#{name}">{escape(text)}</a>' for name, text in links),
        warnings=_warnings(comparison.warnings),
        tables="\n".join(_tables(study, comparison, looks)),
        sections="\n".join(
            f'<section id="{name}"><h2>{escape(text)}</h2>{body}</section>'
            for name, text, body in sections
        )
        + (_note(f"{counted(left_out, 'more case')}: in the tables only.") if left_out else ""),
        runs=_runs(study),
    )


def _asset(name: str) -> str:
    return files("lexmpc.results.report").joinpath("page", name).read_text("utf-8")


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _warnings(warnings: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in warnings)
    return f'<aside id="warnings"><h2>Warnings</h2><ul>{items}</ul></aside>' if items else ""


def _tables(study: Study, comparison: Comparison, looks: Mapping[str, Look]) -> Iterator[str]:
    for case in study.cases:
        locked = {v.label for v in case.variants if any(r.summary["gridlock"] for r in v.runs)}
        means = means_sheet(comparison.table, case.title)
        yield f"<h3>{escape(case.title)}</h3>"
        yield _sheet(means, "means", looks, locked)
        yield _note(means.note + (" Bold: the best mean." if len(means.rows) > 1 else ""))
        if change := differences_sheet(comparison.differences, case.title):
            several = any(cell.interval for cells in change.rows.values() for cell in cells)
            yield f"<h4>{escape(change.title)}</h4>"
            yield _sheet(change, "differences", looks, set())
            yield _note(change.note + (" Bold: the interval excludes zero." if several else ""))


def _sheet(sheet: Sheet, kind: str, looks: Mapping[str, Look], locked: set[str]) -> str:
    def number(cell: Cell) -> str:
        value = f"<b>{cell.value}</b>" if cell.marked else cell.value
        interval = f" <small>{PLUS_MINUS}{cell.interval}</small>" if cell.interval else ""
        return f"<td>{value}{interval}</td>"

    head = "".join(f"<th>{m.title} <small>{m.unit}</small></th>" for m in sheet.metrics)
    rows = (
        f'<th scope="row"><i style="background:{looks[label].colour}"></i>{escape(label)}'
        f"{' <mark>gridlock</mark>' if label in locked else ''}</th>{''.join(map(number, cells))}"
        for label, cells in sheet.rows.items()
    )
    return _table(kind, f"<th>Strategy</th>{head}", rows)


def _table(kind: str, head: str, rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<div class="scroll"><table class="{kind}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _case(study: Study, case: Case, looks: Mapping[str, Look], pictures: Sequence[Picture]) -> str:
    shown = shown_variants(study, case)
    parts = []
    if len(shown) < len(case.variants):
        parts.append(_note(f"Drawn: {len(shown)} of the table's {len(case.variants)} rows."))
    parts.append(_figures(pictures))
    if data := map_data(shown, looks):
        text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        parts.append(Template(_asset("map.html")).substitute(data=text, seed=data["seed"]))
        if len(data["panels"]) < len(shown):
            parts.append(_note("The map leaves out strategies with another network or seed."))
    return "\n".join(parts)


def _figures(pictures: Sequence[Picture]) -> str:
    return "\n".join(
        f'<figure><h3>{escape(p.heading)}</h3><img alt="{escape(p.heading)}" '
        f'src="data:image/png;base64,{base64.b64encode(p.png).decode()}">'
        f"<figcaption>{escape(p.caption)} <code>figures/{p.name}.pdf</code></figcaption></figure>"
        for p in pictures
    )


def _runs(study: Study) -> str:
    """What ran, so that a reader can repeat it."""
    counts = ("relaxed_cycles", "fallback_cycles", "teleports", "collisions")
    head = ["Case", "Strategy", "Seed", "Relaxed", "Fallback", "Teleports", "Collisions", "Folder"]
    rows = [
        [
            case.title,
            variant.label,
            run.seed,
            *("-" if run.summary[key] is None else run.summary[key] for key in counts),
            run.folder.relative_to(study.folder).as_posix(),
        ]
        for case, variant, run in study.runs()
    ]
    runs = [run for _, _, run in study.runs()]
    shared = [
        f"{key}={spell(value)}"
        for key, value in runs[0].settings.items()
        if key not in ("scenario", "strategy")
        and value not in (None, [])
        and all(run.settings.get(key) == value for run in runs)
    ]
    versions = dict.fromkeys(f"{k} {v}" for run in runs for k, v in run.versions.items())
    table = _table(
        "runs",
        "".join(f"<th>{text}</th>" for text in head),
        ("".join(f"<td>{escape(one_line(str(cell)))}</td>" for cell in row) for row in rows),
    )
    return (
        _note(f"Settings of all runs: {', '.join(shared)}.")
        + _note(f"Versions: {', '.join(versions)}.")
        + f"<details><summary>{counted(len(rows), 'run')}</summary>{table}</details>"
    )
