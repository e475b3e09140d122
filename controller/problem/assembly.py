"""Sparse matrices whose pattern is laid out once and whose values are refilled each cycle."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lexmpc.controller.problem.topology import ABSENT, Flags, Floats, Ints, ints


def only(where: Flags, agents: Ints) -> Ints:
    return np.where(where, agents, ABSENT)


def earlier(numbers: Ints) -> Ints:
    """For each step, the number of the step before."""
    return np.pad(numbers[:, :-1], ((0, 0), (1, 0)), constant_values=ABSENT)


def picked(values: Floats, numbers: Ints) -> Floats:
    """`values[numbers]`, with 0 for what is ABSENT."""
    return np.concatenate((values, (0.0,))).take(numbers)


class Axis:
    """The rows or the columns of a matrix, each of which belongs to one agent."""

    def __init__(self, hosted: Collection[int]) -> None:
        self._hosted = list(hosted)
        self._issued: list[Ints] = []
        self.agent: Ints = ints([])

    def __len__(self) -> int:
        return len(self.agent)

    def add(self, agents: Ints, steps: int | None = None) -> Ints:
        """New numbers for those of `agents` that are hosted: one each, or one for every step."""
        if steps is not None:
            agents = np.repeat(agents[:, None], steps, axis=1)
        here = np.isin(agents, self._hosted)
        numbers = np.full(agents.shape, ABSENT)
        numbers[here] = len(self) + np.arange(here.sum())
        self.agent = np.concatenate([self.agent, agents[here]])
        self._issued.append(numbers)
        return numbers

    def reorder(self, order: Ints) -> Ints:
        """Put old number `order[i]` in place i, also in every array that `add` has returned."""
        renumber = np.append(np.argsort(order), ABSENT)
        for numbers in self._issued:
            numbers[...] = renumber[numbers]
        self.agent = self.agent[order]
        return renumber

    def vector(self, default: float, *parts: tuple[Ints, ArrayLike]) -> Floats:
        """One value per row or column, from pairs of numbers and their values."""
        values = np.full(len(self) + 1, float(default))  # The last place takes what is ABSENT.
        for numbers, value in parts:
            values[numbers] = value
        return values[:-1]


class Pattern(NamedTuple):
    """A matrix as a list of elements: each a fixed factor times two of the cycle's coefficients.

    Coefficient 0 is 1. Only a product of two patterns uses the second.
    """

    row: Ints
    column: Ints
    factor: Floats
    first: Ints
    second: Ints

    @classmethod
    def of(
        cls, rows: ArrayLike, columns: ArrayLike, factor: float = 1.0, entry: ArrayLike = 0
    ) -> Pattern:
        """`factor * coefficients[entry]` at each row and column of which neither is ABSENT."""
        row, column, first = np.broadcast_arrays(rows, columns, entry)
        here = (row != ABSENT) & (column != ABSENT)
        first = first[here]
        return cls(row[here], column[here], np.full(len(first), float(factor)), first, 0 * first)

    @classmethod
    def sum(cls, parts: Iterable[Pattern]) -> Pattern:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, chosen: Flags | Ints) -> Pattern:
        return Pattern._make(values[chosen] for values in self)

    def renumbered(self, rows: Ints | None = None, columns: Ints | None = None) -> Pattern:
        """With row i moved to `rows[i]`, or left out if that is ABSENT. Likewise the columns."""
        row = self.row if rows is None else rows[self.row]
        column = self.column if columns is None else columns[self.column]
        return self._replace(row=row, column=column).where((row != ABSENT) & (column != ABSENT))

    def __matmul__(self, other: Pattern) -> Pattern:
        """The product, without the elements that cancel."""
        other = other.where(np.argsort(other.row, kind="stable"))
        start = np.searchsorted(other.row, self.column)
        count = np.searchsorted(other.row, self.column, side="right") - start
        left = self.where(np.repeat(np.arange(len(count)), count))
        right = other.where(
            np.arange(count.sum()) + np.repeat(start + count - count.cumsum(), count)
        )
        entries = np.maximum(left.first, right.first), np.minimum(left.first, right.first)
        keys = np.stack([left.row, right.column, *entries])
        order = np.lexsort(keys[::-1])
        keys = keys[:, order]
        is_new = np.diff(keys, prepend=ABSENT).any(axis=0)
        factor = np.bincount(is_new.cumsum() - 1, (left.factor * right.factor)[order]).astype(float)
        row, column, first, second = keys[:, is_new]
        return Pattern(row, column, factor, first, second).where(factor != 0)

    def values(self, coefficients: Floats) -> Floats:
        values = self.factor * coefficients.take(self.first)
        return values * coefficients.take(self.second) if self.second.any() else values

    def times(self, coefficients: Floats, x: Floats, height: int) -> Floats:
        products = self.values(coefficients) * x.take(self.column)
        return np.bincount(self.row, products, height).astype(float, copy=False)

    def transposed_times(self, coefficients: Floats, y: Floats, width: int) -> Floats:
        products = self.values(coefficients) * y.take(self.row)
        return np.bincount(self.column, products, width).astype(float, copy=False)


class Refillable:
    """A `Pattern` as a SciPy matrix. Zeros are stored, so that its layout never changes."""

    def __init__(self, pattern: Pattern, height: int, width: int) -> None:
        self._pattern, self._shape = pattern, (height, width)
        cells, self._cell = np.unique(pattern.row * width + pattern.column, return_inverse=True)
        self._columns = cells % max(width, 1)
        self._starts = np.searchsorted(cells, np.arange(height + 1) * width)

    def filled(self, coefficients: Floats | None = None) -> sparse.csr_array:
        """Without coefficients, only its layout means anything."""
        values = None if coefficients is None else self._pattern.values(coefficients)
        data = np.bincount(self._cell, values, len(self._columns)).astype(float, copy=False)
        return sparse.csr_array((data, self._columns, self._starts), shape=self._shape)
