"""The report's tables of junctions, and the worst losers that stand beside its headline."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from lexmpc.results.analysis.junctions import (
    BUSY,
    CHANGE,
    LEAST_CHANGE,
    approach_name,
    is_clear,
    lacking,
    ranked,
)
from lexmpc.results.analysis.metrics import Metric
from lexmpc.results.analysis.study import Case, Variant
from lexmpc.results.report.markup import note_html, table_html
from lexmpc.results.report.sheets import NO_VALUE, PLUS_MINUS
from lexmpc.results.store.junctions import LEVEL, SERVICE_LIMITS
from lexmpc.results.text import counted, one_line, shortened

MUCH = 10
"""The seconds of delay from which a change is worth counting beside the headline."""
MAX_LOSERS = 5
MAX_STRATEGIES = 10
FEW_JUNCTIONS = 12
MAX_JUNCTIONS = 60
"""More would swell the page. The CSV files have all."""

_DELAY = Metric("delay_s", "Delay", "s/veh", 1)
_CHANGE = Metric(CHANGE, "Change", "s/veh", 1)
_VOLUME = Metric("volume_veh_h", "Volume", "veh/h", 0)
_LEVEL = Metric(LEVEL, "Level of service", "", 0)
_COLUMNS = (
    *(_VOLUME, _DELAY, _CHANGE, _LEVEL),
    Metric("queue_95_veh", "95% queue", "veh", 0),
    Metric("queue_95_m", "95% queue", "m", 0),
    Metric("stops", "Stops", "per veh", 2),
    Metric("arrivals_on_green", "Arrivals on green", "%", 0),
    Metric("unserved", "Left at the end", "veh", 0),
)
_MEANINGS = (
    "Delay is the time lost on the approach and inside the junction, with any wait for room to "
    "start a trip there. Levels of service A to E allow up to "
    f"{', '.join(map(str, SERVICE_LIMITS))} s of it. The 95% queue is exceeded 5% of the time; a "
    "junction shows that of its worst approach. A vehicle arrives on green if it would have met "
    "green without any delay. Cyclists and pedestrians are not in these tables."
)

_Row = dict[Any, Any]


class _Verdict(NamedTuple):
    """How one strategy's approaches fare against the baseline's."""

    sentence: str
    losers: list[_Row]


def losers_text(case: Case, approaches: pd.DataFrame) -> str:
    """For a terminal. It is empty if there is nothing to say."""
    lines = []
    for verdict in _verdicts(case, approaches):
        lines.append(verdict.sentence)
        changes = [" ".join(_number(row, _CHANGE)).strip() for row in verdict.losers]
        for row, change in zip(verdict.losers, changes, strict=True):
            where = f"{approach_name(row)} at {row['at']}"
            delays = f"{row['before']:,.0f} to {row['delay_s']:,.0f} s"
            lines.append(f"  {change:>{max(map(len, changes))}} s  {where}: {delays}")
    return "\n".join([*lines, *lacking(case)])


def losers_html(case: Case, approaches: pd.DataFrame) -> str:
    columns = [_VOLUME, Metric("before", "Delay before", "s/veh", 1), _DELAY, _CHANGE, _LEVEL]
    parts = []
    for sentence, losers in _verdicts(case, approaches):
        parts.append(f"<p>{escape(sentence)}</p>")
        rows = [
            f'<th scope="row">{escape(approach_name(row))} '
            f"<small>at {escape(row['at'])}</small></th>" + _cells(row, columns)
            for row in losers
        ]
        parts += [table_html("losers", _head(["Worst losers"], columns), rows)] if rows else []
    if parts:
        note = f"A busy approach has at least {BUSY} vehicles in a run. {_seeds_note(case)}"
        parts = ["<h4>Who wins and who loses</h4>", *parts, note_html(note)]
    return "\n".join([*parts, *map(note_html, lacking(case))])


def junctions_html(case: Case, variants: Sequence[Variant], *tables: pd.DataFrame) -> str:
    """An overview, and a table for each junction. `tables` are a comparison's three."""
    labels = [variant.label for variant in variants]
    junctions, approaches, movements = (
        table[(table["case"] == case.title) & table["strategy"].isin(labels)] for table in tables
    )
    if junctions.empty:
        return ""
    labels = list(junctions["strategy"].unique())
    lost = (junctions["delay_s"] * junctions["vehicles"]).groupby(junctions["junction"]).max()
    worst = lost.sort_values(ascending=False, kind="stable").index
    overview, details = [], []
    for name in worst[:MAX_JUNCTIONS]:
        whole, arms, turns = (
            table[table["junction"] == name].to_dict("records")
            for table in (junctions, approaches, movements)
        )
        title, by_label = _title(whole[0]), {row["strategy"]: row for row in whole}
        delays = (_delay_cell(by_label.get(label)) for label in labels)
        overview.append(
            f'<th scope="row">{title}</th>{_cells(whole[0], [_VOLUME])}{"".join(delays)}'
        )
        table = _junction_table(whole, arms, turns, compares=len(labels) > 1)
        details.append(f"<details><summary>{title}</summary>{table}</details>")
    heads = "".join(f"<th>{escape(x)}<br><small>delay, s/veh</small></th>" for x in labels)
    shown = f"The {MAX_JUNCTIONS} of {len(worst):,} junctions" if len(worst) > MAX_JUNCTIONS else ""
    order = (
        f"{shown} at which most time is lost."
        if shown
        else "The junction at which most time is lost comes first."
    )
    return "\n".join(
        [
            "<h3>Each junction with a signal</h3>",
            table_html("junctions", _head(["Junction"], [_VOLUME]) + heads, overview),
            note_html(f"{order} The volume is that under {labels[0]}. {_MEANINGS}"),
            f"<details{' open' * (len(details) <= FEW_JUNCTIONS)}>",
            "<summary><b>Approaches and movements of each junction</b></summary>",
            *details,
            "</details>",
            note_html(f"{_seeds_note(case)} The CSV files in tables/ have every row."),
        ]
    )


def _verdicts(case: Case, approaches: pd.DataFrame) -> Iterator[_Verdict]:
    baseline, *others = (variant.label for variant in case.variants)
    rows = approaches[approaches["case"] == case.title]
    before = rows[rows["strategy"] == baseline].set_index("approach")["delay_s"]
    for label in others[:MAX_STRATEGIES]:
        busy = ranked(rows[rows["strategy"] == label])
        if len(busy):
            change = busy[CHANGE]
            losers = busy[change >= LEAST_CHANGE][:MAX_LOSERS].to_dict("records")
            for row in losers:
                row |= {"before": before[row["approach"]], "at": _crossing(row, rows)}
            yield _Verdict(
                f"{label} against {baseline}: of {len(busy):,} busy "
                f"approach{'es' * (len(busy) > 1)}, {(change < -MUCH).sum():,} gain and "
                f"{(change > MUCH).sum():,} lose more than {MUCH} s per vehicle."
                + ("" if losers else f" None loses {LEAST_CHANGE:g} s."),
                losers,
            )
    if len(others) > MAX_STRATEGIES and len(rows):
        more = counted(len(others) - MAX_STRATEGIES, "more row")
        yield _Verdict(f"The losers of {more} of the table are in tables/approaches.csv.", [])


def _crossing(row: _Row, approaches: pd.DataFrame) -> str:
    """The other streets at an approach's junction, or else the junction's id."""
    streets = approaches.loc[approaches["junction"] == row["junction"], "street"].unique()
    others = " / ".join(street for street in streets if street not in ("", row["street"]))
    return shortened(one_line(others or row["junction"]), 40)


def _seeds_note(case: Case) -> str:
    if all(len(variant.runs) == 1 for variant in case.variants):
        return "One seed, so no intervals: a difference may be chance."
    bold = " Bold: the change's interval excludes zero." if len(case.variants) > 1 else ""
    return f"Means over the seeds {PLUS_MINUS} 95% intervals.{bold}"


def _title(junction: _Row) -> str:
    name, streets = (escape(one_line(junction[key])) for key in ("junction", "streets"))
    return f"{streets} <small>{name}</small>" if streets else name


def _junction_table(
    whole: list[_Row], arms: list[_Row], turns: list[_Row], *, compares: bool
) -> str:
    """Each approach is followed by those of its movements that anyone made."""
    groups = [("<b>Whole junction</b>", whole)]
    for edge in dict.fromkeys(row["approach"] for row in arms):
        arm = [row for row in arms if row["approach"] == edge]
        groups.append((f"<b>{escape(approach_name(arm[0]))}</b>", arm))
        for to in dict.fromkeys(r["to"] for r in turns if r["approach"] == edge and r["vehicles"]):
            turn = [row for row in turns if (row["approach"], row["to"]) == (edge, to)]
            text = one_line(f"{turn[0]['turn']} to {turn[0]['to_street'] or to}")
            groups.append((f"&emsp;{escape(text)}", turn))
    columns = [column for column in _COLUMNS if compares or column is not _CHANGE]
    rows = [
        (f'<th scope="row" rowspan="{len(group)}">{title}</th>' if row is group[0] else "")
        + (f'<td class="strategy">{escape(row["strategy"])}</td>' if compares else "")
        + _cells(row, columns)
        for title, group in groups
        for row in group
    ]
    return table_html("movements", _head(["", *["Strategy"] * compares], columns), rows)


def _head(titles: Sequence[str], columns: Sequence[Metric]) -> str:
    plain = "".join(f"<th>{title}</th>" for title in titles)
    return plain + "".join(f"<th>{m.title}<br><small>{m.unit}</small></th>" for m in columns)


def _cells(row: _Row, columns: Sequence[Metric]) -> str:
    return "".join(f"<td>{_cell(row, column)}</td>" for column in columns)


def _delay_cell(row: _Row | None) -> str:
    if row is None or math.isnan(row[_DELAY.key]):
        return f"<td>{NO_VALUE}</td>"
    return f"<td>{_cell(row, _DELAY)} {_cell(row, _LEVEL)}</td>"


def _cell(row: _Row, column: Metric) -> str:
    if column is _LEVEL:
        level = row[LEVEL]
        return f'<span class="level {level}">{level}</span>' if isinstance(level, str) else NO_VALUE
    value, interval = _number(row, column)
    value = f"<b>{value}</b>" if column is _CHANGE and is_clear(row) else value
    shows_interval = interval and column in (_DELAY, _CHANGE)
    return f"{value} <small>{interval}</small>" if shows_interval else value


def _number(row: _Row, column: Metric) -> tuple[str, str]:
    """The value and its interval."""
    value, half = row[column.key], row.get(f"{column.key}_ci95", math.nan)
    if math.isnan(value):
        return NO_VALUE, ""
    value *= 100 if column.unit == "%" else 1
    text = f"{value:{'+' * (column is _CHANGE)}z,.{column.decimals}f}"
    return text, "" if math.isnan(half) else f"{PLUS_MINUS}{half:,.{column.decimals}f}"
