"""The tuned distributed solver: its three stages, and when Newton's method takes them over."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lexmpc.controller.interface import Status
from lexmpc.controller.problem.topology import Floats, Readings
from lexmpc.controller.solvers.admm.agents import Agents, Objective, Outcome, Tuning
from lexmpc.controller.solvers.admm.cumulative import Cumulative, Limits
from lexmpc.controller.solvers.admm.cycle import Cycle, Findings
from lexmpc.controller.solvers.base import (
    CLEAR_PRICE,
    NEGLIGIBLE,
    STAGES,
    Budget,
    Observer,
    Solution,
    Unsolved,
    stage_details,
)
from lexmpc.controller.solvers.messaging.channel import Site, Traffic
from lexmpc.controller.solvers.newton.stages import Newton

# The linear stages need precise multipliers, which decide the face. The last needs only flows.
_TUNING = {
    "violation": Tuning(
        tolerance=1e-6,
        relaxation=1.2,
        balance_after=100,
        short_epochs=3,
        shared_penalty=0.3,
        memory=0,
    ),
    "perimeter": Tuning(
        tolerance=1e-6,
        relaxation=1.2,
        balance_after=50,
        short_epochs=3,
        shared_penalty=0.5,
        memory=0.5,
    ),
    "signal": Tuning(
        tolerance=1e-3,
        relaxation=1.6,
        balance_after=10,
        short_epochs=8,
        shared_penalty=0.1,
        memory=0.7,
    ),
}
_HARMLESS, _NOISE = 1e-9, 5e-6
"""Multipliers between these could move a flow, and ADMM does not resolve them."""
_MOVED = 0.02
_GUESS_ITERATIONS, _GUESS_PRICE = 300, 100.0
_LONGEST_PAUSE, _FAIR_TRY = 16, 100


def _patience(agents: int) -> int:
    """The ADMM iterations that take about as long as a whole cycle by Newton's method."""
    return max(400, round(200 * math.sqrt(agents)))


class _WrongGuess(Exception):
    """A stage that was skipped does not have the minimum 0 after all."""


class _TooHard(Exception):
    """ADMM is too slow or too coarse for this cycle."""


class Admm:
    """Least violation, then (PC), then (TSC), each on the optimal face of the one before."""

    def __init__(
        self,
        site: Site,
        now: Readings,
        theta: float | None,
        observer: Observer | None = None,
        newton_only: bool = False,
    ) -> None:
        self._site, self._theta, self._observer = site, theta, observer
        self._form = Cumulative(site.network, site.owners, site.hosted.tolist(), now)
        self._agents = Agents(site, self._form, self._form.problem(now))
        self._newton: Newton | None = None
        self._newton_only = newton_only
        self._prices = {name: np.zeros(self._form.iterated) for name in STAGES}
        self._has_gates: bool | None = None
        self._last: Findings | None = None
        self._pause = self._next_pause = 0
        """The cycles for which ADMM is not tried: from now, and after it next gives up."""

    def solve(self, now: Readings, budget: Budget) -> Solution:
        problem, traffic, x = self._form.problem(now), Traffic(self._site), self._agents.it.x
        self._agents.load(problem)
        if self._has_gates is None:
            self._has_gates = bool(traffic.total(problem.is_gate.any())[0])
        cycle = self._cycle = Cycle(
            problem=problem,
            theta=self._theta,
            has_gates=self._has_gates,
            budget=budget,
            traffic=traffic,
            prices=self._prices,
            watch=self._observer and partial(self._watch, self._observer),
        )
        try:
            self._last = self._by_admm() or self._by_newton()
            status: Status = "relaxed" if self._last.relaxed else "optimal"
        except Unsolved:
            status, self._last = "fallback", None
            # Where the budget ends before ADMM's patience does, the other method gets its turn.
            self._pause = int(
                not cycle.newton_steps and sum(cycle.iterations.values()) >= _FAIR_TRY
            )
        outflow, inflow = self._form.flows(x)
        self._forget_overflow()
        return Solution(
            status=status,
            outflow=outflow,
            inflow=inflow,
            iterations=sum(cycle.iterations.values()),
            details=stage_details(cycle.iterations, status == "fallback")
            | {"newton_steps": cycle.newton_steps}
            | traffic.report(),
        )

    def _forget_overflow(self) -> None:
        for values in (self._agents.it.x, *self._prices.values()):
            if not np.isfinite(values).all():
                values[:] = 0.0

    def _by_admm(self) -> Findings | None:
        """The stages whose minimum was 0 last cycle are guessed to have it again, and skipped."""
        last = self._last
        if self._newton_only or self._pause or (last and last.faint):
            self._pause = max(self._pause - 1, 0)
            return None
        skipped = 0 if last is None or last.relaxed else 1
        if skipped and self._has_gates and self._theta is None and not (last and last.held_back):
            skipped = 2
        while True:
            try:
                found, self._next_pause = self._stages(skipped), 0
            except _WrongGuess:
                skipped -= 1
            except _TooHard:
                self._pause = self._next_pause
                self._next_pause = min(2 * self._pause + 2, _LONGEST_PAUSE)
                self._last = last if skipped else None
                return None
            else:
                return found

    def _by_newton(self) -> Findings:
        self._newton = self._newton or Newton(self._site, self._form, self._cycle.problem)
        x, last = self._agents.it.x, self._last
        found = self._newton.solve(self._cycle, last is not None and not last.relaxed)
        x[:] = self._newton.method.x
        self._prices["signal"] -= (self._theta or 0.0) * self._prices["perimeter"]
        return found

    def _stages(self, skipped: int) -> Findings:
        problem, theta = self._cycle.problem, self._theta
        limits, relaxed, held_back = problem.limits.uncrossed(), False, False
        low, high, guessing = limits.low, limits.high, skipped > 0
        resting, unseen = np.full(len(low), np.nan), []

        def hand_over(limits: Limits, found: Outcome) -> tuple[Floats, Floats]:
            np.copyto(resting, found.value, where=limits.faint(found.price, _NOISE, CLEAR_PRICE))
            unseen.append(found.finding and problem.dilutes(found.price, _HARMLESS, _NOISE))
            return limits.face(found.price)

        if skipped < 1:
            found = self._run("violation", limits, 0 * problem.slope, problem.limits.violated)
            (low, high), relaxed = hand_over(limits, found), found.finding
        if skipped == 2:
            low = np.where(problem.is_gate, high, low)
        elif self._has_gates:
            limits = Limits.hard(low, high)
            found = self._run("perimeter", limits, problem.perimeter, problem.holds_back, guessing)
            low, high = hand_over(limits, found) if theta is None else (low, high)
            held_back, guessing = found.finding, False

        # ADMM's multipliers are too coarse to carry a faint one over. That is no loss if its row
        # stays where it was, and if none can be hidden in the noise.
        def in_doubt(z: Floats) -> bool:
            return any(unseen) or bool((np.abs(z - resting) > _MOVED).any())

        slope = problem.slope + (theta or 0.0) * problem.perimeter
        head_start = (theta or 0.0) * self._prices["perimeter"]
        if self._run(
            "signal", Limits.hard(low, high), slope, in_doubt, guessing, head_start
        ).finding:
            raise _TooHard
        return Findings(relaxed, held_back)

    def _run(
        self,
        name: str,
        limits: Limits,
        slope: Floats,
        question: Callable[[Floats], bool],
        guessing: bool = False,
        head_start: Floats | float = 0.0,
    ) -> Outcome:
        """Solve one stage, from last cycle's multipliers plus `head_start`."""
        cycle, wanted = self._cycle, self._cycle.problem.limits
        allowed = _patience(self._site.graph.agents) - sum(cycle.iterations.values())
        stage = Objective(
            limits=limits,
            slope=slope,
            curvature=cycle.problem.curvature if name == "signal" else 0.0,
            tuning=_TUNING[name],
            iterations=min(cycle.iterations_left, allowed),
            deadline=cycle.budget.deadline,
            question=question,
        )
        if guessing:
            stage = replace(
                stage,
                iterations=min(stage.iterations, _GUESS_ITERATIONS),
                highest_price=_GUESS_PRICE,
                hopeless=bool((wanted.low > wanted.high + NEGLIGIBLE).any()),
            )
        watch = cycle.watch and partial(cycle.watch, lambda: self._agents.it.x, name)
        found = self._agents.solve(stage, self._prices[name] + head_start, cycle.traffic, watch)
        cycle.iterations[name] += found.iterations
        spent = found.out_of_time or not cycle.iterations_left
        if not (found.solved or spent):
            raise _WrongGuess if guessing else _TooHard
        self._prices[name] = found.price - head_start
        if not found.solved or (found.out_of_time and name != "signal"):
            raise Unsolved
        return found

    def _watch(
        self, observer: Observer, x: Callable[[], Floats], stage: str, done: int, residual: float
    ) -> None:
        observer(stage, self._cycle.iterations[stage] + done, residual, *self._form.flows(x()))
