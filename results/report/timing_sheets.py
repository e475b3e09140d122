"""Each signal's program before and after a retiming, as a sheet to print and as CSV."""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import accumulate, groupby
from typing import NamedTuple

from lexmpc.results.report.markup import note_html, table_html
from lexmpc.results.text import for_csv

_COLUMNS = ("signal", "plan", "period", "type", "cycle_s", "offset_s")
_STEP_COLUMNS = ("step", "phase", "start_s", "duration_s", "min_green_s", "state")
_CLASSES = {"G": "go", "O": "go", "y": "yellow", "Y": "yellow", "u": "ready", "r": "stop"}
"""Every other letter gives way."""


class SheetStep(NamedTuple):
    state: str
    seconds: float
    phase: int | None = None
    """From 1 on. A step between the phases has none."""
    minimum: float | None = None


class SheetProgram(NamedTuple):
    period: str
    kind: str
    offset: float
    steps: Sequence[SheetStep]

    @property
    def cycle(self) -> float:
        return sum(step.seconds for step in self.steps)

    @property
    def starts(self) -> list[float]:
        return [0.0, *accumulate(step.seconds for step in self.steps[:-1])]


class TimingSheet(NamedTuple):
    signal: str
    lights: Mapping[int, Sequence[tuple[str, str]]]
    """By its place in a state: the roads that a light stops, and where their traffic goes."""
    before: SheetProgram
    after: Sequence[SheetProgram]
    """For each period. Empty if the signal keeps its program."""


def sheets_csv(sheets: Sequence[TimingSheet]) -> bytes:
    """A row for each step. A signal that keeps its program has that as `after` too."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS + _STEP_COLUMNS)
    for sheet in sheets:
        programs = [
            ("before", sheet.before),
            *(("after", x) for x in sheet.after or [sheet.before]),
        ]
        for plan, x in programs:
            head = for_csv(sheet.signal), plan, x.period, x.kind, f"{x.cycle:g}", f"{x.offset:g}"
            writer.writerows((*head, *row) for row in _step_rows(x))
    return text.getvalue().encode()


def sheet_html(sheet: TimingSheet, anchor: str) -> str:
    programs = {"Before": sheet.before} | {f"After {x.period}".strip(): x for x in sheet.after}
    longest, groups = max(x.cycle for x in programs.values()), _groups(sheet)
    parts = [] if sheet.after else [note_html("It keeps its program.")]
    for title, program in programs.items():
        timing = f"cycle {program.cycle:g} s, offset {program.offset:g} s"
        if program.kind != "static":
            timing = f"{program.kind}, with a nominal cycle of {program.cycle:g} s"
        head = "<th>Lights</th><th>Traffic</th><th>Green, s</th><th>From, to</th><th></th>"
        rows = [_group_row(sheet, lights, program, longest) for lights in groups]
        parts.append(
            f'<div class="program"><h3>{escape(title)}: {escape(timing)}</h3>'
            f"{table_html('groups', head, rows)}{_steps_html(program)}</div>"
        )
    heading = f"<h2>Signal {escape(sheet.signal)}</h2>"
    return f'<section class="sheet" id="{anchor}">{heading}{"".join(parts)}</section>'


def _step_rows(program: SheetProgram) -> Iterator[tuple[object, ...]]:
    for k, (step, start) in enumerate(zip(program.steps, program.starts, strict=True), 1):
        least = "" if step.minimum is None else f"{step.minimum:g}"
        yield k, step.phase or "", f"{start:g}", f"{step.seconds:g}", least, for_csv(step.state)


def _steps_html(program: SheetProgram) -> str:
    titles = ("Phase", "Start, s", "Duration, s", "Minimum, s")
    numbers, *columns, _ = zip(*_step_rows(program), strict=True)
    head = "<th>Step</th>" + "".join(f"<th>{number}</th>" for number in numbers)
    rows = (
        f'<th scope="row">{title}</th>' + "".join(f"<td>{cell}</td>" for cell in column)
        for title, column in zip(titles, columns, strict=True)
    )
    return table_html("steps", head, rows)


def _groups(sheet: TimingSheet) -> list[list[int]]:
    """The lights that always show the same."""
    states = [step.state for x in (sheet.before, *sheet.after) for step in x.steps]
    alike = defaultdict(list)
    for light in sheet.lights:
        alike["".join(state[light : light + 1] for state in states)].append(light)
    return list(alike.values())


def _group_row(sheet: TimingSheet, lights: list[int], program: SheetProgram, longest: float) -> str:
    turns: dict[str, dict[str, None]] = defaultdict(dict)
    for road, turn in (way for light in lights for way in sheet.lights[light]):
        turns[road][turn] = None
    traffic = "<br>".join(
        f"{escape(road)} <small>{escape(', '.join(filter(None, ways)))}</small>"
        for road, ways in turns.items()
    )
    shown = [step.state[lights[0] : lights[0] + 1] for step in program.steps]
    steps = list(zip(shown, program.starts, (x.seconds for x in program.steps), strict=True))
    runs = [list(run) for is_green, run in groupby(steps, lambda x: x[0] in "Gg") if is_green]
    spells = [(run[0][1], run[-1][1] + run[-1][2]) for run in runs]
    seconds = sum(end - start for start, end in spells)
    if len(spells) > 1 and shown[0] in "Gg" and shown[-1] in "Gg":
        spells = [*spells[1:-1], (spells[-1][0], spells[0][1])]
    times = "<br>".join(f"{start:g}\N{EN DASH}{end:g}" for start, end in spells)
    bar = "".join(
        f'<i class="{_CLASSES.get(letter, "yield")}" style="width:{length / longest:.2%}"></i>'
        for letter, _, length in steps
    )
    return (
        f"<td>{', '.join(map(str, lights))}</td><td>{traffic}</td><td>{seconds:g}</td>"
        f'<td>{times}</td><td><div class="bar">{bar}</div></td>'
    )
