"""The gates of the paper's problem."""

from __future__ import annotations

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import Context, MeteringLaw
from lexmpc.controller.planner import with_quotas
from lexmpc.controller.settings import Mpc


class PaperGates(MeteringLaw):
    name = "mpc"
    declares = Mpc

    def __init__(self, settings: Mpc, context: Context) -> None:
        self._planner = context.planner.prepare(settings)

    def meter(self, state: State, plan: Plan) -> Plan:
        if not state.gates or "mpc" in self._planner.without:
            return plan
        return with_quotas(plan, self._planner.plan(state))
