"""Anderson acceleration of whole windows of iterations.

Every agent remembers its own rows. The network shares only a few inner products per window.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lexmpc.controller.compiled import compiled, span
from lexmpc.controller.problem.topology import Floats, Ints
from lexmpc.controller.solvers.admm.iteration import Blocks, Iterate

_MEMORY = 8
_DAMPING = 1e-10
_HARMFUL = 4.0
"""A jump is undone if it multiplies the squared length of a window's step by more."""
_STALLED = 0.8


class _History(NamedTuple):
    start: Floats
    ends: Floats
    steps: Floats
    idle: Ints
    """By agent: the windows since it last moved."""


class Anderson:
    """Jumps to the mix of the last windows' ends whose step would be shortest."""

    def __init__(self, blocks: Blocks, it: Iterate) -> None:
        self._blocks, self._it = blocks, it
        rows = len(it.state)
        self._history = _History(
            start=np.zeros(rows),
            ends=np.zeros((_MEMORY, rows)),
            steps=np.zeros((_MEMORY, rows)),
            idle=np.zeros(len(it.awake), np.int64),
        )
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self.forget()

    def forget(self) -> None:
        """Start afresh, as is needed whenever the iteration itself has changed."""
        self._windows, self._before_jump, self._stride = 0, np.inf, 0.0
        self._history.start[:] = self._it.state
        self._history.idle[:] = 0

    def record(self) -> Floats:
        """This process's share of the last step's inner products with the remembered ones."""
        products = np.zeros(min(self._windows + 1, _MEMORY))
        _record(self._blocks, self._it, self._history, self._windows % _MEMORY, products)
        return products

    def jump(self, products: Floats, rest: float) -> bool:
        """Move the state, given the whole network's `products`. False if it stays as it is."""
        slot, count = self._windows % _MEMORY, len(products)
        gram, latest = self._gram[:count, :count], products[slot]
        gram[slot] = gram[:, slot] = products
        if latest > _HARMFUL * self._before_jump:
            _move(self._blocks, self._it, self._history, np.eye(count)[slot - 1], 0.0, rest)
            self.forget()
            return True
        self._windows += 1
        if count == 1 or latest <= 0:
            return False
        # Least squares over mixes that sum to 1, damped towards staying put.
        scaled = gram / gram.trace()
        inverse = np.linalg.inv(scaled + _DAMPING * np.eye(count))
        stay, spread = _DAMPING * inverse[slot], inverse.sum(axis=1)
        mix = stay + spread * (1.0 - stay.sum()) / spread.sum()
        # A step that no mix shortens is a straight drift to the next vertex: stride along it.
        stalled = mix @ gram @ mix > _STALLED * latest
        self._stride = min(2.0 * self._stride + 1.0, 1e6) if stalled else 0.0
        _move(self._blocks, self._it, self._history, mix, self._stride, rest)
        self._before_jump = latest
        return True


@compiled
def _record(blocks: Blocks, it: Iterate, history: _History, slot: int, products: Floats) -> None:
    start, ends, steps, idle = history
    for a in range(len(idle)):
        idle[a] = 0 if it.has_moved[a] else idle[a] + 1
        it.has_moved[a] = False
        if idle[a] > _MEMORY:
            continue
        first, end = blocks.row[a], blocks.row[a + 1]
        for r in span(first, end):
            steps[slot, r] = it.state[r] - start[r]
            ends[slot, r] = start[r] = it.state[r]
        for other in range(len(products) if idle[a] == 0 else 0):
            product = 0.0
            for r in span(first, end):
                product += it.weight[r] * steps[slot, r] * steps[other, r]
            products[other] += product


@compiled
def _move(
    blocks: Blocks, it: Iterate, history: _History, mix: Floats, stride: float, rest: float
) -> None:
    start, ends, steps, idle = history
    for a in range(len(idle)):
        it.awake[a] = False
        if idle[a] >= len(mix):
            continue
        first, end = blocks.row[a], blocks.row[a + 1]
        for r in span(first, end):
            it.work[r] = 0.0
        for slot in range(len(mix)):
            for r in span(first, end):
                it.work[r] += mix[slot] * (ends[slot, r] + stride * steps[slot, r])
        moves = False
        for r in span(first, end):
            moves |= abs(it.work[r] - it.state[r]) > rest
        if moves:
            for r in span(first, end):
                it.state[r] = start[r] = it.work[r]
            it.awake[a], it.residual[a] = True, np.inf
