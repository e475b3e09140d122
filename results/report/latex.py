"""Tables as LaTeX, folded so that they fit the page of a plain `article`."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple, TypeVar

from lexmpc.results.analysis.metrics import Metric
from lexmpc.results.report.sheets import NO_VALUE, Cell, Sheet
from lexmpc.results.text import for_latex, shortened

# An article's text is at least this wide, in ems of its small font, and this many lines high.
PAGE_EMS = 35.5
PAGE_LINES = 39
_GAP_EMS = 0.8
_LABEL_EMS = 11.0
_HEAD_LINES = 4
"""Three lines of text, and the rules."""
_MAX_LABEL = 120

T = TypeVar("T")


class _Column(NamedTuple):
    head: tuple[str, str, str]
    cells: list[str]
    ems: float


_Block = Sequence[_Column]


class _Part(NamedTuple):
    block: _Block
    rows: Sequence[int]


def as_latex(sheet: Sheet, remarks: Sequence[str]) -> str:
    """`tabular`s for the booktabs package. `remarks` become comments above them.

    Columns that do not fit side by side go on below, and each page's worth is one `tabular`.
    """
    labels = [_lines(label) for label in sheet.rows]
    columns = [
        _column(metric, [cells[i] for cells in sheet.rows.values()])
        for i, metric in enumerate(sheet.metrics)
    ]
    widest = max(_ems(line) for label in (["Strategy"], *labels) for line in label)
    blocks = _folded(columns, PAGE_EMS - widest)
    tables = ["\n".join(_tabular(labels, parts)) for parts in _pages(labels, blocks)]
    comments = "".join(
        f"% {for_latex(text)}\n" for text in [sheet.title, sheet.bold_note, *remarks]
    )
    setup = rf"\small\setlength{{\tabcolsep}}{{{_GAP_EMS / 2}em}}\noindent"
    return comments + "\n\\par\\bigskip\n".join(f"{{{setup}\n{table}}}" for table in tables) + "\n"


def _ems(text: str) -> float:
    """No less than the width of `text` in Computer Modern."""

    def width(letter: str) -> float:
        if letter in " ,.:-()fijlrt":
            return 0.39
        if letter.isascii() and (letter.isdigit() or letter.islower()) and letter not in "mw":
            return 0.53
        return 1.03 if letter in "MW" or not letter.isascii() else 0.84

    return sum(map(width, text))


def _lines(label: str) -> list[str]:
    text = shortened(label, _MAX_LABEL)
    wrapped = (textwrap.wrap(text, letters) or [""] for letters in range(30, 0, -1))
    return next(lines for lines in wrapped if max(map(_ems, lines)) <= _LABEL_EMS)


def _column(metric: Metric, cells: Sequence[Cell]) -> _Column:
    head = (*metric.heading, f"({metric.unit})")
    return _Column(
        (for_latex(head[0]), for_latex(head[1]), for_latex(head[2])),
        [_number(cell) for cell in cells],
        _GAP_EMS + max(*map(_ems, head), *map(_number_ems, cells)),
    )


def _number(cell: Cell) -> str:
    if cell.value == NO_VALUE:
        return "--"
    value, interval = (text.replace(",", r"\,") for text in (cell.value, cell.interval))
    value = rf"\mathbf{{{value}}}" if cell.marked else value
    return rf"${value} \pm {interval}$" if interval else f"${value}$"


def _number_ems(cell: Cell) -> float:
    def ems(text: str, digit: float) -> float:
        return sum({",": 0.17, ".": 0.32, "+": 0.78, "-": 0.78}.get(c, digit) for c in text)

    interval = 1.23 + ems(cell.interval, 0.5) if cell.interval else 0
    return ems(cell.value, 0.58 if cell.marked else 0.5) + interval


def _folded(columns: Sequence[_Column], room: float) -> list[_Block]:
    """The fewest blocks of columns that fit one below another."""
    blocks: list[_Block] = [columns]
    for count in range(1, len(columns) + 1):
        across = math.ceil(len(columns) / count)
        blocks = [columns[i : i + across] for i in range(0, len(columns), across)]
        stacks = zip_longest(*([column.ems for column in block] for block in blocks), fillvalue=0)
        if sum(map(max, stacks)) <= room:
            break
    return blocks


def _pages(labels: Sequence[Sequence[str]], blocks: Sequence[_Block]) -> list[list[_Part]]:
    """What each page holds. A block is split only if it is longer than a page."""
    heights = [len(label) for label in labels]
    runs = _filled(range(len(labels)), heights.__getitem__, PAGE_LINES - _HEAD_LINES)
    parts = [_Part(block, rows) for block in blocks for rows in runs]
    return _filled(parts, lambda part: _HEAD_LINES + sum(heights[i] for i in part.rows), PAGE_LINES)


def _filled(items: Iterable[T], size: Callable[[T], int], room: int) -> list[list[T]]:
    """`items` in order, in as few groups as fit the room."""
    groups: list[list[T]] = []
    for item in items:
        if not groups or sum(map(size, groups[-1])) + size(item) > room:
            groups.append([])
        groups[-1].append(item)
    return groups


def _tabular(labels: Sequence[Sequence[str]], parts: Sequence[_Part]) -> Iterator[str]:
    across = max(len(part.block) for part in parts)

    def line(label: str, cells: Sequence[str]) -> str:
        # After a booktabs rule, as after `\\`, a bare leading bracket would be read as an argument.
        padding = [""] * (across - len(cells))
        return " & ".join([label and f"{{{for_latex(label)}}}", *cells, *padding]) + r" \\"

    yield rf"\begin{{tabular}}{{@{{}}l{'r' * across}@{{}}}}"
    for place, (block, rows) in enumerate(parts):
        yield r"\midrule[\heavyrulewidth]" if place else r"\toprule"
        for i, label in enumerate(("", "", "Strategy")):
            yield line(label, [column.head[i] for column in block])
        yield r"\midrule"
        for row in rows:
            first, *rest = labels[row]
            yield line(first, [column.cells[row] for column in block])
            yield from (line(text, []) for text in rest)
    yield r"\bottomrule"
    yield r"\end{tabular}"
