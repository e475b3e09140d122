"""The tuned ADMM iteration, compiled. An agent reads only its own block and its inbox.

ADMM is written in its Douglas-Rachford form. Each row keeps one number, `state` = z + y / rho,
from which a projection recovers the row's target z and its multiplier y.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lexmpc.controller.compiled import (
    Index,
    Rows,
    compiled,
    multiply,
    multiply_transposed,
    span,
)
from lexmpc.controller.problem.program import Limits
from lexmpc.controller.problem.topology import Flags, Floats
from lexmpc.controller.solvers.admm.cholesky import Factor, substitute


class Blocks(NamedTuple):
    """Where each agent's columns and rows start, and where its shared rows are sent."""

    column: Index
    row: Index
    shared_row: Index
    mate: Index
    mate_agent: Index


class Iterate(NamedTuple):
    """Everything that changes while a stage is solved."""

    x: Floats
    slope: Floats
    """The cost's linear term, by column."""
    state: Floats
    target: Floats
    weight: Floats
    """The penalty rho of an iterated row, or the curvature of a cost row."""
    inbox: Floats
    """The neighbour's `state` of a shared row, as last received."""
    work: Floats
    residual: Floats
    """By agent, as are the flags."""
    awake: Flags
    has_mail: Flags


@compiled
def project(a: int, blocks: Blocks, limits: Limits, it: Iterate) -> None:
    """z: within its limits, at a price of 1 per vehicle of violation. Shared rows take the mean."""
    floor, low, high, ceiling = limits
    state, target = it.state, it.target
    for r in span(blocks.row[a], blocks.shared_row[a]):
        pull = 1.0 / it.weight[r]
        z = min(max(state[r], low[r]), high[r])
        z = min(max(z, state[r] - pull), state[r] + pull)
        target[r] = min(max(z, floor[r]), ceiling[r])
    for r in span(blocks.shared_row[a], blocks.row[a + 1]):
        target[r] = 0.5 * (state[r] + it.inbox[r])


@compiled
def project_all(blocks: Blocks, limits: Limits, it: Iterate) -> None:
    for a in range(len(it.awake)):
        project(a, blocks, limits, it)


@compiled
def _update(
    a: int, blocks: Blocks, matrix: Rows, factor: Factor, it: Iterate, relaxation: float
) -> float:
    """The x-update and the over-relaxed step of the state. Returns the agent's residual.

    That is the larger of the primal residual Ax - z and of rho (Ax - z), which A' turns into the
    gradient of the Lagrangian and so bounds the dual residual.
    """
    x, state, target, work = it.x, it.state, it.target, it.work
    first, end = blocks.row[a], blocks.row[a + 1]
    for r in span(first, end):
        work[r] = it.weight[r] * (2.0 * target[r] - state[r])
    for j in span(blocks.column[a], blocks.column[a + 1]):
        x[j] = -it.slope[j]
    multiply_transposed(matrix, work, x, first, end)
    substitute(factor, x, blocks.column[a], blocks.column[a + 1])
    for r in span(first, end):
        work[r] = -target[r]
    multiply(matrix, x, work, first, end)
    # The bits of positive floats sort as they do, with NaN last, and their maximum vectorises.
    bits = np.int64(0)
    for r in span(first, end):
        state[r] += relaxation * work[r]
        bits = max(bits, np.float64(abs(work[r] * max(1.0, it.weight[r]))).view(np.int64))
    return float(np.int64(bits).view(np.float64))


@compiled
def post(blocks: Blocks, it: Iterate) -> None:
    """Deliver the shared rows. Those of an agent that sleeps are as they were."""
    for a in range(len(it.awake)):
        if it.awake[a]:
            for r in span(blocks.shared_row[a], blocks.row[a + 1]):
                it.inbox[blocks.mate[r]] = it.state[r]
                it.has_mail[blocks.mate_agent[r]] = True


@compiled
def advance(
    blocks: Blocks,
    matrix: Rows,
    factor: Factor,
    limits: Limits,
    it: Iterate,
    relaxation: float,
    rest: float,
    iterations: int,
) -> None:
    """Iterate. An agent whose residual is below `rest` sleeps until a message moves it by more."""
    for _ in range(iterations):
        for a in range(len(it.awake)):
            awake = it.residual[a] > rest
            if it.has_mail[a] and not awake:
                for r in span(blocks.shared_row[a], blocks.row[a + 1]):
                    change = 0.5 * (it.state[r] + it.inbox[r]) - it.target[r]
                    awake |= abs(change) * max(1.0, it.weight[r]) > rest
            it.awake[a], it.has_mail[a] = awake, False
            if awake:
                project(a, blocks, limits, it)
                it.residual[a] = _update(a, blocks, matrix, factor, it, relaxation)
        post(blocks, it)
