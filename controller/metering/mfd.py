"""The paper's problem with each region's own limit on accumulation, which is learnt as it runs."""

from __future__ import annotations

from dataclasses import replace
from statistics import fmean

from lexmpc.controller.interface import Gate, Plan, State
from lexmpc.controller.law import Context, MeteringLaw
from lexmpc.controller.metering import pi
from lexmpc.controller.metering.capacity import Capacity, regions_of
from lexmpc.controller.planner import with_quotas
from lexmpc.controller.regions import Whole
from lexmpc.controller.settings import Mpc

FAIRNESS = 3.0
"""A factor on beta, for a gate with the mean demand."""


class Settings(Mpc, pi.SetPoint):
    """A critical accumulation that is given replaces the learnt one."""


class LearntLimit(MeteringLaw):
    name = "mfd"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        self._planner = context.planner.prepare(settings)
        self._capacities = [
            Capacity(region, context, settings.critical_accumulation)
            for region in regions_of(context)
        ]

    def add_limits(self, state: State) -> State:
        near = {c: limit for c in self._capacities if (limit := c.near_limit(state))}
        for capacity, limit in near.items():
            if isinstance(capacity.region, Whole):
                state = replace(state, limit=limit)
            else:
                state = replace(state, terms=(*state.terms, capacity.term(limit)))
        return replace(state, gates=with_equal_waits(state)) if near else state

    def meter(self, state: State, plan: Plan) -> Plan:
        """Far from the limits there is nothing to solve for, unless the signals' law did."""
        if state.limit or state.terms or self._planner.has_planned(state):
            plan = with_quotas(plan, self._planner.plan(state))
        else:
            plan = replace(plan, inflow={})
        limits = {key: x for c in self._capacities for key, x in c.details(state).items()}
        return replace(plan, details={**plan.details, **limits})


def with_equal_waits(state: State) -> dict[str, Gate]:
    """The gates, weighted so that equal marginal costs mean equal waits, not equal queues."""
    demand = {name: gate.demand[0] + 1 for name, gate in state.gates.items()}
    mean = fmean(demand.values())
    return {
        name: replace(gate, weight=FAIRNESS * min(4.0, mean / demand[name]))
        for name, gate in state.gates.items()
    }
