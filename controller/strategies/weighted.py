"""Strategy 3: the paper's MPC with one cost, theta Phi(PC) + Phi(TSC)."""

from __future__ import annotations

from lexmpc.controller.law import Context
from lexmpc.controller.settings import Common, option
from lexmpc.controller.strategies.lexicographic import Lexicographic


class Settings(Common):
    theta: float = option(5000.0, "The weight of boundary queues.", gt=0, le=1e7)


class Weighted(Lexicographic):
    name = "weighted"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        self._planner = context.planner.prepare(settings, settings.theta)
