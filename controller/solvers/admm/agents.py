"""One process's agents, and the loop in which they solve one stage with the tuned ADMM."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lexmpc.controller.compiled import index, multiply, multiply_transposed, rows_of
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.anderson import Anderson
from lexmpc.controller.solvers.admm.cholesky import analyse
from lexmpc.controller.solvers.admm.cumulative import Cumulative, Limits, Problem
from lexmpc.controller.solvers.admm.iteration import Blocks, Iterate, advance, post, project_all
from lexmpc.controller.solvers.admm.penalties import BASE_PENALTY, retune
from lexmpc.controller.solvers.messaging.channel import Site, Traffic

WINDOW = 5
"""Iterations between two network-wide sums."""
_REST = 0.3
"""An agent sleeps below this share of the tolerance."""
_PATIENCE, _LOOSEST_TOLERANCE = 8000, 1e-3


@dataclass(frozen=True, kw_only=True)
class Tuning:
    tolerance: float
    relaxation: float
    balance_after: int
    """The iteration from which the penalties of shared rows adapt too."""


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Minimise `curvature @ z**2 / 2 + slope @ z` plus the violation of `limits`, where z = Ax."""

    limits: Limits
    slope: Floats
    curvature: Floats | float = 0.0
    tuning: Tuning
    iterations: int
    deadline: float
    highest_price: float = np.inf
    """Give up when a multiplier exceeds this."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    solved: bool
    out_of_time: bool
    iterations: int
    tolerance: float
    """The one that was met."""
    target: Floats
    price: Floats


class Agents:
    def __init__(self, site: Site, form: Cumulative, problem: Problem) -> None:
        self._shared = form.is_shared
        self._matrix = rows_of(problem.matrix)
        self._factor, self._elimination = analyse(problem.matrix)
        rows, agents = form.iterated, len(site.hosted)
        owner = np.searchsorted(site.hosted, form.rows.agent[:rows])
        first, mate = site.starts(form.rows.agent[:rows]), form.boundary.mates(rows)
        self._blocks = Blocks(
            column=index(site.starts(form.columns.agent)),
            row=index(first),
            shared_row=index(first[1:] - np.bincount(owner[self._shared], minlength=agents)),
            degree=index(site.degrees()),
            mate=index(mate),
            mate_agent=index(np.append(owner, agents)[mate]),
        )
        self.it = Iterate(
            x=np.zeros(len(form.columns)),
            slope=np.zeros(len(form.columns)),
            state=np.zeros(rows),
            target=np.zeros(rows),
            weight=np.zeros(len(form.rows)),
            inbox=np.zeros(rows + 1),
            work=np.zeros(rows),
            residual=np.zeros(agents),
            awake=np.zeros(agents, bool),
            has_mail=np.zeros(agents + 1, bool),
            has_moved=np.zeros(agents, bool),
            sent=np.zeros(2, np.int64),
        )
        self._seen = np.zeros((2, rows))
        self._anderson = Anderson(self._blocks, self.it)
        self._exchange = site.channel.connect(form.boundary)

    def load(self, problem: Problem) -> None:
        """Take on a new cycle's turn ratios, shares and saturation flows."""
        self._matrix.value[:] = problem.matrix.data
        self.it.sent[:] = 0

    def solve(
        self,
        stage: Objective,
        price: Floats,
        traffic: Traffic,
        watch: Callable[[int, float], None] | None = None,
    ) -> Outcome:
        """Iterate from the last x and the multipliers `price` until all residuals are small."""
        it, anderson = self.it, self._anderson
        everything = self._blocks, self._matrix, self._factor, stage.limits, it, self._elimination
        clock = time.perf_counter()
        self._start(stage, price, traffic)
        retune(*everything, self._seen, np.inf, True)
        anderson.forget()
        done, retune_at = 0, 2 * WINDOW
        unsettled, late, tolerance = 1.0, 0.0, stage.tuning.tolerance
        while done < stage.iterations:
            # A stage that is hard to finish settles for ten times the residual now and then.
            tolerance = min(
                stage.tuning.tolerance * 10 ** min(done // _PATIENCE, 9), _LOOSEST_TOLERANCE
            )
            rest, window = _REST * tolerance, min(WINDOW, stage.iterations - done)
            self._iterate(stage, rest, window, traffic)
            done += window
            if watch:
                watch(done, float(it.residual.max()))
            unsettled, retuned, diverges = float(np.sum(it.residual > tolerance)), 0, False
            if done >= retune_at:
                # Ever longer stretches with fixed penalties keep ADMM's convergence.
                retune_at = done + max(2 * WINDOW, done // 5)
                drift = 10 * tolerance if done >= stage.tuning.balance_after else np.inf
                retuned = retune(*everything, self._seen, drift, False)
                diverges = self._exceeds(stage.highest_price)
            before, clock = clock, time.perf_counter()
            late = clock + (clock - before) > stage.deadline
            sums = traffic.total(unsettled, late, diverges, retuned, *anderson.record())
            unsettled, late, diverges, retuned = sums[:4]
            if not unsettled or late or diverges:
                break
            if retuned:
                anderson.forget()
            elif anderson.jump(sums[4:], rest):
                self._post(traffic)
        return Outcome(
            solved=not unsettled and self._is_finite(traffic),
            out_of_time=bool(late),
            iterations=done,
            tolerance=tolerance,
            price=self._prices(stage.limits),
            target=it.target.copy(),
        )

    def _start(self, stage: Objective, price: Floats, traffic: Traffic) -> None:
        it, rows = self.it, len(self._shared)
        it.slope[:] = it.work[:] = 0.0
        multiply_transposed(self._matrix, stage.slope, it.slope, 0, len(stage.slope))
        multiply(self._matrix, it.x, it.work, 0, rows)
        it.weight[:] = stage.curvature
        it.weight[:rows] = BASE_PENALTY
        it.state[:] = np.clip(it.work, stage.limits.low, stage.limits.high) + price / BASE_PENALTY
        it.awake[:], it.residual[:] = True, np.inf
        self._post(traffic)

    def _iterate(self, stage: Objective, rest: float, iterations: int, traffic: Traffic) -> None:
        everything = (
            self._blocks,
            self._matrix,
            self._factor,
            stage.limits,
            self.it,
            stage.tuning.relaxation,
        )
        traffic.rounds += iterations
        if self._exchange is None:
            advance(*everything, rest, iterations)
            return
        for _ in range(iterations):
            advance(*everything, rest, 1)
            self._reach_other_processes()

    def _post(self, traffic: Traffic) -> None:
        traffic.rounds += 1
        post(self._blocks, self.it)
        self._reach_other_processes()

    def _reach_other_processes(self) -> None:
        if self._exchange is not None:
            self._exchange(self.it.state, self.it.inbox)
            self.it.has_mail[:] = True

    def _prices(self, limits: Limits) -> Floats:
        project_all(self._blocks, limits, self.it)
        return self.it.weight[: len(self._shared)] * (self.it.state - self.it.target)

    def _exceeds(self, price: float) -> bool:
        if price == np.inf:
            return False
        pull = self.it.weight[: len(self._shared)] * np.abs(self.it.state - self.it.target)
        return bool(pull.max(initial=0.0) > price)

    def _is_finite(self, traffic: Traffic) -> bool:
        return not traffic.total(not np.isfinite(self.it.x).all())[0]
