"""The three stages by the interior-point method."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.cumulative import Cumulative, Limits, Problem
from lexmpc.controller.solvers.admm.cycle import Cycle, Findings
from lexmpc.controller.solvers.base import CLEAR_PRICE, EXCHANGE_RATE, NEGLIGIBLE, Unsolved
from lexmpc.controller.solvers.messaging.channel import Site
from lexmpc.controller.solvers.newton.interior import Interior, Optimum
from lexmpc.controller.solvers.newton.merging import Merging

_GUESS_PRICE = 300.0
_FAINT = 1e-6, 1e-2
"""With multipliers in this range ADMM would be slow."""


class Newton:
    def __init__(self, site: Site, form: Cumulative, problem: Problem) -> None:
        self._shared = form.is_shared
        self.method = Interior(site, form, problem, Merging(site.graph, site.network.horizon))

    def solve(self, cycle: Cycle, seems_feasible: bool) -> Findings:
        """Solve the cycle, and leave each stage's multipliers in `cycle.prices`."""
        self._cycle, problem, theta = cycle, cycle.problem, cycle.theta
        self.method.load(problem)
        soft, nothing = problem.limits.uncrossed(), np.zeros_like(problem.slope)
        limits, carried = Limits.hard(soft.low, soft.high), self.method.gradient(nothing)
        perimeter, found = self.method.gradient(problem.perimeter), None
        relaxed = bool((problem.limits.low > problem.limits.high + NEGLIGIBLE).any())
        faint = held_back = False
        if seems_feasible and cycle.has_gates and theta is None:
            found = self._run("perimeter", limits, perimeter, highest_price=_GUESS_PRICE)
        if found is None or not found.solved:
            least = self._run("violation", soft, carried)
            relaxed = problem.limits.violated(least.value[: len(soft.low)])
            faint = bool(soft.faint(least.price[: len(soft.low)], *_FAINT).any())
            limits, carried = self._hand_over(soft, carried, least)
            if cycle.has_gates and theta is None:
                found = self._run("perimeter", limits, perimeter + carried)
        if found is not None:
            held_back = problem.holds_back(found.value[: len(soft.low)])
            faint |= bool(limits.faint(found.price[: len(soft.low)], *_FAINT).any())
            limits, carried = self._hand_over(limits, perimeter + carried, found)
        slope = self.method.gradient(problem.slope) + (theta or 0.0) * perimeter + carried
        self._run("signal", limits, slope, problem.curvature)
        return Findings(*(cycle.traffic.total(relaxed, held_back, faint) > 0).tolist())

    def _run(
        self,
        name: str,
        limits: Limits,
        slope: Floats,
        curvature: Floats | None = None,
        highest_price: float = np.inf,
    ) -> Optimum:
        cycle = self._cycle
        watch: Callable[[int, float], None] | None = None
        if cycle.watch:
            watch = partial(cycle.watch, lambda: self.method.x, name)
        budget = cycle.iterations_left, cycle.budget.deadline, highest_price
        scale = max(cycle.theta or 0.0, 1.0)
        found = self.method.solve(limits, slope, curvature, scale, budget, cycle.traffic, watch)
        cycle.iterations[name] += found.steps
        cycle.newton_steps += found.steps
        if found.solved:
            price = self.method.at_both_ends(found.price, cycle.traffic)
            cycle.prices[name] = price[: len(limits.low)]
        elif found.out_of_time or highest_price == np.inf:
            raise Unsolved
        return found

    def _hand_over(self, limits: Limits, slope: Floats, found: Optimum) -> tuple[Limits, Floats]:
        """A linear stage's optimal face, and what its cost adds to the next stage's there.

        Rows are held where they are, not at their limits, so that the face is never empty.
        """
        rows = len(limits.low)
        z, price = found.value[:rows], found.price[:rows]
        low, high = limits.face(price)
        held = (high - low < CLEAR_PRICE**2) | self._shared
        beyond = np.where(high > limits.high, 1.0, np.where(low < limits.low, -1.0, 0.0))
        # On the face the held rows add only a constant. Without them the cost is small.
        constant = np.pad(np.where(held, price, beyond), (0, len(found.price) - rows))
        held &= ~self._shared
        face = np.where(held, z, np.minimum(low, z)), np.where(held, z, np.maximum(high, z))
        return Limits.hard(*face), EXCHANGE_RATE * (slope + self.method.gradient(constant))
