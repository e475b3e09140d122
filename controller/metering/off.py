"""Every gate stays open."""

from __future__ import annotations

from dataclasses import replace

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import MeteringLaw


class Off(MeteringLaw):
    name = "off"

    def meter(self, state: State, plan: Plan) -> Plan:
        return replace(plan, inflow={})
