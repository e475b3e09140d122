"""The paper's Algorithm 1, DistSol, with its misprints mended: see docs/internals/solvers.md."""

from __future__ import annotations

import copy
import time
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lexmpc.controller.compiled import (
    Index,
    Rows,
    compiled,
    index,
    multiply,
    multiply_transposed,
    rows_of,
    span,
    wavefront,
)
from lexmpc.controller.problem.topology import Flags, Floats, Ints
from lexmpc.controller.solvers.messaging.channel import Boundary, Site

PROXIMAL = 1e-4
"""G_i is this times the identity. The paper asks only that it be positive definite."""


@dataclass(frozen=True, kw_only=True)
class Split:
    """Problem (28) for the hosted agents. A row belongs to the agent of its columns."""

    column_agent: Ints
    curvature: Floats
    slope: Floats
    """W's diagonal and w."""
    equalities: sparse.csr_array
    equal_to: Floats
    """U and u."""
    inequalities: sparse.csr_array
    at_most: Floats
    """V and v."""
    couplings: sparse.csr_array
    """The U_ij. `boundary` pairs their rows."""
    boundary: Boundary


class _Data(NamedTuple):
    """All agents' blocks, one after another. Each agent's unknowns are x_i and then mu_i."""

    unknown: Index
    first_mu: Index
    row: Index
    coupling_row: Index
    mate: Index
    matrix: Rows
    bound: Floats
    constant: Floats
    """-w_i, then u_i."""
    lower: Rows
    upper: Rows
    pivot: Floats
    row_place: Index
    column_place: Index


class _Iterate(NamedTuple):
    x: Floats
    y: Floats
    price: Floats
    """lambda."""
    value: Floats
    message: Floats
    inbox: Floats
    work: Floats
    permuted: Floats
    residual: Floats
    change: Floats
    running: Flags


class DistSol:
    """The hosted agents' iterations on one problem, from x = 0, lambda = 0 and the y of that x."""

    def __init__(self, site: Site, split: Split, rho: float) -> None:
        self._rho, agents = rho, len(site.hosted)
        rows: Any = sparse.vstack([split.inequalities, split.couplings], format="csr")
        row_agent, equal_agent = (
            split.column_agent[matrix.indices[matrix.indptr[:-1]]]
            for matrix in (rows, split.equalities)
        )
        unknown_agent = np.concatenate([split.column_agent, equal_agent])
        unknowns, order = (np.argsort(a, kind="stable") for a in (unknown_agent, row_agent))
        self._place = np.argsort(unknowns)[: len(split.column_agent)]
        own = len(split.at_most)
        self._own_rows, place = np.argsort(order)[:own], np.append(np.argsort(order)[own:], -1)
        self._boundary = Boundary(
            place[split.boundary.row], place[split.boundary.mate], split.boundary.neighbour
        )
        self._exchange = site.channel.connect(self._boundary)

        # (34), the x-update's optimality conditions.
        w_tilde = sparse.diags_array(split.curvature + PROXIMAL) + rho * (rows.T @ rows)
        blocks: Any = [[w_tilde, split.equalities.T], [split.equalities, None]]
        kkt: Any = sparse.block_array(blocks)
        first, first_row = site.starts(unknown_agent[unknowns]), site.starts(row_agent[order])
        factors = self._factorise(sparse.csr_array(kkt)[unknowns][:, unknowns], first)
        rows.resize((len(order), len(unknowns)))
        self._data = _Data(
            index(first),
            index(first[:-1] + np.diff(site.starts(np.sort(split.column_agent)))),
            index(first_row),
            index(first_row[:-1] + np.diff(site.starts(np.sort(row_agent[:own])))),
            index(self._boundary.mates(len(order))),
            rows_of(rows[order][:, unknowns]),
            np.pad(split.at_most, (0, len(order) - own))[order],
            np.concatenate([-split.slope, split.equal_to])[unknowns],
            *factors,
        )
        sizes = len(unknowns), *[len(order)] * 4, len(order) + 1, *[len(unknowns)] * 2
        x, y, price, value, message, inbox, work, permuted = map(np.zeros, sizes)
        y[:] = np.minimum(0.0, -self._data.bound)
        self.running = np.ones(agents, bool)
        self.residual = np.zeros(agents)
        """By agent: the larger side of the stop rule (36)."""
        self.change = np.zeros(agents)
        """By agent: the largest step of y, which is the dual residual over rho."""
        by_agent = self.residual, self.change, self.running
        self._it = _Iterate(x, y, price, value, message, inbox, work, permuted, *by_agent)
        self.values_sent = np.diff(first_row) - (self._data.coupling_row - first_row[:-1])

    def _factorise(
        self, kkt: sparse.csr_array, first: Ints
    ) -> tuple[Rows, Rows, Floats, Index, Index]:
        factors, self._factorising = [], 0.0
        for start, end in pairwise(first):
            clock = time.process_time()
            block = sparse.csc_array(kkt[start:end, start:end])
            factors.append(splu(block, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01))
            self._factorising = max(self._factorising, time.process_time() - clock)
        lower, upper = (sparse.block_diag([getattr(f, part) for f in factors]) for part in "LU")
        pivot = 1.0 / upper.diagonal()
        triangles = sparse.tril(lower, -1), sparse.diags_array(pivot) @ sparse.triu(upper, 1)
        below, above = (_in_wavefront_order(-sparse.csr_array(triangle)) for triangle in triangles)
        offset = np.repeat(first[:-1], np.diff(first))
        row_place = index(offset + np.concatenate([f.perm_r for f in factors]))
        column_place = index(offset + np.concatenate([f.perm_c for f in factors]))
        return below, above, pivot, row_place, column_place

    @property
    def x(self) -> Floats:
        return self._it.x[self._place]

    @property
    def prices(self) -> Floats:
        """lambda_i, one for each inequality. It is negative where the inequality binds."""
        return self._it.price[self._own_rows]

    def iterate(self) -> None:
        """One pass of (35a) to (35e) by every agent that is still running."""
        everyone = self._data, self._it, self._rho, 0, len(self.running)
        if self._exchange is None:
            _repeat(*everyone, 1)
            return
        _update(*everyone)
        self._exchange(self._it.message, self._it.inbox)
        _agree(*everyone)

    def slowest_agent_seconds(self, iterations: int) -> float:
        """The time of `iterations` with all agents side by side, as the paper takes it.

        An agent does the same work in every iteration, so each is timed alone on a copy.
        """
        it, repeats, slowest = copy.deepcopy(self._it), 50, 0.0
        it.running[:] = True
        for a in range(len(self.running)):
            clock = time.process_time()
            _repeat(self._data, it, self._rho, a, a + 1, repeats)
            slowest = max(slowest, (time.process_time() - clock) / repeats)
        return self._factorising + iterations * slowest


def _in_wavefront_order(triangle: sparse.csr_array) -> Rows:
    rows = rows_of(triangle)
    order = wavefront(rows)
    return Rows(rows.start, rows.row[order], rows.column[order], rows.value[order])


@compiled
def _update(data: _Data, it: _Iterate, rho: float, first_agent: int, end_agent: int) -> None:
    """x_i, y_i and lambda_i, (35a) to (35c), and the messages to the neighbours."""
    x, y, price, value, work, permuted = it.x, it.y, it.price, it.value, it.work, it.permuted
    for a in range(first_agent, end_agent):
        if not it.running[a]:
            continue
        first, end = data.unknown[a], data.unknown[a + 1]
        for j in span(first, end):
            work[j] = data.constant[j] + (PROXIMAL * x[j] if j < data.first_mu[a] else 0.0)
        for r in span(data.row[a], data.row[a + 1]):
            value[r] = rho * (y[r] + data.bound[r]) + price[r]
        multiply_transposed(data.matrix, value, work, data.row[a], data.row[a + 1])

        for j in span(first, end):
            permuted[data.row_place[j]] = work[j]
        multiply(data.lower, permuted, permuted, first, end)
        for j in span(first, end):
            permuted[j] *= data.pivot[j]
        last = np.uint64(data.upper.start[end] - 1)
        for back in span(0, data.upper.start[end] - data.upper.start[first]):
            e = last - back
            permuted[data.upper.row[e]] += data.upper.value[e] * permuted[data.upper.column[e]]
        for j in span(first, end):
            x[j] = permuted[data.column_place[j]]

        for r in span(data.row[a], data.row[a + 1]):
            value[r] = -data.bound[r]
        multiply(data.matrix, x, value, data.row[a], data.row[a + 1])
        residual = change = 0.0
        for r in span(data.row[a], data.coupling_row[a]):
            before, y[r] = y[r], min(0.0, value[r] - price[r] / rho)
            change = max(change, abs(y[r] - before))
            price[r] -= rho * (value[r] - y[r])
            residual = max(residual, abs(value[r] - y[r]))
        it.residual[a], it.change[a] = residual, change
        for r in span(data.coupling_row[a], data.row[a + 1]):
            it.message[r] = it.inbox[data.mate[r]] = value[r] - price[r] / rho


@compiled
def _agree(data: _Data, it: _Iterate, rho: float, first_agent: int, end_agent: int) -> None:
    """y_ij and lambda_ij, (35d) and (35e), for y_ij + y_ji = 0."""
    for a in range(first_agent, end_agent):
        if it.running[a]:
            for r in span(data.coupling_row[a], data.row[a + 1]):
                before, it.y[r] = it.y[r], 0.5 * (it.message[r] - it.inbox[r])
                it.change[a] = max(it.change[a], abs(it.y[r] - before))
                it.price[r] -= rho * (it.value[r] - it.y[r])
                it.residual[a] = max(it.residual[a], abs(it.value[r] - it.y[r]))


@compiled
def _repeat(data: _Data, it: _Iterate, rho: float, first: int, end: int, repeats: int) -> None:
    for _ in range(repeats):
        _update(data, it, rho, first, end)
        _agree(data, it, rho, first, end)
