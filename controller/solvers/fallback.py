"""The plan for a cycle whose problem was not solved in time."""

from __future__ import annotations

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.splits import share_green


def safe_plan(state: State) -> Plan:
    """Greens in proportion to load. A gate admits what fills its links up to gamma, at most.

    Under a limit, all gates cut that back by the same factor.
    """
    green = share_green(state, dict.fromkeys(state.links, 0.0))
    seconds = dict.fromkeys(state.links, 0.0)
    for junction in state.junctions.values():
        for phase, duration in zip(junction.phases, green[junction.id], strict=True):
            for z in phase:
                seconds[z] += duration
    present = {z: max(link.vehicles + link.exogenous[0], 0.0) for z, link in state.links.items()}
    inflow = {}
    for gate in state.gates.values():
        room = [
            max(state.links[z].gamma * state.links[z].capacity - present[z], 0.0) / share
            for z, share in gate.links.items()
            if share > 0
        ]
        inflow[gate.id] = min([gate.queue + gate.demand[0], *room])
        for z, share in gate.links.items():
            present[z] += share * inflow[gate.id]
    if state.limit and (wanted := sum(inflow.values())) > (allowed := min(state.limit.room)):
        for gate in state.gates.values():
            held = inflow[gate.id] * (1 - allowed / wanted)
            inflow[gate.id] -= held
            for z, share in gate.links.items():
                present[z] = max(present[z] - share * held, 0.0)
    outflow = {
        z: min(
            present[z],
            link.exit_limit[0] if link.exit_limit else (link.saturation_flow or 0.0) * seconds[z],
        )
        for z, link in state.links.items()
    }
    return Plan(green=green, inflow=inflow, outflow=outflow, status="fallback")
