"""Mehrotra's predictor-corrector method on one stage, with every step found by all agents."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from lexmpc.controller.compiled import rows_of
from lexmpc.controller.problem.program import Limits
from lexmpc.controller.problem.topology import Floats, Ints
from lexmpc.controller.solvers.admm.cumulative import Cumulative
from lexmpc.controller.solvers.messaging.channel import Site
from lexmpc.controller.solvers.messaging.traffic import Traffic
from lexmpc.controller.solvers.newton import barrier
from lexmpc.controller.solvers.newton.merging import Merging
from lexmpc.controller.solvers.newton.system import System

_PROXIMAL = 1e-8
"""The weight of a step's own length, which keeps its equations definite."""
_MAX_STEPS = 100
_ROOM, _PRODUCT, _WARMTH = 3.0, 6.0, 0.8
"""The start: see `barrier.sides_of` and `draw_towards`. One that is warmer lies too near to the
limits, and takes more steps again."""
_PRODUCT_AHEAD, _LAST_PRODUCT, _ERROR = 1e-10, 1e-7, 1e-7
"""The stop rule: the mean product of slack and price, and the largest error in a limit."""
_UNMET = 1e-7
"""The share of the first dual residual that may be left."""
_TO_THE_EDGE = 0.995, 0.9999
"""The share of the way to the nearest limit that a step takes: at first, and near the optimum."""


@dataclass(frozen=True, kw_only=True)
class Optimum:
    solved: bool
    out_of_time: bool
    steps: int
    x: Floats
    value: Floats
    price: Floats
    """Both by row. A shared value's price is at its sender."""


class Interior:
    """The rows of a `Cumulative`, with the sender of each shared value given a column for it.

    Its shared row then reads `sent - column = 0`, and the receiver's row is not needed.
    """

    def __init__(self, site: Site, form: Cumulative, merging: Merging) -> None:
        matrix, boundary = form.matrix.filled(), form.boundary
        height, width = matrix.shape
        agent, sends = form.rows.agent[boundary.row], ~form.is_received[boundary.row]
        number = _numbers(site, merging, agent, boundary.neighbour)
        self._sent, received = boundary.row[sends], boundary.row[~sends]
        shared = np.append(np.full(width, -1), number[sends])
        shared[matrix.indices[matrix.indptr[received]]] = number[~sends]
        column_agent = np.append(form.columns.agent, agent[sends])
        order = np.lexsort((shared, column_agent))
        self._own, copies = np.split(np.argsort(order), [width])

        # Terms are numbered from 1, so that `load` can find where each has gone.
        extra = len(self._sent)
        terms = np.arange(1.0, matrix.nnz + extra + 1)
        rows = np.append(np.repeat(np.arange(height), np.diff(matrix.indptr)), self._sent)
        columns = np.append(self._own[matrix.indices], copies)
        self._matrix: Any = sparse.csr_array((terms, (rows, columns)), (height, width + extra))
        self._matrix.sort_indices()
        self._term = self._matrix.data.astype(int) - 1
        self._rows = rows_of(self._matrix)
        self._matrix.data = self._rows.value
        self._transposed = self._matrix.T
        self._system = System(site, merging, self._matrix, column_agent[order], shared[order])
        self._exchange, self._mate = site.channel.connect(boundary), boundary.mates(height)
        self._received = received
        self._x = np.zeros(width + extra)

    @property
    def x(self) -> Floats:
        return self._x[self._own]

    def load(self, matrix: sparse.csr_array) -> None:
        """Take on a new cycle's matrix."""
        self._rows.value[:] = np.append(matrix.data, -np.ones(len(self._sent)))[self._term]

    def start_at(self, earlier: Optimum | None) -> None:
        """Each further stage starts where the one before has ended."""
        self._x[:] = earlier.x if earlier else 0.0

    def widened(self, by_column: Floats) -> Floats:
        """From the columns of the `Cumulative` to these."""
        result = np.zeros_like(self._x)
        result[self._own] = by_column
        return result

    def gradient(self, by_row: Floats) -> Floats:
        result: Floats = self._transposed @ by_row
        return result

    def own_gradient(self, by_row: Floats) -> Floats:
        """Of prices that are `at_both_ends`, which leave nothing for a sender's column."""
        return self.widened(self.gradient(by_row)[self._own])

    def at_both_ends(self, price: Floats, traffic: Traffic) -> Floats:
        """The prices as ADMM has them, where the receiver of a value has its negative."""
        both, inbox = price.copy(), np.append(price, 0.0)[self._mate]
        if self._exchange is not None:
            self._exchange(price, inbox)
        traffic.exchange()
        both[self._received] = -inbox[self._received]
        return both

    def solve(
        self,
        limits: Limits,
        slope: Floats,
        curvature: Floats | None,
        scale: float,
        is_last: bool,
        budget: tuple[int, float, float],
        traffic: Traffic,
        earlier: Optimum | None,
        watch: Callable[[int, float], None] | None = None,
    ) -> Optimum:
        """Minimise `slope @ x + curvature @ z**2 / 2` plus the violation of `limits`, z = Ax.

        `scale` is the size of a quadratic stage's slopes. The cost is divided by it, since a limit
        gives in proportion to the step of its price. The last stage needs no precise multipliers.
        `budget` gives the steps, the deadline, and the multiplier at which to give up.
        `earlier` is the same stage's optimum in the last cycle.
        """
        (steps, deadline, highest_price), linear = budget, curvature is None
        limits = Limits(*np.array(limits))
        for values in limits:
            values[self._sent] = 0.0
        z = self._matrix @ self._x
        scale = 1.0 if linear else scale
        slope, curved = slope / scale, np.zeros(len(z)) if curvature is None else curvature / scale
        sides = barrier.sides_of(limits, z, _ROOM, _PRODUCT)
        if earlier:
            barrier.draw_towards(sides, z, earlier.price / scale, _WARMTH)
        count, unmet = len(sides.slack) + len(sides.excess), 1.0
        solved, done, clock = False, 0, time.perf_counter()
        goal, expected = (_LAST_PRODUCT if is_last else _PRODUCT_AHEAD) / scale, np.inf
        while True:
            weight = curved.copy()
            total, error = barrier.weigh(sides, z, weight)
            before, clock = clock, time.perf_counter()
            late = clock + (clock - before) > deadline
            poll = traffic.begin_total_and_most(
                (total, count), (error, np.abs(sides.price).max(initial=0.0), late)
            )
            # Unless the stage is likely to end, the next step begins while the poll travels.
            is_spent, right = done >= min(steps, _MAX_STEPS), (sides, slope, curved * z)
            may_end = is_spent or expected < 2 * goal
            affine = None if may_end else self._predict(weight, *right, traffic)
            (total, products), (error, price, late) = poll()
            mean = total / max(products, 1.0)
            if watch and done:
                watch(done, max(mean * scale, error))
            solved = mean < goal and error < _ERROR and unmet < _UNMET
            if solved or late or is_spent or not total + price < np.inf or price > highest_price:
                break
            done += 1
            affine = self._predict(weight, *right, traffic) if affine is None else affine
            step = self._correct(affine, *right, total, mean, linear, traffic)
            primal, dual, change = self._lengths(sides, step, linear, traffic)()
            share = min(max(1.0 - mean, _TO_THE_EDGE[0]), _TO_THE_EDGE[1])
            primal, dual = min(share * primal, 1.0), min(share * dual, 1.0)
            barrier.move(sides, primal, dual)
            expected = (total + change @ (primal, dual, primal * dual)) / max(products, 1.0)
            self._x += primal * step
            z, unmet = self._matrix @ self._x, unmet * (1.0 - dual)
        prices = (scale * np.bincount(sides.row, sides.sign * sides.price, len(z))).astype(float)
        return Optimum(
            solved=bool(solved),
            out_of_time=bool(late),
            steps=done,
            x=self._x.copy(),
            value=z,
            price=prices,
        )

    def _right(self, sides: barrier.Sides, slope: Floats, curving: Floats) -> Floats:
        force = curving.copy()
        barrier.pull(sides, force)
        return -slope - self.gradient(force)

    def _predict(
        self, weight: Floats, sides: barrier.Sides, slope: Floats, curving: Floats, traffic: Traffic
    ) -> Floats:
        """The step of x that aims at products of 0."""
        self._system.assemble(self._rows, weight, _PROXIMAL)
        return self._system.solve([self._right(sides, slope, curving)], traffic)[0]

    def _correct(
        self,
        affine: Floats,
        sides: barrier.Sides,
        slope: Floats,
        curving: Floats,
        total: float,
        mean: float,
        linear: bool,
        traffic: Traffic,
    ) -> Floats:
        """The step that aims at a product which follows from how far the `affine` one can go.

        It is linear in that aim, so its parts are solved for while the lengths travel.
        """
        lengths = self._lengths(sides, affine, linear, traffic)
        terms = barrier.second_order(sides)
        barrier.shift_aims(sides, 0.0, 1.0, terms)
        centring = -self.gradient(barrier.centring(sides, len(curving)))
        bent, centred = self._system.solve([self._right(sides, slope, curving), centring], traffic)
        primal, dual, change = lengths()
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        left = 1.0 + float(change @ (primal, dual, primal * dual)) / total if total else 0.0
        product, length = min(max(left, 0.0), 1.0) ** 4 * mean, min(primal, dual)
        doubt = 0.0 if length > 0.1 else 1.0 - length  # Of the second-order terms.
        barrier.shift_aims(sides, product, -doubt, terms)
        barrier.pull(sides, curving.copy())
        step: Floats = bent + doubt * (affine - bent) + product * centred
        return step

    def _lengths(
        self, sides: barrier.Sides, step: Floats, linear: bool, traffic: Traffic
    ) -> Callable[[], tuple[float, float, Floats]]:
        """Ask for a step's longest primal and dual lengths, and for what `follow` sums."""
        found = barrier.follow(sides, self._matrix @ step)
        poll = traffic.begin_total_and_most(found[2:], found[:2])

        def wait() -> tuple[float, float, Floats]:
            change, inverses = poll()
            primal, dual = 1.0 / np.maximum(inverses, 0.5 if linear else max(0.5, *inverses))
            return primal, dual, change

        return wait


def _numbers(site: Site, merging: Merging, agent: Ints, neighbour: Ints) -> Ints:
    """The numbers in `merging` of the values on a `Boundary`, whose order both ends know."""
    agents, pairs = site.graph.agents, site.graph.pairs
    ends = np.minimum(agent, neighbour) * agents + np.maximum(agent, neighbour)
    pair = np.searchsorted(pairs[:, 0] * agents + pairs[:, 1], ends)
    side = 2 * pair + (agent < neighbour)
    order = np.argsort(side, kind="stable")
    place = np.arange(len(side)) - np.searchsorted(side[order], side[order])
    numbers: Ints = merging.first[pair] + place[np.argsort(order)]
    return numbers
