"""What ADMM and the interior-point method share while they solve one cycle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.cumulative import Problem
from lexmpc.controller.solvers.base import STAGES, Budget
from lexmpc.controller.solvers.messaging.channel import Traffic

_MAX_ITERATIONS = 50_000
"""Unless the user sets a budget."""


class Findings(NamedTuple):
    """What holds anywhere in the network at the optimum."""

    relaxed: bool
    held_back: bool
    faint: bool = False
    """A linear stage has multipliers so small that ADMM would be slow."""


@dataclass(kw_only=True)
class Cycle:
    problem: Problem
    theta: float | None
    has_gates: bool
    budget: Budget
    traffic: Traffic
    prices: dict[str, Floats]
    """Each stage's latest multipliers, which outlive the cycle."""
    watch: Callable[[Callable[[], Floats], str, int, float], None] | None
    """Is told how to get x, and the stage, iteration and residual."""
    iterations: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STAGES, 0))
    newton_steps: int = 0

    @property
    def iterations_left(self) -> int:
        return (self.budget.iterations or _MAX_ITERATIONS) - sum(self.iterations.values())
