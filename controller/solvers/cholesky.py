"""Sparse LDL' of each agent's normal matrix A' diag(weight) A, with the pattern analysed once."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from lexmpc.controller.solvers.compiled import Index, Rows, compiled, index, span
from lexmpc.controller.solvers.network import Floats, Ints


class Factor(NamedTuple):
    """The strictly lower triangle of L column by column, and 1/D."""

    start: Index
    row: Index
    column: Index
    value: Floats
    pivot: Floats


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


def analyse(matrix: sparse.csr_array) -> Factor:
    """Room for the factor of `matrix`'s normal matrix."""
    normal = sparse.csc_array(sparse.tril(_normal_pattern(matrix), -1))
    size = normal.shape[0]
    inherited: dict[int, set[int]] = {}
    columns: list[NDArray[np.uint32]] = []
    for j in range(size):
        below = inherited.pop(j, set())
        below.update(normal.indices[normal.indptr[j] : normal.indptr[j + 1]].tolist())
        rows = sorted(below)
        columns.append(index(rows))
        if rows:
            inherited.setdefault(rows[0], set()).update(rows[1:])
    lengths = [len(rows) for rows in columns]
    row = np.concatenate(columns)
    return Factor(
        start=index(np.cumsum([0, *lengths])),
        row=row,
        column=index(np.repeat(np.arange(size), lengths)),
        value=np.zeros(len(row)),
        pivot=np.zeros(size),
    )


@compiled
def clear(factor: Factor, first: int, end: int) -> None:
    for j in span(first, end):
        factor.pivot[j] = 0.0
    for e in span(factor.start[first], factor.start[end]):
        factor.value[e] = 0.0


@compiled
def add_rows(factor: Factor, matrix: Rows, weight: Floats, first: int, end: int) -> None:
    """Add weight[r] a_r a_r' for the rows `first` to `end` to the matrix yet to be factorised."""
    start, row, _, value, pivot = factor
    for r in span(first, end):
        for a in span(matrix.start[r], matrix.start[r + 1]):
            scaled = weight[r] * matrix.value[a]
            pivot[matrix.column[a]] += scaled * matrix.value[a]
            place = np.uint64(start[matrix.column[a]])
            for b in span(a + 1, matrix.start[r + 1]):
                while row[place] != matrix.column[b]:
                    place += np.uint64(1)
                value[place] += scaled * matrix.value[b]


@compiled
def factorise(factor: Factor, first: int, end: int) -> None:
    """Factorise one agent's columns in place."""
    start, row, _, value, pivot = factor
    for j in span(first, end):
        pivot[j] = 1.0 / pivot[j]
        for a in span(start[j], start[j + 1]):
            scaled = value[a] * pivot[j]
            pivot[row[a]] -= scaled * value[a]
            place = np.uint64(start[row[a]])
            for b in span(a + 1, start[j + 1]):
                while row[place] != row[b]:
                    place += np.uint64(1)
                value[place] -= scaled * value[b]
            value[a] = scaled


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
