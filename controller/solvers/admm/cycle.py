"""What ADMM and Newton's method share while they solve one cycle."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.cumulative import Stages
from lexmpc.controller.solvers.base import Budget
from lexmpc.controller.solvers.messaging.channel import Traffic

_MAX_ITERATIONS = 50_000
"""Unless the user sets a budget."""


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
    watch: Callable[[Callable[[], Floats], str, int, float], None] | None
    """Is told how to get x, and the stage, iteration and residual."""
    prices: dict[str, Floats] = field(default_factory=dict)
    iterations: Counter[str] = field(default_factory=Counter)
    """Both by stage."""
    newton_steps: int = 0

    @property
    def iterations_left(self) -> int:
        return (self.budget.iterations or _MAX_ITERATIONS) - self.iterations.total()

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
