"""`report.html`: one page that needs no other file and no network."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping, Sequence
from functools import partial
from html import escape
from itertools import groupby
from string import Template
from typing import NamedTuple

from lexmpc.results.analysis.study import Study
from lexmpc.results.report.decisions import closures_html
from lexmpc.results.report.drawing import Picture
from lexmpc.results.report.junction_maps import MAP
from lexmpc.results.report.junctions import junctions_html, losers_html
from lexmpc.results.report.markup import asset, note_html, results_html, table_html, warnings_html
from lexmpc.results.report.replay import SCRIPTS, recorded_bytes, replay_html
from lexmpc.results.report.strategies import strategies_html
from lexmpc.results.report.style import Look
from lexmpc.results.report.timelines import Cast
from lexmpc.results.report.views import Comparison
from lexmpc.results.text import counted, one_line, spell

MAX_PAGE_BYTES = 20_000_000
"""The replays get vehicles for as long as the page stays within this, so that it can be mailed."""

_REPLAY = "<!-- replay -->"
_COUNTS = {
    "relaxed_cycles": "Cycles with relaxed limits",
    "fallback_cycles": "Cycles on a fallback plan",
    "teleports": "Teleports",
    "collisions": "Collisions",
    "intergreen_violations": "Intergreen violations",
}


class _Section(NamedTuple):
    anchor: str
    heading: str
    body: str = ""
    case: str = ""
    """Its title, if the page has several."""

    def html(self) -> str:
        heading = escape(": ".join(filter(None, (self.heading, self.case))))
        return f'<section id="{self.anchor}"><h2>{heading}</h2>{self.body}</section>'


def webpage(
    study: Study,
    comparison: Comparison,
    looks: Mapping[str, Look],
    sweeps: Sequence[Picture],
    drawn: Sequence[tuple[Cast, Sequence[Picture]]],
) -> str:
    """The page. `drawn` holds each case that has figures, with them."""
    colours = {label: look.colour for label, look in looks.items()}
    sections = [_Section("sweeps", "Sweeps", _figures(sweeps))] if sweeps else []
    whole = comparison.junctions, comparison.approaches, comparison.movements
    for cast, pictures in drawn:
        slug, case = cast.case.slug, cast.case.title * (len(study.cases) > 1)
        sections.append(_Section(f"replay-{slug}", "Replay", _REPLAY, case))
        maps = [picture for picture in pictures if picture.chart.name == f"{slug}_{MAP}"]
        if tables := junctions_html(cast.case, cast.variants, *whole):
            body = _figures(maps) + tables
            sections.append(_Section(f"junctions-{slug}", "Junctions", body, case))
        others = [picture for picture in pictures if picture not in maps]
        sections.append(_Section(f"case-{slug}", "Figures", _case(cast, others), case))
    losers = partial(losers_html, approaches=comparison.approaches)
    left_out = len(study.cases) - len(drawn)
    page = Template(asset("report.html")).substitute(
        title=escape(study.title),
        about=note_html(_about(study)),
        style="".join(asset(f"{name}.css") for name in ("report", "replay", "junctions")),
        script="".join(asset(f"{name}.js") for name in ("figures", *SCRIPTS)),
        navigation=_navigation(sections),
        warnings=warnings_html(comparison.warnings),
        strategies=strategies_html(study),
        tables=results_html(study, comparison.table, comparison.differences, losers, colours),
        sections="\n".join(section.html() for section in sections)
        + (note_html(f"{counted(left_out, 'more case')}: in the tables only.") if left_out else ""),
        runs=_runs(study),
    )
    return _with_replays(page, [cast for cast, _ in drawn])


def _navigation(sections: Sequence[_Section]) -> str:
    """A case's links stand together, behind its title."""
    every = [_Section("results", "Results"), *sections, _Section("runs", "What ran")]
    groups = []
    for case, own in groupby(every, lambda section: section.case):
        links = "".join(f'<a href="#{section.anchor}">{section.heading}</a>' for section in own)
        groups.append(f"<span>{escape(case)}:{links}</span>" if case else links)
    return "".join(groups)


def _about(study: Study) -> str:
    runs = [run for _, _, run in study.runs()]
    seeds = counted(len({run.seed for run in runs}), "random draw")
    return f"Simulated in SUMO: {counted(len(runs), 'run')}, on {seeds} of the traffic."


def _with_replays(page: str, casts: Sequence[Cast]) -> str:
    """The cases share the room that the rest has left. What one does not need goes to the next."""
    room = MAX_PAGE_BYTES - len(page.encode(errors="replace"))
    replays: dict[int, str] = {}
    for i in sorted(range(len(casts)), key=lambda i: recorded_bytes(casts[i])):
        replays[i] = replay_html(casts[i], room // (len(casts) - len(replays)))
        room -= len(replays[i].encode(errors="replace"))
    return "".join(part + replays.get(i, "") for i, part in enumerate(page.split(_REPLAY)))


def _case(cast: Cast, pictures: Sequence[Picture]) -> str:
    shown, rows = len(cast.variants), len(cast.case.variants)
    parts = [note_html(f"Drawn: {shown} of the table's {rows} rows.")] if shown < rows else []
    parts += [_figures(pictures), closures_html(cast)]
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
        "<details><summary>Settings and versions</summary>"
        + note_html(f"Settings of all runs: {', '.join(shared)}.")
        + note_html(f"Versions: {', '.join(versions)}.")
        + f"</details><details><summary>{counted(len(rows), 'run')}</summary>{table}</details>"
    )
