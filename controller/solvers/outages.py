"""Agents that fail and come back. The others then plan the network without them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Link, Plan, Row, State, Term, Variable
from lexmpc.controller.problem.partition import Regions, partition
from lexmpc.controller.problem.term_table import terms_of
from lexmpc.controller.problem.topology import Topology
from lexmpc.controller.solvers.base import Solver
from lexmpc.controller.solvers.fallback import by_load
from lexmpc.controller.splits import share_green
from lexmpc.controller.userfiles import suggestion

_OUTAGE = re.compile(r"(.+)@\s*(\d+\.?\d*)\s*-\s*(\d+\.?\d*)?")


class Outage(NamedTuple):
    agent: str
    begin: float
    end: float


def read_outages(text: str) -> list[Outage]:
    """From `ID@FROM-TO`, with commas between. Without `TO` the agent does not come back."""
    outages = []
    for part in filter(None, map(str.strip, re.split("[,;]", text))):
        if not (found := _OUTAGE.fullmatch(part)):
            raise InputError(f"agent_down: {part!r:.60} is not ID@FROM-TO, such as J1@600-1200")
        outages.append(Outage(found[1].strip(), float(found[2]), float(found[3] or "inf")))
        if outages[-1].end <= outages[-1].begin:
            raise InputError(f"agent_down: {part!r:.60} ends before it begins")
    return outages


class WithOutages:
    """A solver whose agents are out at times. `make` gives one for the regions that are left."""

    def __init__(
        self,
        make: Callable[[Regions | None], Solver],
        regions: Regions | None,
        outages: list[Outage],
    ) -> None:
        self._make, self._regions, self._outages = make, regions, outages
        self._solvers = {frozenset[str](): make(regions)}

    def solve(self, state: State) -> Plan:
        down = self._down(state)
        if down not in self._solvers:
            left = self._regions and {a: js for a, js in self._regions.items() if a not in down}
            self._solvers[down] = self._make(left)
        if not down:
            plan = self._solvers[down].solve(state)
        else:
            safe = _alone(state)
            plan = _joined(
                state, safe, self._solvers[down].solve(_without(state, down, self._regions, safe))
            )
        return replace(plan, details={**plan.details, "agents_down": len(down)})

    def _down(self, state: State) -> frozenset[str]:
        """The agents that are out for any part of this cycle."""
        agents = state.junctions if self._regions is None else self._regions
        for outage in self._outages:
            if outage.agent not in agents:
                hint = suggestion(outage.agent, agents)
                raise InputError(f"agent_down: {outage.agent!r} is no agent{hint}")
        now, end = state.time, state.time + state.cycle
        return frozenset(o.agent for o in self._outages if o.begin < end and now < o.end)


def _alone(state: State) -> Plan:
    """What each junction does if it hears from nobody."""
    outflow, inflow, _ = by_load(state, Topology(state))
    return Plan(
        green=share_green(state, {}),
        outflow=dict(zip(state.links, outflow[:, 0].tolist(), strict=True)),
        inflow=dict(zip(state.gates, inflow[:, 0].tolist(), strict=True)),
    )


def _without(state: State, down: Collection[str], regions: Regions | None, safe: Plan) -> State:
    """The problem of the other agents, who take it that those `down` run `safe` in every step."""
    parts = partition(state, regions)
    gone = {parts.agents.index(agent) for agent in down}
    links = {
        z: link
        for z, link in state.links.items()
        if {parts.upstream[z], parts.downstream[z]} - gone
    }
    gates = {b: gate for b, gate in state.gates.items() if parts.gate[b] not in gone}
    arriving = {z: np.zeros(state.horizon) for z in state.links}
    for w, link in state.links.items():
        for z, ratio in link.turns.items() if parts.downstream[w] in gone else ():
            arriving[z][1:] += ratio * safe.outflow[w]  # They can leave only in the next step.
    for b in state.gates.keys() - gates.keys():
        for z, share in state.gates[b].links.items():
            arriving[z] += share * safe.inflow[b]

    def cut_off(link: Link) -> Link:
        link = replace(link, exogenous=tuple((arriving[link.id] + link.exogenous).tolist()))
        if parts.downstream[link.id] not in gone or not link.turns:
            return link
        phases = zip(state.junctions[link.target].phases, safe.green[link.target], strict=True)
        most = (link.saturation_flow or 0.0) * sum(g for phase, g in phases if link.id in phase)
        return replace(link, turns={}, saturation_flow=None, exit_limit=(most,) * state.horizon)

    rest = replace(
        state,
        junctions={j: v for j, v in state.junctions.items() if parts.junction[j] not in gone},
        links={z: cut_off(link) for z, link in links.items()},
        gates=gates,
        limit=None,
    )
    return replace(rest, terms=tuple(_left_of(term, state, rest, safe) for term in terms_of(state)))


def _left_of(term: Term, state: State, rest: State, safe: Plan) -> Term:
    """With a number for each variable that is no longer in the problem."""

    def known(variable: Variable) -> float | None:
        quantity, name, _, phase = variable
        if quantity == "green":
            return None if name in rest.junctions else safe.green[name][phase]
        if name in (rest.gates if quantity in ("inflow", "queue") else rest.links):
            return None
        if quantity in ("inflow", "outflow"):
            return (safe.inflow if quantity == "inflow" else safe.outflow)[name]
        return state.gates[name].queue if quantity == "queue" else state.links[name].vehicles

    rows = (
        Row(
            {variable: factor for variable, factor in factors.items() if known(variable) is None},
            constant + sum(factor * (known(v) or 0.0) for v, factor in factors.items()),
        )
        for factors, constant in term.rows
    )
    return replace(term, rows=tuple(rows))


def _joined(state: State, safe: Plan, solved: Plan) -> Plan:
    """Where nobody has planned, the prediction is that nothing changes."""
    reasons, green = solved.reasons, {**safe.green, **solved.green}
    if reasons:

        def filled(
            own: Mapping[str, Sequence[float]], now: Mapping[str, float]
        ) -> dict[str, Sequence[float]]:
            return {name: own.get(name, [value] * state.horizon) for name, value in now.items()}

        reasons = replace(
            reasons,
            vehicles=filled(
                reasons.vehicles, {z: link.vehicles for z, link in state.links.items()}
            ),
            queue=filled(reasons.queue, {b: gate.queue for b, gate in state.gates.items()}),
            outflow=filled(reasons.outflow, safe.outflow),
            inflow=filled(reasons.inflow, safe.inflow),
            green=green,
        )
    return replace(
        solved,
        green=green,
        outflow={**safe.outflow, **solved.outflow},
        inflow={**safe.inflow, **solved.inflow},
        status="fallback",
        perimeter_cost=None,
        signal_cost=None,
        reasons=reasons,
    )
