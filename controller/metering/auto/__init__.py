"""`auto`: limits on the places that can lock, and on the whole, with no perimeter drawn."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from lexmpc.controller.interface import Gate, Plan, Row, State, Term, Variable
from lexmpc.controller.law import Context, MeteringLaw
from lexmpc.controller.metering.auto.entries import at_the_gates, on_real_links
from lexmpc.controller.metering.capacity import Capacity, whole
from lexmpc.controller.metering.mfd import with_equal_waits
from lexmpc.controller.planner import with_quotas
from lexmpc.controller.settings import Mpc

FULL = 0.7
"""The share of its standing room from which a gate's queue would soon block others."""
WORTH_HOLDING = 2.0
"""A gate stays open if the plan leaves fewer vehicles behind it."""
GOVERNING_SHARE = 1 / 3
"""Gates that see less of the arriving traffic cannot keep the whole at a limit."""
FAIR_QUEUE = 5.0
"""The vehicles in units of which the gates' queues are squared."""


class Automatic(MeteringLaw):
    name = "auto"
    declares = Mpc
    finds_gates = True

    def __init__(self, settings: Mpc, context: Context) -> None:
        from lexmpc.controller.metering.auto.limits import LocalLimits  # Loads SciPy.

        self._plans_greens = context.planner.is_prepared
        self._context, self._planner = context, context.planner.prepare(settings)
        self.local, self._whole = LocalLimits(context), Capacity(whole(context), context)
        self._feeding: set[str] = set()
        """The gates that may hold for a limit in this cycle."""
        self._quotas: dict[str, float] = {}

    def add_limits(self, state: State) -> State:
        """A city without a ring of streets cannot lock, and gets none."""
        self._feeding = set()
        if not self.local.places.all:
            return state
        limit = self._whole.near_limit(state)
        if not gates_govern(state, self._context.protected, self._quotas):
            limit = None
        posed = replace(state, gates={g: self._standing(state, x) for g, x in state.gates.items()})
        room = self._context.protection.standing_room
        able = {g for g, gate in posed.gates.items() if gate.queue < FULL * room.get(g, math.inf)}
        terms = self.local.terms(posed, able, self._quotas)
        if self.local.places.has_long_blocks and not terms:
            limit = None
        fed_by = {v.id for term in terms for row in term.rows for v in row.factors}
        self._feeding = able if limit else fed_by
        if not self._feeding:
            return state
        gates = with_equal_waits(posed)
        terms = [*state.terms, *terms, _fair_waits(gates, state.horizon)]
        return replace(state, gates=gates, limit=limit, terms=tuple(terms))

    def meter(self, state: State, plan: Plan) -> Plan:
        """Only a limit or a user's term closes a gate. If the solver fails, the quotas stay."""
        last, self._quotas = self._quotas, {}
        if state.terms:
            posed = state if self._plans_greens else at_the_gates(state)
            plan = with_quotas(plan, on_real_links(self._planner.plan(posed), state))
            if plan.status == "fallback" or not plan.reasons:
                self._quotas = {g: quota for g, quota in last.items() if g in self._feeding}
            else:
                named = {term.name for term in state.terms}
                self._quotas = {
                    g: plan.inflow[g]
                    for g, reason in plan.reasons.closed_by.items()
                    if g in plan.inflow
                    if (
                        plan.reasons.queue[g][0] >= WORTH_HOLDING
                        if g in self._feeding
                        else reason.name in named
                    )
                }
        details = {**plan.details, **self._whole.details(state), **self.local.details}
        return replace(plan, inflow=self._quotas, details=details)

    def _standing(self, state: State, gate: Gate) -> Gate:
        """Without those who are still driving up to it, whom its demand stands for."""
        if not gate.at_stop_line:
            return gate
        cycles = max(self._context.travel_time[z] for z in gate.links) / state.cycle
        return replace(gate, queue=max(0.0, gate.queue - gate.demand[0] * cycles))


def gates_govern(state: State, protected: Iterable[str], held: Iterable[str]) -> bool:
    """Otherwise they would be shut for traffic that passes none of them."""
    gated = sum(gate.demand[0] for gate in state.gates.values())
    gated += sum(state.gates[name].queue for name in held)
    ungated = sum(state.links[z].exogenous[0] for z in sorted(protected))
    return gated >= GOVERNING_SHARE * (gated + ungated)


def _fair_waits(gates: dict[str, Gate], horizon: int) -> Term:
    """The paper's first level would shut the gate that feeds a place most, for as long as it lasts.
    With squares added to it, a gate's wait is in proportion to what it adds to the full places."""
    rows = tuple(
        Row({Variable("queue", name, k): math.sqrt(gate.weight) / FAIR_QUEUE})
        for name, gate in gates.items()
        for k in range(horizon)
    )
    return Term(name="fair waits", kind="squares", level="perimeter", rows=rows)
