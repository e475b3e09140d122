"""`report.html`: one page that needs no other file and no network."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from lexmpc.results.analysis.study import Study
from lexmpc.results.report.decisions import closures_html
from lexmpc.results.report.drawing import Picture
from lexmpc.results.report.markup import note_html, results_html, table_html, warnings_html
from lexmpc.results.report.netmap import map_data
from lexmpc.results.report.style import Look
from lexmpc.results.report.timelines import Cast
from lexmpc.results.report.views import Comparison
from lexmpc.results.text import counted, one_line, spell

_COUNTS = {
    "relaxed_cycles": "Relaxed",
    "fallback_cycles": "Fallback",
    "teleports": "Teleports",
    "collisions": "Collisions",
    "intergreen_violations": "Intergreen violations",
}


def webpage(
    study: Study,
    comparison: Comparison,
    looks: Mapping[str, Look],
    sweeps: Sequence[Picture],
    drawn: Sequence[tuple[Cast, Sequence[Picture]]],
) -> str:
    """The page. `drawn` holds each case that has figures, with them."""
    colours = {label: look.colour for label, look in looks.items()}
    sections = [("sweeps", "Sweeps", _figures(sweeps))] if sweeps else []
    sections += [
        (f"case-{cast.case.slug}", cast.case.title, _case(cast, pictures))
        for cast, pictures in drawn
    ]
    links = [("results", "Results"), *(section[:2] for section in sections), ("runs", "Runs")]
    left_out = len(study.cases) - len(drawn)
    return Template(_asset("report.html")).substitute(
        title=escape(study.title),
        style=_asset("report.css"),
        script=_asset("figures.js") + _asset("map.js"),
        navigation="".join(f'<a href="#{name}">{escape(text)}</a>' for name, text in links),
        warnings=warnings_html(comparison.warnings),
        tables=results_html(study, comparison.table, comparison.differences, colours),
        sections="\n".join(
            f'<section id="{name}"><h2>{escape(text)}</h2>{body}</section>'
            for name, text, body in sections
        )
        + (note_html(f"{counted(left_out, 'more case')}: in the tables only.") if left_out else ""),
        runs=_runs(study),
    )


def _asset(name: str) -> str:
    return files("lexmpc.results.report").joinpath("page", name).read_text("utf-8")


def _case(cast: Cast, pictures: Sequence[Picture]) -> str:
    shown, rows = len(cast.variants), len(cast.case.variants)
    parts = [note_html(f"Drawn: {shown} of the table's {rows} rows.")] if shown < rows else []
    parts += [_figures(pictures), closures_html(cast)]
    if data := map_data(cast):
        text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        parts.append(Template(_asset("map.html")).substitute(data=text, seed=data["seed"]))
        if len(data["panels"]) < shown:
            parts.append(note_html("The map leaves out strategies with another network or seed."))
    return "\n".join(parts)


def _figures(pictures: Sequence[Picture]) -> str:
    def figure(picture: Picture) -> str:
        (name, heading, caption, _), (width, height) = picture.chart, picture.pixels
        return (
            f'<figure class="{"narrow" if len(picture.parts["panels"]) == 1 else "wide"}" '
            f'data-parts="{escape(json.dumps(picture.parts))}"><h3>{escape(heading)}</h3>'
            f'<img alt="{escape(heading)}" width="{width}" height="{height}" '
            f'src="data:image/png;base64,{base64.b64encode(picture.png).decode()}">'
            f"<figcaption>{escape(caption)} <code>figures/{name}.pdf</code></figcaption></figure>"
        )

    return f'<div class="figures">{"".join(map(figure, pictures))}</div>'


def _runs(study: Study) -> str:
    """What ran, so that a reader can repeat it."""
    head = ["Case", "Strategy", "Seed", *_COUNTS.values(), "Folder"]
    rows = [
        [
            case.title,
            variant.label,
            run.seed,
            *("-" if run.summary.get(key) is None else run.summary[key] for key in _COUNTS),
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
    table = table_html(
        "runs",
        "".join(f"<th>{text}</th>" for text in head),
        ("".join(f"<td>{escape(one_line(str(cell)))}</td>" for cell in row) for row in rows),
    )
    return (
        note_html(f"Settings of all runs: {', '.join(shared)}.")
        + note_html(f"Versions: {', '.join(versions)}.")
        + f"<details><summary>{counted(len(rows), 'run')}</summary>{table}</details>"
    )
