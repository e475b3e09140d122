"""Strategy 4: the paper's MPC, in which the boundary queues come strictly first."""

from __future__ import annotations

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import Context, SignalLaw
from lexmpc.controller.settings import Common


class Lexicographic(SignalLaw):
    name = "lexicographic"
    metering = "mpc"
    declares = Common

    def __init__(self, settings: Common, context: Context) -> None:
        self._planner = context.planner.prepare(settings)

    def step(self, state: State) -> Plan:
        return self._planner.plan(state)
