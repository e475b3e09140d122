"""The vehicles that can use each link's green in the coming cycle."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.timing.constants import BLOCKING_SHARE, MAIN_TURN_SHARE
from lexmpc.controller.timing.streets import Approach


class Demand(NamedTuple):
    arriving: float
    waiting: float
    """Left over from the last green."""
    planned: float = 0.0
    """The outflow that the law asks for."""

    @property
    def load(self) -> float:
        return self.arriving + self.waiting


def measured(state: State) -> dict[str, Demand]:
    """What lately arrived in a cycle, and what was left over, wherever in its cycle a signal is."""
    arriving = {
        z: (link.mean_inflow or 0.0) + max(link.exogenous[0], 0.0)
        for z, link in state.links.items()
    }
    for gate in state.gates.values():
        for z, share in gate.links.items() if gate.at_stop_line else ():
            arriving[z] += share * gate.demand[0]
    return {z: Demand(arriving[z], link.leftover or 0.0) for z, link in state.links.items()}


def held(state: State, plan: Plan) -> dict[str, float]:
    """Each link's part of its quota, if it ends at a gate that has one."""
    return {
        z: share * quota
        for name, quota in plan.inflow.items()
        if state.gates[name].at_stop_line
        for z, share in state.gates[name].links.items()
    }


def usable(state: State, plan: Plan, lanes: Mapping[str, Approach]) -> dict[str, Demand]:
    """The measured demand, less what a gate holds back and what would find no room ahead."""
    demand, quota = measured(state), held(state, plan)
    growth = {
        z: max(BLOCKING_SHARE * lanes[z].room - demand[z].waiting, 0.0) / (demand[z].arriving + 1)
        for z in lanes
    }
    result = {}
    for z in lanes:
        arriving, waiting, _ = demand[z]
        ahead = [
            growth[w] for w, r in state.links[z].turns.items() if w in lanes and r > MAIN_TURN_SHARE
        ]
        fits = (arriving + 1) * (1 + min(ahead, default=math.inf))
        most = min(fits, quota.get(z, math.inf))
        arriving = min(arriving, most)
        result[z] = Demand(
            arriving, min(waiting, most - arriving), min(plan.outflow.get(z, 0.0), most)
        )
    return result
