"""Strategies 3 and 4: the paper's MPC, weighted or lexicographic as its solver is."""

from __future__ import annotations

from dataclasses import replace

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.solvers import Solver
from lexmpc.controller.splits import share_green

ALL_ADMITTED = 0.5
"""A gate whose plan falls short of its queue and demand by fewer vehicles stays open."""
STOP_LINE_GAMMA = 0.01


class ModelPredictive:
    """Solves each cycle's problem and applies its first step."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver

    def step(self, state: State) -> Plan:
        if not state.junctions:
            return Plan()
        plan = self._solver.solve(as_problem(state))
        quotas = {}
        for name, gate in state.gates.items():
            # A quota equal to the forecast would hold back every vehicle that chance adds to it.
            if plan.inflow[name] < gate.queue + gate.demand[0] - ALL_ADMITTED:
                quotas[name] = plan.inflow[name]
                if gate.at_stop_line:
                    quotas[name] = min(quotas[name], sum(plan.outflow[z] for z in gate.links))
        if any(gate.at_stop_line for gate in state.gates.values()):
            plan = replace(plan, green=share_green(state, plan.outflow))
        return replace(plan, inflow=quotas)


def as_problem(state: State) -> State:
    """The state in the paper's terms, where a gate lies upstream of its links.

    A gate at a junction's stop line has its queue on its own links. They enter the problem empty,
    and may keep next to nothing, so that what the gate admits also crosses the junction.
    """
    emptied = {
        name: replace(state.links[name], vehicles=0.0, gamma=STOP_LINE_GAMMA)
        for gate in state.gates.values()
        if gate.at_stop_line
        for name in gate.links
    }
    return replace(state, links={**state.links, **emptied}) if emptied else state
