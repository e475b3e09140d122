"""The result of a retiming, and the files that are handed in: a page, a CSV and the diagrams."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from statistics import fmean
from string import Template
from typing import Any

from lexmpc.results.analysis.statistics import mean_and_interval
from lexmpc.results.report.markup import note_html, table_html, warnings_html
from lexmpc.results.report.time_space import Panel, time_space
from lexmpc.results.report.timing_sheets import SheetProgram, TimingSheet, sheet_html, sheets_csv
from lexmpc.results.store.stored import json_bytes
from lexmpc.results.text import counted

FORMAT_VERSION = 1
PAGE = "timing-sheets.html"

Figures = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Retiming:
    scenario: str
    sheets: Sequence[TimingSheet]
    left_alone: Mapping[str, str]
    before: Sequence[Figures]
    after: Sequence[Figures]
    """For each seed of the verification. Empty if the search found nothing better."""
    holds: bool
    """Whether the plan that was found is better there too. If not, the city's own stays."""
    tried: Mapping[str, Sequence[float]]
    """The delays of each plan of the search, seed by seed."""
    chosen: str
    ran_out: bool
    corridor: Sequence[str]
    panels: Sequence[Sequence[Panel]]
    """For each period."""

    @property
    def verdict(self) -> str:
        before = fmean(x["delay_s"] for x in self.before)
        seeds = (
            f"seed{'s' * (len(self.before) > 1)} {', '.join(str(x['seed']) for x in self.before)}"
        )
        if not self.after:
            return f"No better plan was found. The city's has {before:.1f} s of delay on {seeds}."
        after, (change, interval) = fmean(x["delay_s"] for x in self.after), self._change
        if not self.holds:
            return (
                f"The city's plan stays: on {seeds} it has {before:.1f} s of delay, "
                f"and the best of the search {after:.1f} s."
            )
        spread = f" \N{PLUS-MINUS SIGN} {interval:.1f}" if len(self.after) > 1 else ""
        retimed = sum(bool(sheet.after) for sheet in self.sheets)
        return (
            f"Mean delay falls from {before:.1f} s to {after:.1f} s, by {-change:.1f}{spread} s or "
            f"{1 - after / before:.0%}, on {seeds}. Retimed: {retimed} of "
            f"{counted(len(self.sheets) + len(self.left_alone), 'signal')}."
        )

    @property
    def warnings(self) -> list[str]:
        found = []
        if self.holds and not sum(self._change) < 0:
            found.append("The gain is not beyond chance on so few seeds. More --seeds would tell.")
        if self.ran_out:
            found.append("The time budget cut the search short. The same command goes on with it.")
        pairs = zip(self.before, self.after, strict=False)
        if self.holds and any(a["vehicles_due"] != b["vehicles_due"] for a, b in pairs):
            found.append("Not the same number of vehicles was due under both plans.")
        before, after = (sum(x["teleports"] for x in runs) for runs in (self.before, self.after))
        if before or after:
            found.append(
                f"SUMO teleported {before} vehicles before the retiming, and {after} after."
            )
        return found

    @property
    def _change(self) -> tuple[float, float]:
        pairs = zip(self.before, self.after, strict=True)
        return mean_and_interval([after["delay_s"] - before["delay_s"] for before, after in pairs])


def retiming_files(retiming: Retiming) -> dict[str, bytes]:
    """By their names."""
    made, figures = {}, []
    for k, panels in enumerate(retiming.panels, 1):
        name = "time-space" if len(retiming.panels) == 1 else f"time-space-{k}"
        png, made[f"{name}.pdf"] = time_space(panels)
        figures.append(
            '<figure><img alt="Time-space diagram" '
            f'src="data:image/png;base64,{base64.b64encode(png).decode()}"><figcaption>Each line '
            f"is a vehicle of seed {retiming.before[0]['seed']}, and is level while that stands. "
            f"<code>{name}.pdf</code></figcaption></figure>"
        )
    assets = files("lexmpc.results.report") / "page"
    page = Template((assets / "retiming.html").read_text("utf-8")).substitute(
        title=escape(retiming.scenario),
        verdict=escape(retiming.verdict),
        warnings=warnings_html(retiming.warnings),
        verification=_verification(retiming),
        overview=_overview(retiming),
        diagrams="".join(figures) or note_html("No vehicle drives from one signal to another."),
        sheets="\n".join(sheet_html(x, f"signal-{k}") for k, x in enumerate(retiming.sheets)),
    )
    return made | {
        PAGE: page.encode(),
        "timing-sheets.csv": sheets_csv(retiming.sheets),
        "retiming.json": json_bytes(_summary(retiming)),
    }


def _summary(retiming: Retiming) -> dict[str, Any]:
    before, after = (
        [{key: value for key, value in x.items() if key != "clock_s"} for x in runs]
        for runs in (retiming.before, retiming.after)
    )
    return {
        "format_version": FORMAT_VERSION,
        "scenario": retiming.scenario,
        "chosen": retiming.chosen,
        "before": before,
        "after": after if retiming.holds else before,
        "rejected": [] if retiming.holds else after,
        "retimed": [sheet.signal for sheet in retiming.sheets if sheet.after],
        "kept": [sheet.signal for sheet in retiming.sheets if not sheet.after],
        "left_alone": dict(retiming.left_alone),
        "corridor": retiming.corridor,
        "search": retiming.tried,
    }


def _verification(retiming: Retiming) -> str:
    runs = {"Before": retiming.before, "After" if retiming.holds else "Rejected": retiming.after}
    titles = ("Plan", "Seed", "Mean delay, s", "Stops a vehicle", "Vehicles due", "Arrived")
    rows = (
        f'<th scope="row">{title}</th><td>{x["seed"]}</td><td>{x["delay_s"]:.1f}</td>'
        f"<td>{x['stops']:.2f}</td><td>{x['vehicles_due']:,}</td><td>{x['vehicles_served']:,}</td>"
        for title, seeds in runs.items()
        for x in seeds
    )
    return table_html("seeds", "".join(f"<th>{title}</th>" for title in titles), rows)


def _overview(retiming: Retiming) -> str:
    def brief(x: SheetProgram) -> str:
        if x.kind != "static":
            return escape(x.kind)
        phases = sorted({step.phase for step in x.steps if step.phase})
        greens = ", ".join(f"{sum(s.seconds for s in x.steps if s.phase == p):g}" for p in phases)
        return f"<small>{x.period}</small> {x.cycle:g} / {x.offset:g} / {greens}"

    rows = [
        f'<th scope="row"><a href="#signal-{k}">{escape(sheet.signal)}</a></th>'
        f"<td>{brief(sheet.before)}</td><td>{'<br>'.join(map(brief, sheet.after)) or 'kept'}</td>"
        for k, sheet in enumerate(retiming.sheets)
    ]
    rows += [
        f'<th scope="row">{escape(name)}</th><td colspan="2">Left alone: {escape(why)}.</td>'
        for name, why in retiming.left_alone.items()
    ]
    unit = "<br><small>cycle / offset / phases, s</small>"
    return table_html("overview", f"<th>Signal</th><th>Before{unit}</th><th>After{unit}</th>", rows)
