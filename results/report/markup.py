"""Tables and warnings as HTML, for the report's page and for notebooks."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

import pandas as pd

from lexmpc.results.analysis.study import Case, Study
from lexmpc.results.report.sheets import PLUS_MINUS, Cell, Sheet, sheets
from lexmpc.results.text import spell


def asset(name: str) -> str:
    return files("lexmpc.results.report").joinpath("page", name).read_text("utf-8")


def note_html(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def warnings_html(warnings: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in warnings)
    return f'<aside id="warnings"><h3>Warnings</h3><ul>{items}</ul></aside>' if items else ""


def table_html(kind: str, head: str, rows: Iterable[str]) -> str:
    """`head` and each of `rows` are the cells of one row, as HTML."""
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<div class="scroll" tabindex="0"><table class="{kind}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def results_html(
    study: Study,
    means: pd.DataFrame,
    differences: pd.DataFrame,
    more: Callable[[Case], str],
    colours: Mapping[str, str] | None = None,
) -> str:
    """Every table of every case, with `more` by its headline. `colours` are the labels'."""
    parts = []
    options = {c.title: spell(c.first_run.settings.get("sumo_args") or ()) for c in study.cases}
    for case in study.cases:
        locked = {v.label for v in case.variants if any(r.summary["gridlock"] for r in v.runs)}
        own = list(sheets(means, differences, case))
        headline = [sheet for sheet in own if sheet.kind in ("means", "differences")][-1]
        for sheet in own:
            first = sheet.kind == "means"
            tag = "h3" if first else "h4"
            parts.append(f"<{tag}>{escape(sheet.title)}</{tag}>")
            if first and len({*options.values()}) > 1:
                parts.append(note_html(f"Options given to SUMO: {options[case.title] or 'none'}."))
            parts.append(_sheet(sheet, colours, locked if first else ()))
            parts.append(note_html(sheet.bold_note))
            parts += [more(case)] if sheet is headline else []
    return "\n".join(parts)


def _sheet(sheet: Sheet, colours: Mapping[str, str] | None, locked: Collection[str]) -> str:
    def strategy(label: str) -> str:
        swatch = f'<i style="background:{colours[label]}"></i>' if colours else ""
        mark = " <mark>gridlock</mark>" if label in locked else ""
        return f'<th scope="row">{swatch}{escape(label)}{mark}</th>'

    def number(cell: Cell) -> str:
        value = f"<b>{cell.value}</b>" if cell.marked else cell.value
        interval = f" <small>{PLUS_MINUS}{cell.interval}</small>" if cell.interval else ""
        return f"<td>{value}{interval}</td>"

    head = "".join(f"<th>{escape(m.title)}<br><small>{m.unit}</small></th>" for m in sheet.metrics)
    rows = (strategy(label) + "".join(map(number, cells)) for label, cells in sheet.rows.items())
    return table_html(sheet.kind, f"<th>Strategy</th>{head}", rows)
