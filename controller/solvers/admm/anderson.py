"""Anderson acceleration of whole windows of iterations, from inner products that arrive late.

Every agent remembers its own rows. Within an epoch the iteration does not change, so the mix that
shortens the step of its first windows also shortens that of its last ones.
"""

from __future__ import annotations

import numpy as np

from lexmpc.controller.compiled import compiled, span
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.iteration import Blocks, Iterate

_DAMPING = 1e-10
_STALLED = 0.8
_FIRST_STRIDE, _LONGEST_STRIDE = 8.0, 1000.0
"""In windows."""
_NOTHING: Floats = np.zeros(0)


class Anderson:
    """Jumps to the mix of the last windows' ends whose step would be shortest."""

    def __init__(self, blocks: Blocks, it: Iterate, memory: int) -> None:
        self._blocks, self._it = blocks, it
        self._ends = np.zeros((memory + 1, len(it.state)))
        self.forget()

    def forget(self) -> None:
        self._stride, self._last_step = 0.0, np.inf

    def begin(self, count: int) -> None:
        """Start an epoch, and learn from its first `count` windows: all that fit, or none."""
        self._count, self._windows, self._gram = count, 0, _NOTHING
        self._ends[0] = self._it.state

    def record(self) -> Floats:
        """Note a window's end. Once an epoch, returns this process's part of the inner products."""
        self._windows += 1
        if not self._count:
            return _NOTHING
        self._ends[self._windows % len(self._ends)] = self._it.state
        if self._windows != self._count:
            return _NOTHING
        products = np.empty((self._count, self._count))
        _inner_products(self._ends, self._it.weight, products)
        return products.ravel()

    def learn(self, products: Floats) -> None:
        self._gram = products.reshape(self._count, self._count)

    def jump(self, rest: float) -> bool:
        """Move the state at the epoch's end. False if it stays as it is."""
        gram = self._gram
        if not len(gram) or not 0 < (step := gram[-1, -1]) < np.inf:
            return False
        # Least squares over mixes that sum to 1, damped towards staying put.
        inverse = np.linalg.inv(gram / gram.trace() + _DAMPING * np.eye(self._count))
        stay, spread = _DAMPING * inverse[-1], inverse.sum(axis=1)
        mix = stay + spread * (1.0 - stay.sum()) / spread.sum()
        # A step that no mix shortens is a straight drift to the next vertex: stride along it,
        # and farther each time, unless the last stride has overshot.
        longer = min(
            2.0 * self._stride * (step < 2 * self._last_step) + _FIRST_STRIDE, _LONGEST_STRIDE
        )
        self._stride, self._last_step = longer if mix @ gram @ mix > _STALLED * step else 0.0, step
        weights = np.append(0.0, mix) * (1.0 + self._stride) - np.append(mix, 0.0) * self._stride
        state = np.einsum("i,ir", np.roll(weights, self._windows + 1), self._ends)
        _move(self._blocks, self._it, state, rest)
        return True


@compiled
def _inner_products(ends: Floats, weight: Floats, products: Floats) -> None:
    """Of the steps from each of `ends` to the next."""
    for i in range(len(products)):
        for j in range(i + 1):
            a, b, c, d, total = ends[i], ends[i + 1], ends[j], ends[j + 1], 0.0
            for r in span(0, len(a)):
                total += weight[r] * (b[r] - a[r]) * (d[r] - c[r])
            products[i, j] = products[j, i] = total


@compiled
def _move(blocks: Blocks, it: Iterate, state: Floats, rest: float) -> None:
    for a in range(len(it.awake)):
        moves = False
        for r in span(blocks.row[a], blocks.row[a + 1]):
            moves |= abs(state[r] - it.state[r]) > rest
        it.awake[a] = moves
        if moves:
            for r in span(blocks.row[a], blocks.row[a + 1]):
                it.state[r] = state[r]
            it.residual[a] = np.inf
