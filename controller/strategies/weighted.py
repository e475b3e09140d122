"""Strategy 3: the paper's MPC with one cost, theta Phi(PC) + Phi(TSC)."""

from __future__ import annotations

from lexmpc.controller.law import Context
from lexmpc.controller.settings import option
from lexmpc.controller.strategies import lexicographic


class Settings(lexicographic.Settings):
    theta: float = option(5000.0, "The weight of boundary queues.", gt=0, le=1e7)


class Weighted(lexicographic.Lexicographic):
    name = "weighted"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context, settings.theta)
