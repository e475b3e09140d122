"""Reading a CSV file as spreadsheets save it: its table, its numbers and its times of day."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import encoding_of

MAX_BYTES = 20_000_000
HEADER_WITHIN = 50
"""The lines in which the header is looked for. Those above it are titles."""

_DELIMITERS = ",;\t|"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d{1,3})?", re.I | re.A)
_CLOCK = re.compile(
    r"(?:(?P<date>.*\d.*?)[ T])??(?P<h>\d{1,3})(?=:| ?[ap])(?::(?P<m>[0-5]\d))?"
    r"(?::(?P<s>[0-5]\d)(?:[.,]0+)?)? ?(?:(?P<half>[ap])\.? ?m\.?|Z)?",
    re.I | re.A,
)


class Row(NamedTuple):
    line: int
    cells: Mapping[str, str]
    """By the first name of each column that the file has."""


def read_rows(
    path: Path, columns: Mapping[str, Collection[str]], required: Collection[str]
) -> list[Row]:
    """The rows below the header. `columns` has the other names by which each may go."""
    text, names = _text(path), {x: key for key, more in columns.items() for x in (key, *more)}
    nearest: set[str] = set()
    for delimiter in _DELIMITERS:
        records = _records(path, text, delimiter)
        for line, header in records:
            keys = [names.get(_folded(cell)) for cell in header]
            found = set(filter(None, keys))
            if found >= set(required):
                for key in (key for key in found if keys.count(key) > 1):
                    twins = [repr(cell) for cell, k in zip(header, keys, strict=True) if k == key]
                    raise InputError(
                        f"{path}: line {line}: {' and '.join(twins)} could each be the column "
                        f"{key}; rename one"
                    )
                return list(_rows(path, records, header, keys))
            nearest = max(nearest, found & set(required), key=len)
            if line >= HEADER_WITHIN:
                break
    lacking = " and ".join(key for key in required if key not in nearest)
    raise InputError(
        f"{path}: needs a header with the columns {', '.join(required)}"
        + (f"; it lacks {lacking}" if nearest else "")
    )


class Numbers:
    """The cells of a column, which together tell whether 1,234 is over a thousand."""

    def __init__(self, cells: Iterable[str]) -> None:
        plain = [_ungrouped(cell) for cell in cells if cell]
        sure = [cell for cell in plain if not _GROUPED.fullmatch(cell) and _NUMBER.fullmatch(cell)]
        self._decimal = {mark for cell in sure for mark in ".," if mark in cell}
        self._has_others = bool(sure)

    def read(self, cell: str) -> float:
        """Raises `ValueError`, with the rest of a sentence about the cell."""
        plain = _ungrouped(cell)
        if (found := _GROUPED.fullmatch(plain)) and found[1] not in self._decimal:
            if not self._has_others and plain.count(found[1]) == 1:
                raise ValueError("could be thousands or a fraction; write it as a whole number")
            plain = plain.replace(found[1], "")
        elif (found := _GROUPED.match(plain)) and re.fullmatch(r"[.,]\d+", plain[found.end() :]):
            plain = found[0].replace(found[1], "") + plain[found.end() :]  # As in 1,234.5
        if not _NUMBER.fullmatch(plain):
            raise ValueError("is not a number")
        return float(plain.replace(",", "."))


def clock_time(cell: str) -> tuple[str, float] | None:
    """The date, if there is one, and the seconds since midnight of such as `7:15 pm`."""
    if not (found := _CLOCK.fullmatch(cell)):
        return None
    hours, half = int(found["h"]), (found["half"] or "").lower()
    if half:
        hours = hours % 12 + 12 * (half == "p")
    return found["date"] or "", 3600 * hours + 60 * int(found["m"] or 0) + int(found["s"] or 0)


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e6:g} MB")
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path}: is a workbook; save its sheet as CSV")
    try:
        text = data.decode(encoding_of(data[:4]))
    except UnicodeDecodeError:
        # Any code page serves for digits, and an id that it garbles is not found in the network.
        text = data.decode("cp1252", "replace")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0")


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the line on which it starts."""
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for record in reader:
            yield line, [_cleaned(cell) for cell in record]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: {error}; is a quote left open?") from None


def _rows(
    path: Path, records: Iterable[tuple[int, list[str]]], header: list[str], keys: list[str | None]
) -> Iterator[Row]:
    for line, record in records:
        if not any(record) or record == header or record[0].startswith("# "):
            continue
        if any(record[len(header) :]):
            raise InputError(
                f"{path}: line {line}: has more cells than the header; put quotes round a cell "
                "that holds the separator"
            )
        cells = dict(zip(keys, record + [""] * len(header), strict=False))
        yield Row(line, {key: cell for key, cell in cells.items() if key})


def _cleaned(cell: str) -> str:
    """Without the spaces and invisible marks that come with typing and pasting."""
    if not cell.isascii():
        cell = "".join(c for c in cell if unicodedata.category(c) != "Cf")
        cell = unicodedata.normalize("NFC", cell).replace("\N{MINUS SIGN}", "-")
    return " ".join(cell.split())


def _folded(name: str) -> str:
    """`From edge (id)` as `fromedge`. A unit of flow stays, as it is no count."""
    name = re.sub(r"[(\[][^/]*[)\]]$", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]", "", name.lower())


def _ungrouped(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).removeprefix("'")
    return re.sub(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}\b)", "", cell)
