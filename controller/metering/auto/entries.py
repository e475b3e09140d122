"""The problem of the gates alone, for signals that do not follow the MPC's greens."""

from __future__ import annotations

from dataclasses import replace

from lexmpc.controller.interface import Link, Plan, State

BEYOND = "beyond "
"""Before a junction's id: the link that stands for all streets behind its gates."""
UNLIMITED = 10_000.0
"""Vehicles."""


def at_the_gates(state: State) -> State:
    """Each gate with its links and their junction. The limits stand for the streets behind.

    The state is left whole if a term names anything but the gates' inflows and queues.
    """
    named = {v.quantity for term in state.terms for row in term.rows for v in row.factors}
    gated = {z for gate in state.gates.values() for z in gate.links}
    if named - {"inflow", "queue"} or any(
        link.source in state.junctions or not link.turns
        for link in map(state.links.__getitem__, gated)
    ):
        return state
    links = {
        z: replace(link, turns={BEYOND + link.target: 1.0})
        for z, link in state.links.items()
        if z in gated
    }
    ends = {link.target for link in links.values()}
    junctions = {
        name: replace(j, phases=tuple(tuple(z for z in p if z in gated) for p in j.phases))
        for name, j in state.junctions.items()
        if name in ends
    }
    links |= {BEYOND + name: _beyond(name, state.horizon) for name in junctions}
    return replace(state, junctions=junctions, links=links)


def _beyond(junction: str, horizon: int) -> Link:
    return Link(
        id=BEYOND + junction,
        source=junction,
        target=BEYOND + junction,
        capacity=UNLIMITED,
        gamma=1.0,
        vehicles=0.0,
        exogenous=(0.0,) * horizon,
        exit_limit=(UNLIMITED,) * horizon,
    )


def on_real_links(plan: Plan, state: State) -> Plan:
    """Without what it predicts for the links that are not in `state`."""
    if plan.reasons is None:
        return plan
    vehicles, outflow = (
        {z: steps for z, steps in predicted.items() if z in state.links}
        for predicted in (plan.reasons.vehicles, plan.reasons.outflow)
    )
    return replace(plan, reasons=replace(plan.reasons, vehicles=vehicles, outflow=outflow))
