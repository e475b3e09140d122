"""The tuned distributed solver: its three stages, and what each hands to the next."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from lexmpc.controller.interface import Status
from lexmpc.controller.problem.topology import Floats, Readings
from lexmpc.controller.solvers.admm.agents import Agents, Objective, Outcome, Tuning
from lexmpc.controller.solvers.admm.cumulative import Cumulative, Limits, Problem
from lexmpc.controller.solvers.base import (
    NEGLIGIBLE,
    STAGES,
    Budget,
    Observer,
    Solution,
    Unsolved,
    stage_details,
)
from lexmpc.controller.solvers.messaging.channel import Site, Traffic

MAX_ITERATIONS = 50_000
"""Per cycle, unless the user sets a budget."""
# The linear stages need precise multipliers, which decide the face. The last needs only flows.
_TUNING = {
    "violation": Tuning(tolerance=1e-6, relaxation=1.2, balance_after=100),
    "perimeter": Tuning(tolerance=1e-6, relaxation=1.2, balance_after=25),
    "signal": Tuning(tolerance=2e-4, relaxation=1.6, balance_after=10),
}
_PRICED = 10
"""A multiplier counts if it is this many times the tolerance that its stage met."""
_GUESS_ITERATIONS, _GUESS_PRICE = 300, 100.0


class _WrongGuess(Exception):
    """A stage that was skipped does not have the minimum 0 after all."""


class Admm:
    """Least violation, then (PC), then (TSC), each on the optimal face of the one before."""

    def __init__(
        self, site: Site, now: Readings, theta: float | None, observer: Observer | None = None
    ) -> None:
        self._site, self._theta, self._observer = site, theta, observer
        self._form = Cumulative(site.network, site.owners, site.hosted.tolist(), now)
        self._agents = Agents(site, self._form, self._form.problem(now))
        self._prices = {name: np.zeros(self._form.iterated) for name in STAGES}
        self._skipped = 0
        """How many leading stages had the minimum 0 last cycle, and are guessed to again."""

    def solve(self, now: Readings, budget: Budget) -> Solution:
        problem = self._form.problem(now)
        self._agents.load(problem)
        self._budget, self._traffic = budget, Traffic(self._site)
        self._iterations = dict.fromkeys(STAGES, 0)
        status: Status | None = None
        while status is None:
            try:
                status = self._stages(problem)
            except _WrongGuess:
                self._skipped -= 1
            except Unsolved:
                status, self._skipped = "fallback", 0
        outflow, inflow = self._form.flows(self._agents.it.x)
        if status == "fallback" and not np.isfinite(self._agents.it.x).all():
            for values in (self._agents.it.x, *self._prices.values()):
                values[:] = 0.0
        return Solution(
            status=status,
            outflow=outflow,
            inflow=inflow,
            iterations=sum(self._iterations.values()),
            details=stage_details(self._iterations, status == "fallback")
            | self._traffic.report(*self._agents.it.sent.tolist()),
        )

    def _stages(self, problem: Problem) -> Status:
        floor, wanted_low, wanted_high, ceiling = problem.limits
        # Where the two limits cross, all that lies between them violates equally little.
        low = np.maximum(np.minimum(wanted_low, wanted_high), floor)
        high = np.maximum(wanted_low, wanted_high)
        gate = problem.perimeter[: len(low)] != 0
        relaxed, gates = self._traffic.total(
            (wanted_low > wanted_high + NEGLIGIBLE).any(), gate.any()
        )
        skipped = 0 if relaxed else self._skipped
        self._skipped = skipped = skipped if gates else min(skipped, 1)

        if skipped < 1:
            limits = Limits(floor, low, high, ceiling)
            found = self._run("violation", limits, 0 * problem.slope)
            excess = np.maximum(found.target - high, low - found.target)
            relaxed += self._traffic.total((excess > NEGLIGIBLE).any())[0]
            low, high = _face(limits, found)
        held_back, guessing = 0.0, skipped > 0
        if skipped == 2:
            low = np.where(gate, high, low)
        elif gates:
            found = self._run("perimeter", _hard(low, high), problem.perimeter, guessing=guessing)
            held_back = self._traffic.total((ceiling - found.target > NEGLIGIBLE)[gate].any())[0]
            guessing = False
            if self._theta is None:
                low, high = _face(_hard(low, high), found)
        theta = self._theta or 0.0
        slope, head_start = problem.slope + theta * problem.perimeter, self._prices["perimeter"]
        self._run(
            "signal", _hard(low, high), slope, problem.curvature, guessing, theta * head_start
        )
        self._skipped = 0 if relaxed else 1 if held_back or self._theta is not None else 2
        return "relaxed" if relaxed else "optimal"

    def _run(
        self,
        name: str,
        limits: Limits,
        slope: Floats,
        curvature: Floats | float = 0.0,
        guessing: bool = False,
        head_start: Floats | float = 0.0,
    ) -> Outcome:
        """Solve one stage, from last cycle's multipliers plus `head_start`."""
        left = (self._budget.iterations or MAX_ITERATIONS) - sum(self._iterations.values())
        stage = Objective(
            limits=limits,
            slope=slope,
            curvature=curvature,
            tuning=_TUNING[name],
            iterations=left,
            deadline=self._budget.deadline,
        )
        if guessing:
            stage = replace(
                stage, iterations=min(left, _GUESS_ITERATIONS), highest_price=_GUESS_PRICE
            )
        watch = partial(self._watch, self._observer, name) if self._observer else None
        found = self._agents.solve(stage, self._prices[name] + head_start, self._traffic, watch)
        self._iterations[name] += found.iterations
        if guessing and not (found.solved or found.out_of_time or found.iterations == left):
            raise _WrongGuess
        self._prices[name] = found.price - head_start
        if not found.solved or (found.out_of_time and name != "signal"):
            raise Unsolved
        return found

    def _watch(self, observer: Observer, stage: str, iteration: int, residual: float) -> None:
        observer(stage, iteration, residual, *self._form.flows(self._agents.it.x))


def _hard(low: Floats, high: Floats) -> Limits:
    return Limits(low, low, high, high)


def _face(limits: Limits, found: Outcome) -> tuple[Floats, Floats]:
    """The range of each row over all minimisers of a linear stage, from its multiplier alone.

    A row with a price stays at its limit. One at the full price of violation may lie beyond it.
    """
    floor, low, high, ceiling = limits
    price, noise = found.price, _PRICED * found.tolerance
    upper, lower = (price > noise) & (high < np.inf), (price < -noise) & (low > -np.inf)
    least = np.where(upper, high, np.where(price < noise - 1, floor, low))
    most = np.where(lower, low, np.where(price > 1 - noise, ceiling, high))
    return least, np.where(lower & (price < -1 - noise), floor, most)
