"""A file of turn counts, checked against a network. docs/reference/counts.md describes it."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import suggestion
from lexmpc.scenarios.counts.spreadsheet import Numbers, Row, clock_time, read_rows
from lexmpc.scenarios.files.values import MAX_DURATION
from lexmpc.scenarios.network.roads import Roads

HOUR = 3600
DAY = 24 * HOUR
ACROSS = 100.0
"""The most metres of other edges between a turn's two, as in a roundabout or a wide junction."""
SHORTEST_INTERVAL = 60
LANE_LIMIT = 3600
"""More vehicles an hour than any lane carries. A count above it has been misread."""

_COLUMNS = {
    "from": ("fromedge", "approach"),
    "to": ("toedge", "exit"),
    "count": ("counts", "counted"),
    "begin": ("start", "starttime", "begintime", "time"),
    "end": ("endtime",),
}
_SUMS = re.compile(r"(?:grand |sub)?totals?\b.*|sum\b.*", re.I)
_MANGLED = re.compile(r"#\w+[?!]|Err:\d+|-?\d(?:[.,]\d+)?E\+\d+", re.I)

Span = tuple[float, float]


class Count(NamedTuple):
    edges: tuple[str, ...]
    """The way from the turn's first edge to its last."""
    span: Span | None
    """In SUMO's seconds. None stands for any one hour."""
    vehicles: float


def read_counts(path: Path, roads: Roads) -> list[Count]:
    """A turn without a count has not been counted. It is left out, with a warning."""
    turns = [r for r in read_rows(path, _COLUMNS, ("from", "to", "count")) if _is_turn(r, roads)]
    if not (rows := [row for row in turns if row.cells["count"]]):
        raise InputError(f"{path}: has no counts")
    if empty := [row.line for row in turns if not row.cells["count"] and row.cells["to"]]:
        more = f" and {len(empty) - 1:,} more" if empty[1:] else ""
        text = f"{path}: line {empty[0]}{more}: an empty count stands for any flow, not for 0."
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    numbers, edges = Numbers(row.cells["count"] for row in rows), _Edges(roads)
    counts, seen = [], defaultdict(list)
    for row, span in zip(rows, _spans(path, rows), strict=True):
        way = []
        for key in ("from", "to"):
            with _about(path, row, key) as cell:
                way.append(edges.named(cell))
        with _about(path, row, "to"):
            turn = edges.between(*way)
        begin, end = span or (0, HOUR)
        with _about(path, row, "count") as cell:
            if (vehicles := numbers.read(cell)) < 0:
                raise ValueError("is negative")
            lanes = len(roads.edges[turn[0]].lanes)
            if vehicles * HOUR / (end - begin) > lanes * LANE_LIMIT:
                raise ValueError(
                    f"in {end - begin:g} s is more than its lanes can carry; "
                    "a plain number for begin or end is seconds"
                )
        counts.append(Count(turn, span, vehicles))
        seen[turn].append((begin, end, row.line))
    for turn, spans in seen.items():
        for (_, end, one), (begin, _, other) in pairwise(sorted(spans)):
            if begin < end:
                raise InputError(
                    f"{path}: lines {one} and {other} both count {turn[0]} to {turn[-1]} at the "
                    "same time; add them up, or give each its begin and end"
                )
    return counts


def _is_turn(row: Row, roads: Roads) -> bool:
    """Not a line of sums, which says so or names no edge."""
    ends = row.cells["from"], row.cells["to"]
    is_sum = any(_SUMS.fullmatch(cell) and cell not in roads.edges for cell in row.cells.values())
    return any(ends) and not is_sum


@contextmanager
def _about(path: Path, row: Row, key: str) -> Iterator[str]:
    """Gives a cell, and makes a message of a `ValueError` that says what is wrong with it."""
    cell = row.cells[key]
    try:
        if not cell:
            raise ValueError("is empty")
        yield cell
    except ValueError as error:
        shown = f"{cell!r:.60} " if cell else ""
        raise InputError(f"{path}: line {row.line}: {key}: {shown}{error}") from None


class _Edges:
    def __init__(self, roads: Roads) -> None:
        self._roads = roads
        self._names = {name for name, edge in roads.edges.items() if not edge.function}
        self._in_lower_case = defaultdict(list)
        for name in self._names:
            self._in_lower_case[name.lower()].append(name)

    def named(self, cell: str) -> str:
        """Spreadsheets guard an id such as -E1 with ' or =, and take one of digits for a number."""
        bare = cell.removeprefix("'").removeprefix("=").strip('"')
        number = re.fullmatch(r"(-?\d{1,3}(?:[., ']\d{3})+|-?\d+)(?:[.,]0{1,2})?", bare)
        for name in (cell, bare, *([re.sub(r"[., ']", "", number[1])] if number else ())):
            if name in self._names:
                return name
        if len(alike := self._in_lower_case.get(bare.lower(), [])) == 1:
            return alike[0]
        if _MANGLED.fullmatch(bare):
            raise ValueError("is what a spreadsheet made of an id; format the column as text")
        raise ValueError(f"is no edge of the network{suggestion(bare, self._names)}")

    def between(self, first: str, last: str) -> tuple[str, ...]:
        """The way by fewest edges."""
        ways: list[tuple[tuple[str, ...], float]] = [((first,), 0.0)]
        reached = {first}
        for way, metres in ways:
            for c in self._roads.outgoing.get(way[-1], ()):
                if c.target == last:
                    return (*way, last)
                further = metres + self._roads.edges[c.target].length
                if c.target not in reached and further <= ACROSS and c.direction not in "tT":
                    reached.add(c.target)
                    ways.append(((*way, c.target), further))
        onward = dict.fromkeys(c.target for c in self._roads.outgoing.get(first, ()))
        raise ValueError(
            f"is no turn from {first}, which leads to {', '.join(onward) or 'no road'}"
        )


def _spans(path: Path, rows: Sequence[Row]) -> list[Span | None]:
    """Without an end, each interval is as long as the least time between two begins."""
    if not any(row.cells.get("begin") or row.cells.get("end") for row in rows):
        return [None] * len(rows)
    if "begin" not in rows[0].cells:
        raise InputError(f"{path}: has the column end, so it needs the column begin too")
    numbers = Numbers(row.cells.get(key, "") for row in rows for key in ("begin", "end"))
    begins, ends, dates = [], [], set()
    for row in rows:
        with _about(path, row, "begin") as cell:
            first, dash, last = re.sub(
                r"(:\d\d(?: ?[ap]m)?) ?[-\N{EN DASH}] ?", r"\1|", cell, count=1, flags=re.I
            ).partition("|")
            date, begin = _time(first, numbers)
            dates.add(date)
            if len(dates) > 1:
                raise ValueError("is on another date than the rows above; take one day at a time")
            end = _end(last, begin, numbers) if dash else None
        if "end" in row.cells:
            with _about(path, row, "end") as cell:
                end = _end(cell, begin, numbers)
        begins.append(begin)
        ends.append(end)
    length = min((b - a for a, b in pairwise(sorted(set(begins)))), default=0)
    if None in ends and length < SHORTEST_INTERVAL:
        raise InputError(f"{path}: begin does not tell how long an interval is; add the column end")
    return [(begin, end or begin + length) for begin, end in zip(begins, ends, strict=True)]


def _end(cell: str, begin: float, numbers: Numbers) -> float:
    end = _time(cell, numbers)[1] or DAY
    if end - begin < SHORTEST_INTERVAL:
        raise ValueError(
            f"is not at least {SHORTEST_INTERVAL} s after the begin; "
            "write times as 07:15, or as seconds"
        )
    return end


def _time(cell: str, numbers: Numbers) -> tuple[str, float]:
    try:
        date, seconds = clock_time(cell) or ("", numbers.read(cell))
    except ValueError:
        raise ValueError("is no time; write it as 07:15, or as seconds") from None
    if not 0 <= seconds <= MAX_DURATION:
        raise ValueError(f"is not within 0 to {MAX_DURATION / DAY:g} days")
    return date, seconds
