"""The stages by the interior-point method."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from lexmpc.controller.problem.program import CLEAR_PRICE, EXCHANGE_RATE, Limits
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.cumulative import Cumulative, Stage
from lexmpc.controller.solvers.admm.cycle import Cycle, Findings
from lexmpc.controller.solvers.base import Unsolved
from lexmpc.controller.solvers.messaging.channel import Site
from lexmpc.controller.solvers.newton.interior import Interior, Optimum
from lexmpc.controller.solvers.newton.merging import Merging

_GUESS_PRICE = 300.0
_NOISE = 0.5
"""A carried cost that is nowhere larger may be only rounding."""
_TOUCHING = 3e-4
"""A square can bring a row to its limit with no price, and then ends about this near to it."""
_FAINT = 1e-6, 1e-2
"""With multipliers in this range ADMM would be slow."""


class Newton:
    def __init__(self, site: Site, form: Cumulative) -> None:
        self._shared = form.is_shared
        self.method = Interior(site, form, Merging(site.graph))
        self._optima: dict[str, Optimum] = {}
        """By stage: the latest. A jam changes little from one cycle to the next."""

    def solve(self, cycle: Cycle, last: Findings | None) -> Findings:
        """Solve the cycle. If nothing was violated in the `last`, that is guessed to hold again."""
        self._cycle, stages = cycle, cycle.problem.stages
        self.method.load(cycle.problem.matrix)
        skipped = min(cycle.met_again(last), sum(s.level.soft is not None for s in stages))
        found = self._stages(skipped) if 0 < skipped < len(stages) - 1 else None
        found = found or self._stages(0)
        assert found is not None
        return found

    def _stages(self, skipped: int) -> Findings | None:
        """None if the first stages cannot be skipped."""
        cycle, rows = self._cycle, len(self._shared)
        *ahead, last = cycle.problem.stages
        least, most, _ = cycle.skip(skipped)
        carried, faint, values = self.method.widened(0 * last.slope), False, []
        self.method.start_at(self._optima.get(cycle.problem.stages[skipped].name))
        for stage in ahead[skipped:]:
            limits, slope = stage.limits(least, most), self.method.widened(stage.slope) + carried
            is_guess = skipped and stage is ahead[skipped]
            highest_price = _GUESS_PRICE * stage.level.largest if is_guess else np.inf
            found = self._run(stage, limits, slope, highest_price)
            if not found.solved:
                return None
            values.append(found.value[:rows])
            faint |= bool(limits.faint(found.price[:rows], *_FAINT).any())
            least, most, carried = self._hand_over(stage, limits, slope, found)
            # Rounding survives two such factors of a million, but not three.
            if len(ahead) > 2 and not cycle.traffic.total((np.abs(carried) > _NOISE).any())[0]:
                carried[:] = 0.0
        self._run(last, Limits.hard(least, most), self.method.widened(last.slope) + carried)
        values = values[:1] * skipped + values
        missed = (stage.falls_short(z) for stage, z in zip(ahead, values, strict=True))
        *short, any_faint = (cycle.traffic.total(*missed, faint) > 0).tolist()
        met = (stage.name for stage, is_short in zip(ahead, short, strict=True) if not is_short)
        return Findings(frozenset(met), any_faint)

    def _run(
        self, stage: Stage, limits: Limits, slope: Floats, highest_price: float = np.inf
    ) -> Optimum:
        cycle, name = self._cycle, stage.name
        watch: Callable[[int, float], None] | None = None
        if cycle.watch:
            watch = partial(cycle.watch, lambda: self.method.x, name)
        budget = cycle.iterations_left, cycle.budget.deadline, highest_price
        scale, is_last = stage.level.largest, stage is cycle.problem.stages[-1]
        earlier = self._optima.pop(name, None)
        found = self.method.solve(
            limits, slope, stage.curvature, scale, is_last, budget, cycle.traffic, earlier, watch
        )
        cycle.iterations[name] += found.steps
        cycle.newton_steps[name] += found.steps
        if found.solved:
            self._optima[name] = found
            price = self.method.at_both_ends(found.price, cycle.traffic)
            cycle.prices[name] = price[: len(limits.low)]
        elif found.out_of_time or highest_price == np.inf:
            raise Unsolved
        return found

    def _hand_over(
        self, stage: Stage, limits: Limits, slope: Floats, found: Optimum
    ) -> tuple[Floats, Floats, Floats]:
        """The rows' range on a stage's optimal face, and what its cost adds to the next's there.

        Rows are held where they are, not at their limits, so that the face is never empty.
        """
        rows = len(limits.low)
        z, price = found.value[:rows], self._cycle.prices[stage.name]
        low, high = limits.face(price)
        held = (high - low < CLEAR_PRICE**2) | self._shared | stage.squared
        if stage.curvature is not None:
            held |= np.minimum(z - limits.low, limits.high - z) < _TOUCHING
        beyond = np.where(high > limits.high, 1.0, np.where(low < limits.low, -1.0, 0.0))
        # On the face the held rows add only a constant. Without them the cost is small.
        constant = np.pad(np.where(held, price, beyond), (0, len(found.price) - rows))
        if stage.curvature is not None:
            constant += stage.curvature * found.value
        held &= ~self._shared
        least, most = np.where(held, z, np.minimum(low, z)), np.where(held, z, np.maximum(high, z))
        return least, most, EXCHANGE_RATE * (slope + self.method.own_gradient(constant))
