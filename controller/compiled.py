"""What the compiled loops share. Indices are unsigned, which spares Numba a test for negatives."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable
from enum import Enum, EnumType
from numbers import Number
from pathlib import Path
from types import ModuleType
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
_LIBRARIES = {*sys.stdlib_module_names, "numba", "numpy", "scipy"}


def _frozen(value: object, depth: int) -> object:
    """What Numba would build into machine code that names `value`."""
    if isinstance(value, tuple):
        return [_frozen(item, depth) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Number | str | Enum | np.generic):
        return value
    if hasattr(value, "py_func"):
        return value.py_func.__qualname__
    is_module = isinstance(value, ModuleType) and value.__name__.split(".")[0] not in _LIBRARIES
    if isinstance(value, EnumType):
        return list(cast(Any, value))
    return _in_reach(vars(value), depth - 1) if is_module and depth else None


def _in_reach(names: dict[str, object], depth: int) -> list[object]:
    found = ((name, _frozen(value, depth)) for name, value in names.items() if name[:2] != "__")
    return [pair for pair in found if pair[1] is not None]


def _revision(function: Any) -> int:
    """Numba notices an edit only in a function's own file.

    So the name that it caches under tells of the constants and the compiled functions in reach.
    """
    source = Path(function.__code__.co_filename)
    text = source.read_bytes() if source.is_file() else b""
    return zlib.crc32(text + repr(_in_reach(function.__globals__, 1)).encode())


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk for later runs."""
    function.__qualname__ += f"_{_revision(function):08x}"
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
