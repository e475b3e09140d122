"""Sparse matrices whose pattern is laid out once and whose values are refilled each cycle."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lexmpc.controller.problem.partition import Partition
from lexmpc.controller.problem.topology import Flags, Floats, Ints, Topology, ints

ABSENT = -1
"""In place of an agent, a row or a column that does not exist, or that another process has."""


@dataclass(frozen=True)
class Owners:
    """A `Partition` in a `Topology`'s numbering."""

    upstream: Ints
    downstream: Ints
    gate: Ints
    junction: Ints
    tally: Ints
    """The members of the limit's tree, in rising order."""
    tally_parent: Ints

    @classmethod
    def of(cls, network: Topology, partition: Partition) -> Owners:
        return cls(
            ints(partition.upstream[z] for z in network.links),
            ints(partition.downstream[z] for z in network.links),
            ints(partition.gate[b] for b in network.gates),
            ints(partition.junction[j] for j in network.junctions),
            ints(sorted(partition.tally)),
            ints(parent for _, parent in sorted(partition.tally.items())),
        )

    def place(self, members: Ints) -> Ints:
        """Where `tally` has these agents."""
        return np.searchsorted(self.tally, members)


def only(where: Flags, agents: Ints) -> Ints:
    return np.where(where, agents, ABSENT)


class Axis:
    """The rows or the columns of a matrix, each of which belongs to one agent."""

    def __init__(self, horizon: int, hosted: Collection[int]) -> None:
        self._horizon, self._hosted = horizon, list(hosted)
        self._issued: list[Ints] = []
        self.agent: Ints = ints([])

    def __len__(self) -> int:
        return len(self.agent)

    def add(self, agents: Ints) -> Ints:
        """The numbers of new rows or columns: one per step for each of `agents` that is hosted."""
        here = np.isin(agents, self._hosted)
        numbers = np.full((len(agents), self._horizon), ABSENT)
        numbers[here] = len(self) + np.arange(here.sum() * self._horizon).reshape(-1, self._horizon)
        self.agent = np.concatenate([self.agent, np.repeat(agents[here], self._horizon)])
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


class Pattern:
    """A matrix whose every term is a fixed factor times one of `Readings.coefficients`."""

    def __init__(self, rows: Axis, columns: Axis) -> None:
        self.rows, self.columns = rows, columns
        self._terms: list[tuple[Ints, Ints, Floats, Ints]] = []
        self._layout: tuple[Ints, Floats, Ints, Ints, Ints] | None = None

    def add(
        self, rows: Ints, columns: Ints, factor: float, entry: Ints | None = None, lag: int = 0
    ) -> None:
        """Add `factor * coefficients[entry] * columns(k - lag)` to `rows(k)` for all steps k."""
        rows, columns = rows[:, lag:], columns[:, : columns.shape[1] - lag]
        entries = np.broadcast_to(0 if entry is None else entry[:, None], rows.shape)
        here = (rows != ABSENT) & (columns != ABSENT)
        self._terms.append((rows[here], columns[here], np.full(here.sum(), factor), entries[here]))

    def reorder(self, row_order: Ints, column_order: Ints) -> None:
        row, column = self.rows.reorder(row_order), self.columns.reorder(column_order)
        self._terms = [(row[r], column[c], factor, entry) for r, c, factor, entry in self._terms]
        self._layout = None

    def matrix(self, coefficients: Floats) -> sparse.csr_array:
        """This cycle's matrix. Zeros are stored, so that the pattern never changes."""
        height, width = len(self.rows), len(self.columns)
        if self._layout is None:
            row, column, factor, entry = (np.concatenate(t) for t in zip(*self._terms, strict=True))
            cells, cell = np.unique(row * width + column, return_inverse=True)
            starts = np.searchsorted(cells, np.arange(height + 1) * width)
            self._layout = cell, factor, entry, cells % width, starts
        cell, factor, entry, indices, starts = self._layout
        values = np.bincount(cell, factor * coefficients[entry], len(indices)).astype(float)
        return sparse.csr_array((values, indices, starts), shape=(height, width))
