"""One process's agents, and the loop in which they solve one stage with the tuned ADMM."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lexmpc.controller.compiled import (
    Rows,
    index,
    interleaved,
    multiply,
    rows_of,
)
from lexmpc.controller.problem.program import Limits
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.anderson import Anderson
from lexmpc.controller.solvers.admm.cholesky import analyse
from lexmpc.controller.solvers.admm.cumulative import Cumulative
from lexmpc.controller.solvers.admm.iteration import Blocks, Iterate, advance, post, project_all
from lexmpc.controller.solvers.admm.penalties import BASE_PENALTY, retune
from lexmpc.controller.solvers.messaging.channel import Site
from lexmpc.controller.solvers.messaging.clock import TimeUp
from lexmpc.controller.solvers.messaging.traffic import Pending, Traffic

WINDOW = 5
"""Iterations between two network-wide sums."""
_SHORT_EPOCH, _HISTORY = 2, 4
"""Windows. In an epoch the penalties are fixed. A jump is calculated from its first windows."""
_REST = 0.3
"""An agent sleeps below this share of the tolerance."""


@dataclass(frozen=True, kw_only=True)
class Tuning:
    tolerance: float
    relaxation: float
    balance_after: int
    """The iteration from which the penalties of shared rows adapt too."""
    short_epochs: int
    """So many epochs at the start only adapt the penalties, and are too short for a jump."""
    shared_penalty: float
    memory: float
    """How much a shared row's first penalty follows last cycle's, and not `shared_penalty`."""


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Minimise `curvature @ z**2 / 2 + slope @ x` plus the violation of `limits`, where z = Ax."""

    name: str
    limits: Limits
    slope: Floats
    curvature: Floats | float = 0.0
    tuning: Tuning
    iterations: int
    deadline: float
    seconds_kept: float = 0.0
    """Stop when the simulated clock has less left."""
    highest_price: float = np.inf
    """Give up when a multiplier exceeds this."""
    hopeless: bool = False
    """These agents know that the limits cannot be kept."""
    question: Callable[[Floats], bool]
    """Is asked of each agent's row values at the optimum. One yes is enough."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    x: Floats
    value: Floats
    price: Floats
    finding: bool
    """The answer to the stage's question."""
    solved: bool = False
    out_of_time: bool = False
    iterations: int = 0


class _Poll(NamedTuple):
    """A network-wide sum on its way."""

    pending: Pending
    answer: Outcome | None


class Agents:
    def __init__(self, site: Site, form: Cumulative) -> None:
        self._shared, matrix = form.is_shared, form.matrix.filled()
        self._matrix = rows_of(matrix)
        self._factor, self._elimination = analyse(matrix)
        rows, agents = form.iterated, len(site.hosted)
        owner = np.searchsorted(site.hosted, form.rows.agent[:rows])
        first, mate = site.starts(form.rows.agent[:rows]), form.boundary.mates(rows)
        self._blocks = Blocks(
            column=index(site.starts(form.columns.agent)),
            row=index(first),
            shared_row=index(first[1:] - np.bincount(owner[self._shared], minlength=agents)),
            mate=index(mate),
            mate_agent=index(np.append(owner, agents)[mate]),
        )
        self._order = interleaved(self._matrix, first)
        start, row, column, value = self._matrix
        self._terms = Rows(start, row[self._order], column[self._order], value[self._order])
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
        )
        self._seen = np.zeros((2, rows))
        self._penalties: dict[str, Floats] = {}
        self._anderson = Anderson(self._blocks, self.it, _HISTORY)
        self._exchange = site.channel.connect(form.boundary)

    def load(self, matrix: sparse.csr_array) -> None:
        """Take on a new cycle's turn ratios, shares and saturation flows."""
        self._matrix.value[:] = matrix.data
        self._terms.value[:] = matrix.data[self._order]

    def solve(
        self,
        stage: Objective,
        price: Floats,
        traffic: Traffic,
        watch: Callable[[int, float], None] | None = None,
    ) -> Outcome:
        """Iterate from the last x and the multipliers `price` until all residuals are small.

        Nobody waits for a network-wide sum. It is acted on when it arrives, `lag` windows later.
        """
        lag, clock = -(-traffic.delay // WINDOW), time.perf_counter()
        polls: deque[_Poll] = deque()
        done, found = 0, None
        try:
            self._start(stage, price, traffic)
            for ends_epoch in self._windows(stage, lag, traffic):
                window = min(WINDOW, stage.iterations - done)
                self._iterate(stage, window, traffic)
                done += window
                if watch:
                    watch(done, float(self.it.residual.max()))
                before, clock = clock, time.perf_counter()
                late = clock + (lag + 1) * (clock - before) > stage.deadline
                late |= traffic.seconds_left < stage.seconds_kept
                hopeless = stage.hopeless or (ends_epoch and self._exceeds(stage.highest_price))
                polls.append(self._poll(stage, late, hopeless, traffic))
                while not found and len(polls) > (lag if done < stage.iterations else 0):
                    found = self._heed(polls.popleft(), stage, traffic)
                if found or done >= stage.iterations:
                    break
        except TimeUp:
            found = replace(self._answer(stage), out_of_time=True)
        for poll in polls:
            poll.pending.sums()
        found = found or self._answer(stage)
        self.it.x[:] = found.x
        if found.solved:
            self._penalties[stage.name] = self.it.weight[: len(self._shared)][self._shared]
        return replace(found, iterations=done)

    def _start(self, stage: Objective, price: Floats, traffic: Traffic) -> None:
        it, rows, tuning = self.it, len(self._shared), stage.tuning
        it.slope[:], it.work[:] = stage.slope, 0.0
        multiply(self._matrix, it.x, it.work, 0, rows)
        it.weight[:] = stage.curvature
        rho, usual = it.weight[:rows], tuning.shared_penalty
        rho[:] = BASE_PENALTY
        rho[self._shared] = (
            usual * (self._penalties.pop(stage.name, usual) / usual) ** tuning.memory
        )
        it.state[:] = np.clip(it.work, stage.limits.low, stage.limits.high) + price / rho
        it.awake[:], it.residual[:] = True, np.inf
        self._post(traffic)

    def _windows(self, stage: Objective, lag: int, traffic: Traffic) -> Iterator[bool]:
        """For each window, whether it ends an epoch. Between epochs the agents jump and retune."""
        tuning, done = stage.tuning, 0
        everything = self._blocks, self._matrix, self._factor, stage.limits, self.it
        retune(*everything, self._elimination, self._seen, np.inf, True)
        self._anderson.forget()
        # Where sums are slow, a long epoch would keep the first penalties for too long.
        short = tuning.short_epochs + 2 * max(0, lag - _SHORT_EPOCH)
        for windows in chain([_SHORT_EPOCH] * short, repeat(lag + _HISTORY)):
            self._anderson.begin(_HISTORY if windows == lag + _HISTORY else 0)
            yield from [False] * (windows - 1) + [True]
            done += windows * WINDOW
            if self._anderson.jump(_REST * tuning.tolerance):
                self._post(traffic)
            drift = 10 * tuning.tolerance if done >= tuning.balance_after else np.inf
            retune(*everything, self._elimination, self._seen, drift, False)

    def _poll(self, stage: Objective, late: bool, hopeless: bool, traffic: Traffic) -> _Poll:
        """Agents that have settled keep their answer, in case that all others have too."""
        settled = self.it.residual.max() <= stage.tuning.tolerance and not hopeless
        answer = self._answer(stage) if settled else None
        finding = answer is not None and answer.finding
        sums = traffic.begin_total(not settled, late, hopeless, finding, *self._anderson.record())
        return _Poll(sums, answer)

    def _heed(self, poll: _Poll, stage: Objective, traffic: Traffic) -> Outcome | None:
        """The stage's outcome, if the poll ends it."""
        unsettled, late, hopeless, yes, *products = traffic.receive(poll.pending).tolist()
        if poll.answer and not unsettled:
            return replace(poll.answer, solved=True, out_of_time=late > 0, finding=yes > 0)
        if late or hopeless:
            return replace(self._answer(stage), out_of_time=late > 0)
        if products:
            self._anderson.learn(np.array(products))
        return None

    def _iterate(self, stage: Objective, iterations: int, traffic: Traffic) -> None:
        everything = (
            self._blocks,
            self._terms,
            self._factor,
            stage.limits,
            self.it,
            stage.tuning.relaxation,
            _REST * stage.tuning.tolerance,
        )
        traffic.exchange(iterations)
        if self._exchange is None:
            advance(*everything, iterations)
            return
        for _ in range(iterations):
            advance(*everything, 1)
            self._reach_other_processes()

    def _post(self, traffic: Traffic) -> None:
        traffic.exchange()
        post(self._blocks, self.it)
        self._reach_other_processes()

    def _reach_other_processes(self) -> None:
        if self._exchange is not None:
            self._exchange(self.it.state, self.it.inbox)
            self.it.has_mail[:] = True

    def _answer(self, stage: Objective) -> Outcome:
        it, z = self.it, np.empty(len(self._shared))
        project_all(self._blocks, stage.limits, it._replace(target=z))
        price = it.weight[: len(self._shared)] * (it.state - z)
        return Outcome(x=it.x.copy(), value=z, price=price, finding=stage.question(z))

    def _exceeds(self, price: float) -> bool:
        if price == np.inf:
            return False
        pull = self.it.weight[: len(self._shared)] * np.abs(self.it.state - self.it.target)
        return bool(pull.max(initial=0.0) > price)
