"""What ADMM and Newton's method share while they solve one cycle."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.cumulative import Stages
from lexmpc.controller.solvers.base import Budget
from lexmpc.controller.solvers.messaging.traffic import Traffic

_MAX_ITERATIONS = 50_000
"""Unless the user sets a budget."""
_KEPT_ITERATIONS, _KEPT_SHARE = 100, 0.6
"""What a hurried cycle keeps back for its last stage or a blend: so many, or this share if less."""
_SUMS_IN_A_STAGE = 100
"""A stage by Newton's method takes about as long as so many network-wide sums."""


class Allowance(NamedTuple):
    """What a stage may spend."""

    iterations: int
    deadline: float
    seconds_kept: float


class Findings(NamedTuple):
    """What holds in the whole network at the optimum."""

    met: frozenset[str]
    """The stages that cost 0: no violation, or no queue."""
    faint: bool = False
    """A stage has multipliers so small that ADMM would be slow."""


@dataclass(kw_only=True)
class Cycle:
    problem: Stages
    budget: Budget
    traffic: Traffic
    started: float
    is_hurried: bool
    """The budget may well run out."""
    watch: Callable[[Callable[[], Floats], str, int, float], None] | None
    """Is told how to get x, and the stage, iteration and residual."""
    prices: dict[str, Floats] = field(default_factory=dict)
    iterations: Counter[str] = field(default_factory=Counter)
    newton_steps: Counter[str] = field(default_factory=Counter)
    """All three by stage. The iterations include the steps."""
    met: set[str] = field(default_factory=set)
    """The stages that ADMM has so far found to cost 0."""

    @property
    def iterations_left(self) -> int:
        return (self.budget.iterations or _MAX_ITERATIONS) - self.iterations.total()

    def allowance(self, takes_all: bool) -> Allowance:
        """Only a stage that ends the cycle, and rests on no guess, may take all that is left."""
        budget, lines = self.budget, self.budget.lines
        if takes_all or not self.is_hurried:
            return Allowance(self.iterations_left, budget.deadline, 0.0)
        kept = min(_KEPT_ITERATIONS, math.ceil(_KEPT_SHARE * (budget.iterations or 0)))
        return Allowance(
            max(self.iterations_left - kept, 0),
            _KEPT_SHARE * self.started + (1 - _KEPT_SHARE) * budget.deadline,
            min(_KEPT_ITERATIONS * lines.round_seconds, _KEPT_SHARE * lines.seconds)
            if lines
            else 0.0,
        )

    def has_time_for_newton(self) -> bool:
        lines, rounds = self.budget.lines, _SUMS_IN_A_STAGE * self.traffic.delay
        needed = len(self.problem.stages) * rounds * lines.hop_seconds if lines else 0.0
        return needed <= self.traffic.seconds_left

    def met_again(self, last: Findings | None) -> int:
        """How many of the first stages cost 0 in the last cycle, and could again."""
        met = last.met if last else ()
        return [s.name in met and s.ideal is not None for s in self.problem.stages].index(False)

    def skip(self, count: int) -> tuple[Floats, Floats, bool]:
        """The rows' range if the first stages cost 0, and whether a row here rules that out."""
        least, most, is_hopeless = self.problem.floor, self.problem.ceiling, False
        self.prices.clear()
        for stage in self.problem.stages[:count]:
            is_hopeless |= stage.is_out_of_reach(least, most)
            least, most = stage.at_best(least, most)
            if stage.ideal and stage.level.soft is None:  # Every queue is at 0, at a price of 1.
                self.prices[stage.name] = np.where(stage.ideal[1] < np.inf, -1.0, 0.0)
        return least, most, is_hopeless
