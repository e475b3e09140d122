"""Multifrontal LDL', compiled. A front is a small dense matrix, kept as its upper triangle.

It eliminates its first unknowns, the pivots, and adds what is left to its parent's matrix.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lexmpc.controller.compiled import Index, Rows, compiled, span
from lexmpc.controller.problem.topology import Floats, Ints

_SMALLEST_PIVOT = 1e-9
"""Below this a pivot is only rounding."""


class Fronts(NamedTuple):
    """Children come before their parents."""

    pivots: Index
    parent: Ints
    """Negative if there is none in this process."""
    start: Index
    """Where each front starts in `vector` and `above`, and the end."""
    cell: Ints
    """The same in `matrix`."""
    above: Index
    """An unknown's place in the parent."""
    matrix: Floats
    vector: Floats
    row_front: Index
    """By row of A: the front that has all its columns."""
    term_place: Index
    """By term of A: its column's place in that front."""


@compiled
def assemble(fronts: Fronts, matrix: Rows, weight: Floats) -> None:
    """Add A' diag(weight) A."""
    cells, place = fronts.matrix, fronts.term_place
    for r in range(len(weight)):
        if weight[r] > 0.0:
            f, end = fronts.row_front[r], matrix.start[r + 1]
            size = np.uint64(fronts.start[f + 1] - fronts.start[f])
            for a in span(matrix.start[r], end):
                line, scaled = (
                    np.uint64(fronts.cell[f]) + place[a] * size,
                    weight[r] * matrix.value[a],
                )
                for b in span(a, end):
                    cells[line + place[b]] += scaled * matrix.value[b]


@compiled
def _subtract(line: Floats, factor: float, other: Floats) -> None:
    for j in span(0, len(line)):
        line[j] -= factor * other[j]


@compiled
def _eliminate(m: Floats, size: Any, pivots: Any) -> None:
    """Row by row, with four pivots at a time. A pivot's place ends up holding its inverse."""
    for i in range(size):
        line, known = m[i * size + i : (i + 1) * size], min(i, pivots)
        count = size - i
        for k in range(0, known - 3, 4):
            at = k * size + i
            p, q = m[at : at + count], m[at + size : at + size + count]
            at += 2 * size
            r, s = m[at : at + count], m[at + size : at + size + count]
            if p[0] != 0.0 or q[0] != 0.0 or r[0] != 0.0 or s[0] != 0.0:
                a, b = p[0] * m[k * (size + 1)], q[0] * m[(k + 1) * (size + 1)]
                c, d = r[0] * m[(k + 2) * (size + 1)], s[0] * m[(k + 3) * (size + 1)]
                for j in span(0, count):
                    line[j] -= a * p[j] + b * q[j] + c * r[j] + d * s[j]
        for k in range(known - known % 4, known):
            p = m[k * size + i : (k + 1) * size]
            if p[0] != 0.0:
                _subtract(line, p[0] * m[k * (size + 1)], p)
        if i < pivots:
            line[0] = 1.0 / line[0] if line[0] > _SMALLEST_PIVOT else 0.0


@compiled
def factorise(fronts: Fronts, first: int, end: int) -> None:
    for f in range(first, end):
        start, parent = np.int64(fronts.start[f]), fronts.parent[f]
        size, pivots = np.int64(fronts.start[f + 1]) - start, np.int64(fronts.pivots[f])
        m = fronts.matrix[fronts.cell[f] : fronts.cell[f + 1]]
        _eliminate(m, size, pivots)
        if parent >= 0:
            width = np.int64(fronts.start[parent + 1] - fronts.start[parent])
            above = fronts.above[start : start + size]
            for i in range(pivots, size):
                line, target = (
                    m[i * size :],
                    fronts.matrix[fronts.cell[parent] + above[i] * width :],
                )
                for j in span(i, size):
                    target[above[j]] += line[j]


@compiled
def forward(fronts: Fronts, first: int, end: int) -> None:
    """Pass the right-hand side up."""
    for f in range(first, end):
        x, m = fronts.vector[fronts.start[f] : fronts.start[f + 1]], fronts.matrix[fronts.cell[f] :]
        size, pivots = len(x), np.int64(fronts.pivots[f])
        for k in range(pivots):
            at = k * (size + 1)
            _subtract(x[k + 1 :], x[k] * m[at], m[at + 1 :])
        if fronts.parent[f] >= 0:
            target = fronts.vector[fronts.start[fronts.parent[f]] :]
            above = fronts.above[fronts.start[f] :]
            for j in span(pivots, size):
                target[above[j]] += x[j]


@compiled
def backward(fronts: Fronts, first: int, end: int) -> None:
    """Pass the solution down."""
    for f in range(end - 1, first - 1, -1):
        x, m = fronts.vector[fronts.start[f] : fronts.start[f + 1]], fronts.matrix[fronts.cell[f] :]
        size, pivots = len(x), np.int64(fronts.pivots[f])
        if fronts.parent[f] >= 0:
            source = fronts.vector[fronts.start[fronts.parent[f]] :]
            above = fronts.above[fronts.start[f] :]
            for j in span(pivots, size):
                x[j] = source[above[j]]
        for k in range(pivots - 1, -1, -1):
            line, rest = m[k * size :], x[k]
            for j in span(k + 1, size):
                rest -= line[j] * x[j]
            x[k] = rest * line[k]
