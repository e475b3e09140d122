"""What the compiled loops share. Indices are unsigned, which spares Numba a test for negatives."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from lexmpc.controller.problem.topology import Floats, Ints

Index = NDArray[np.uint32]
_Function = TypeVar("_Function", bound=Callable[..., object])

# Without Numba's runtime a loop cannot allocate, and does not count references to its arrays.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "_nrt": False}

# Numba notices an edit only in a function's own file, not in the files of those that it calls.
_SOURCES = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_REVISION = zlib.crc32(b"".join(source for source in _SOURCES if b"@compiled" in source))


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk for later runs."""
    function.__qualname__ += f"_{_REVISION:08x}"
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder can be written to.
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def index(values: ArrayLike) -> Index:
    return np.ascontiguousarray(values, dtype=np.uint32)


@compiled
def span(first: Any, end: Any) -> range:
    return range(np.uint64(first), np.uint64(end))


class Rows(NamedTuple):
    """A sparse matrix, row by row."""

    start: Index
    row: Index
    column: Index
    value: Floats


def rows_of(matrix: sparse.csr_array) -> Rows:
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return Rows(index(matrix.indptr), index(row), index(matrix.indices), matrix.data.copy())


def wavefront(triangle: Rows) -> Ints:
    """Its terms by anti-diagonal: an order in which substitution rarely waits for a result."""
    return np.argsort(triangle.row + triangle.column, kind="stable")


def interleaved(matrix: Rows, blocks: Ints) -> Ints:
    """Its terms in an order in which a product rarely waits: by turns from each row of a block."""
    place = np.arange(len(matrix.row)) - matrix.start[matrix.row]
    return np.lexsort((place, np.searchsorted(blocks, matrix.row, side="right")))


@compiled
def multiply(matrix: Rows, x: Floats, result: Floats, first: Any, end: Any) -> None:
    """result += A x, in the rows `first` to `end`."""
    for e in span(matrix.start[first], matrix.start[end]):
        result[matrix.row[e]] += matrix.value[e] * x[matrix.column[e]]


@compiled
def multiply_transposed(matrix: Rows, y: Floats, result: Floats, first: Any, end: Any) -> None:
    """result += A' y, from the rows `first` to `end`."""
    for e in span(matrix.start[first], matrix.start[end]):
        result[matrix.column[e]] += matrix.value[e] * y[matrix.row[e]]
