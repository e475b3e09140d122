"""The MPC in closed loop: from a state to its problem, and from the solution to quotas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from lexmpc.controller.interface import Plan, Reasons, State
from lexmpc.controller.settings import Mpc

if TYPE_CHECKING:
    from lexmpc.controller.solvers import Planning

ALL_ADMITTED = 0.5
"""A gate whose plan falls short of its queue and demand by fewer vehicles stays open."""
STOP_LINE_GAMMA = 0.01
"""The share of its capacity that may stay on a link that ends at a gate: see `as_problem`."""


class Planner:
    """Solves a cycle's problem at most once. The first law to `prepare` it sets the solver."""

    def __init__(self, regions: Mapping[str, Sequence[str]] | None = None, seed: int = 0) -> None:
        self._regions, self._seed = regions, seed
        self.without: frozenset[str] = frozenset()
        """The parts that the signal law leaves out."""
        self._solver: Planning | None = None
        self._last: tuple[State, Plan] | None = None

    def prepare(self, settings: Mpc, theta: float | None = None) -> Planner:
        """Load and compile the solver now: that is no part of a cycle's solve time."""
        from lexmpc.controller.solvers import solver_for

        if self._solver is None:
            self._solver = solver_for(settings, theta, self._regions, self._seed)
        return self

    @property
    def is_prepared(self) -> bool:
        return self._solver is not None

    def posed_for(self, state: State) -> State:
        """The state that it was asked to solve in that cycle, or else `state` itself."""
        return self._last[0] if self._last and self._last[0].time == state.time else state

    def has_planned(self, state: State) -> bool:
        return self._last is not None and self._last[0] is state

    def plan(self, state: State) -> Plan:
        """The solution's first step. Only the gates that must hold traffic back have a quota."""
        if self._last is None or not self.has_planned(state):
            self._last = state, self._solve(state) if state.junctions else Plan()
        return self._last[1]

    def _solve(self, state: State) -> Plan:
        assert self._solver is not None
        problem = as_problem(state)
        plan = self._solver.solve(problem)
        quotas = {}
        for name, gate in problem.gates.items():
            # A quota equal to the forecast would hold back every vehicle that chance adds to it.
            holds = plan.inflow[name] < gate.queue + gate.demand[0] - ALL_ADMITTED
            if holds or "open_gates" in self.without:
                quotas[name] = plan.inflow[name]
                if gate.at_stop_line:
                    quotas[name] = min(quotas[name], sum(plan.outflow[z] for z in gate.links))
        if reasons := plan.reasons:
            plan = replace(
                plan, reasons=replace(reasons, vehicles=_counts(state, problem, reasons))
            )
        return replace(plan, inflow=quotas)


def _counts(state: State, problem: State, reasons: Reasons) -> dict[str, list[float]]:
    """The counts that the sensors should find: today's, plus the change that the model predicts."""
    counts = {}
    for z, link in state.links.items():
        posed = problem.links[z]
        added = posed.vehicles + posed.exogenous[0] - link.vehicles - link.exogenous[0]
        counts[z] = [n - added for n in reasons.vehicles[z]]
    for name, gate in problem.gates.items():
        for z, share in gate.links.items() if gate.at_stop_line else ():
            for k, queue in enumerate(reasons.queue[name]):
                counts[z][k] += share * (queue - gate.queue)
    return {z: [max(0.0, n) for n in steps] for z, steps in counts.items()}


def with_quotas(plan: Plan, solved: Plan) -> Plan:
    """A signal law's plan with the MPC's quotas, and with its account of the solve."""
    return replace(
        solved,
        green=plan.green,
        offset=plan.offset,
        outflow=plan.outflow,
        details={**solved.details, **plan.details},
    )


def as_problem(state: State) -> State:
    """The state in the paper's terms, where a gate lies upstream of its links.

    A gate at a junction's stop line has its queue on its own links. They enter the problem empty,
    and may keep next to nothing, so that what the gate admits also crosses the junction.
    """
    state = _with_due_counts(state)
    emptied = {
        name: replace(state.links[name], vehicles=0.0, gamma=STOP_LINE_GAMMA)
        for gate in state.gates.values()
        if gate.at_stop_line
        for name in gate.links
    }
    return replace(state, links={**state.links, **emptied}) if emptied else state


def _with_due_counts(state: State) -> State:
    """Each link's `due` for its count. What that adds to the mean count takes no room."""
    fed = {z for gate in state.gates.values() if not gate.at_stop_line for z in gate.links}
    links = dict(state.links)
    for z, link in state.links.items():
        if link.due is not None and z not in fed:
            count, (first, *later) = max(0.0, link.due), link.exogenous
            capacity = link.capacity + max(0.0, count - (link.mean_vehicles or 0.0))
            links[z] = replace(
                link,
                vehicles=count,
                exogenous=(first - min(count - link.due, max(first, 0.0)), *later),
                capacity=capacity,
                gamma=link.gamma * link.capacity / capacity,
            )
    gates = {
        name: replace(gate, queue=sum(links[z].vehicles for z in gate.links))
        if gate.at_stop_line and all(links[z].due is not None for z in gate.links)
        else gate
        for name, gate in state.gates.items()
    }
    junctions = {name: junction.with_reserves() for name, junction in state.junctions.items()}
    return replace(state, junctions=junctions, links=links, gates=gates)
