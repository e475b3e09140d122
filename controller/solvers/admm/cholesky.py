"""Sparse LDL' of each agent's normal matrix A' diag(weight) A, with the pattern analysed once."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from lexmpc.controller.compiled import (
    Index,
    Rows,
    compiled,
    index,
    rows_of,
    span,
    wavefront,
)
from lexmpc.controller.problem.topology import Floats, Ints


class Factor(NamedTuple):
    """What substitution needs: L's strictly lower triangle in `wavefront` order, and 1/D."""

    start: Index
    """Only valid at an agent's first column."""
    row: Index
    column: Index
    value: Floats
    pivot: Floats


class Elimination(NamedTuple):
    """What factorisation needs: L column by column, and ways to cross both matrices."""

    columns: Rows
    """(LD)', row by row."""
    across_start: Index
    across: Index
    """L's terms, row by row."""
    down_start: Index
    down: Index
    """A's terms, column by column."""
    place: Index
    """Where `Factor` has each term."""
    work: Floats


def _normal_pattern(matrix: sparse.csr_array) -> sparse.csc_array:
    ones = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    return sparse.csc_array(ones.T @ ones)


def fill_reducing_order(matrix: sparse.csr_array, column_agent: Ints) -> Ints:
    """The columns agent by agent, and in minimum-degree order within each agent."""
    order = np.argsort(column_agent, kind="stable")
    normal: Any = _normal_pattern(matrix)[order][:, order] + sparse.eye_array(len(order))
    edges = np.flatnonzero(np.diff(column_agent[order], prepend=-1, append=-1))
    for first, end in pairwise(edges.tolist()):
        block = splu(
            normal[first:end, first:end].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        order[first:end] = order[first:end][np.argsort(block.perm_c)]
    return order


def factor_pattern(matrix: sparse.csr_array) -> list[NDArray[np.uint32]]:
    """By column, the rows below the diagonal in the factor of `matrix`'s normal matrix."""
    normal = sparse.csc_array(sparse.tril(_normal_pattern(matrix), -1))
    inherited: dict[int, set[int]] = {}
    columns: list[NDArray[np.uint32]] = []
    for j in range(normal.shape[0]):
        below = inherited.pop(j, set())
        below.update(normal.indices[normal.indptr[j] : normal.indptr[j + 1]].tolist())
        rows = sorted(below)
        columns.append(index(rows))
        if rows:
            inherited.setdefault(rows[0], set()).update(rows[1:])
    return columns


def analyse(matrix: sparse.csr_array) -> tuple[Factor, Elimination]:
    """Room for the factor of `matrix`'s normal matrix."""
    columns, size = factor_pattern(matrix), matrix.shape[1]
    start, row = np.cumsum([0, *map(len, columns)]), np.concatenate(columns)
    upper = rows_of(sparse.csr_array((np.zeros(len(row)), row, start), (size, size)))
    order = wavefront(upper)
    factor = Factor(upper.start, row[order], upper.row[order], np.zeros(len(row)), np.zeros(size))
    return factor, Elimination(
        upper,
        *_grouped(row, size),
        *_grouped(index(matrix.indices), size),
        index(np.argsort(order)),
        np.zeros(size),
    )


def _grouped(keys: Index, size: int) -> tuple[Index, Index]:
    order = np.argsort(keys, kind="stable")
    return index(np.searchsorted(keys[order], np.arange(size + 1))), index(order)


@compiled
def factorise(
    factor: Factor, plan: Elimination, matrix: Rows, weight: Floats, first: int, end: int
) -> None:
    """Left-looking LDL' of one agent's columns."""
    (start, column, row, value), work = plan.columns, plan.work
    for j in span(first, end):
        for i in span(plan.down_start[j], plan.down_start[j + 1]):
            a = plan.down[i]
            scaled = weight[matrix.row[a]] * matrix.value[a]
            for b in span(a, matrix.start[matrix.row[a] + 1]):
                work[matrix.column[b]] += scaled * matrix.value[b]
        for i in span(plan.across_start[j], plan.across_start[j + 1]):
            a = plan.across[i]
            scaled = value[a] * factor.pivot[column[a]]
            for b in span(a, start[column[a] + 1]):
                work[row[b]] -= scaled * value[b]
        factor.pivot[j], work[j] = 1.0 / work[j], 0.0
        for b in span(start[j], start[j + 1]):
            value[b], work[row[b]] = work[row[b]], 0.0
            factor.value[plan.place[b]] = value[b] * factor.pivot[j]


@compiled
def substitute(factor: Factor, x: Floats, first: int, end: int) -> None:
    """Turn one agent's part of `x` from a right-hand side into the solution."""
    start, row, column, value, pivot = factor
    for a in span(start[first], start[end]):
        x[row[a]] -= value[a] * x[column[a]]
    for j in span(first, end):
        x[j] *= pivot[j]
    last = np.uint64(start[end] - 1)
    for back in span(0, start[end] - start[first]):
        e = last - back
        x[column[e]] -= value[e] * x[row[e]]
