"""A penalty rho for every row, which its agent adapts from what it sees itself.

A change of rho keeps the row's target z and multiplier y, and costs that agent a factorisation.
"""

from __future__ import annotations

import numpy as np

from lexmpc.controller.compiled import Rows, compiled, span
from lexmpc.controller.problem.program import Limits
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.cholesky import Elimination, Factor, factorise
from lexmpc.controller.solvers.admm.iteration import Blocks, Iterate, project

BASE_PENALTY = 0.1
_LOOSEST, _STIFFEST = 0.001, 10.0
_LOOSEST_SHARED = 0.01
_TYPICAL_PRICE, _TYPICAL_SLACK = 0.02, 0.5
_LARGEST_STEP = 5.0
"""Larger steps of rho feed the iteration more energy than it can shed between two of them."""
_WORTH_FACTORISING = 4.0
_LOPSIDED = 5.0


@compiled
def _balance_shared_rows(a: int, blocks: Blocks, it: Iterate, seen: Floats, drift: float) -> bool:
    """Double rho where only the multiplier moves, and halve it where only the value does.

    Both ends of a row hold the same two states, so they agree on rho without a message.
    """
    changed = False
    for r in span(blocks.shared_row[a], blocks.row[a + 1]):
        rho = wanted = it.weight[r]
        z, price = 0.5 * (it.state[r] + it.inbox[r]), 0.5 * (it.state[r] - it.inbox[r])
        primal, dual = abs(z - seen[0, r]), abs(price - seen[1, r])
        if max(primal, dual) > drift:
            if dual > _LOPSIDED * primal:
                wanted = min(2.0 * rho, _STIFFEST)
            elif primal > (1.0 if rho > BASE_PENALTY else _LOPSIDED) * dual:
                wanted = max(0.5 * rho, _LOOSEST_SHARED)
        if wanted != rho:
            price *= rho / wanted
            it.state[r], it.inbox[r], it.weight[r] = z + price, z - price, wanted
            changed = True
        seen[0, r], seen[1, r] = z, price
    return changed


@compiled
def retune(
    blocks: Blocks,
    matrix: Rows,
    factor: Factor,
    limits: Limits,
    it: Iterate,
    plan: Elimination,
    seen: Floats,
    drift: float,
    new_stage: bool,
) -> int:
    """Stiffen constraints by their multiplier and loosen them by their slack.

    Shared rows are balanced if they have moved by more than `drift` since they were last `seen`.
    Returns the number of agents that changed a penalty.
    """
    changed = 0
    step = np.inf if new_stage else _LARGEST_STEP
    for a in range(len(it.awake)):
        due = _balance_shared_rows(a, blocks, it, seen, drift) or new_stage
        if not (due or it.awake[a]):
            continue
        project(a, blocks, limits, it)
        for r in span(blocks.row[a], blocks.shared_row[a]):
            z, rho = it.target[r], it.weight[r]
            price = rho * abs(it.state[r] - z)
            slack = min(abs(z - limits.low[r]), abs(z - limits.high[r]), z - limits.floor[r])
            wanted = BASE_PENALTY * (1.0 + price / _TYPICAL_PRICE) / (1.0 + slack / _TYPICAL_SLACK)
            wanted = min(max(wanted, _LOOSEST), _STIFFEST)
            due |= max(wanted / rho, rho / wanted) > _WORTH_FACTORISING
            it.work[r] = min(max(wanted, rho / step), rho * step)
        if due:
            for r in span(blocks.row[a], blocks.shared_row[a]):
                z = it.target[r]
                it.state[r] = z + (it.state[r] - z) * it.weight[r] / it.work[r]
                it.weight[r] = it.work[r]
            factorise(factor, plan, matrix, it.weight, blocks.column[a], blocks.column[a + 1])
            it.residual[a] = np.inf
            changed += 1
    return changed
