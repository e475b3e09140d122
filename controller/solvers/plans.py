"""From a solver's decisions to a `Plan`, with the reasons for it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lexmpc.controller.interface import Plan, Reasons, State, Status
from lexmpc.controller.problem.posing import stated_costs
from lexmpc.controller.problem.program import Decisions, Program
from lexmpc.controller.problem.statement import CYCLE
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.terms import PERIMETER, SIGNAL
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.solvers.fallback import by_load, made_safe
from lexmpc.controller.solvers.prices import Prices
from lexmpc.controller.splits import share_green

_VISIBLE = 0.05
"""Vehicles. A term that misses by less holds, and a gate with a shorter queue holds nobody."""


class Plans:
    """Writes the plans of one structure."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._prices = structure, Prices(structure)

    def plan(
        self,
        state: State,
        program: Program,
        status: Status,
        decisions: Decisions | None,
        prices: Mapping[str, Floats],
    ) -> Plan:
        structure, network = self._structure, self._structure.network
        is_solved, has_iterate = status != "fallback", decisions is not None
        decisions = decisions or by_load(state, network)
        decisions = Decisions(*(np.maximum(values, 0.0) for values in decisions))
        pinned = self._pinned_greens(state, program, decisions.green)
        if not is_solved:
            decisions = made_safe(state, structure, program, decisions, pinned)
        quantities = structure.predict(program, decisions)
        values = structure.values(program, quantities)
        outflow = dict(zip(network.links, decisions.outflow[:, 0].tolist(), strict=True))
        green = share_green(state, outflow) | pinned
        broken = self._broken(program, values, state.horizon if is_solved else 1)
        costs = stated_costs(structure, program, values) if is_solved else {}

        def by_id(ids: list[str], quantity: str) -> dict[str, list[float]]:
            return dict(zip(ids, quantities[network.at[quantity]].tolist(), strict=True))

        held = quantities[network.at["queue"][:, 0]] > _VISIBLE
        closed_by, capped = self._prices.holders(program, prices, values, held)
        reasons = Reasons(
            vehicles=by_id(network.links, "vehicles"),
            queue=by_id(network.gates, "queue"),
            outflow=by_id(network.links, "outflow"),
            inflow=by_id(network.gates, "inflow"),
            green=dict(green),
            binding=self._prices.binding(program, prices),
            closed_by=closed_by,
            broken=broken,
            capped=capped,
            pinned=list(pinned),
        )
        return Plan(
            green=green,
            inflow=dict(zip(network.gates, decisions.inflow[:, 0].tolist(), strict=True)),
            outflow=outflow,
            status="relaxed" if broken and is_solved else status,
            perimeter_cost=max(costs[PERIMETER], 0.0) if costs else None,
            signal_cost=costs.get(SIGNAL),
            reasons=reasons if has_iterate or state.terms else None,
        )

    def _pinned_greens(
        self, state: State, program: Program, green: Floats
    ) -> dict[str, list[float]]:
        """The solver's own, where a term has made them fill the cycle."""
        network, pinned = self._structure.network, {}
        for j in np.flatnonzero(program.limits.low[self._structure.rows_of(CYCLE)[:, 0]] > -np.inf):
            junction = state.junctions[network.junctions[j]]
            seconds = green[network.phase_junction == j, 0].tolist()
            pinned[junction.id] = fill_cycle(junction, seconds, state.cycle)
        return pinned

    def _broken(self, program: Program, values: Floats, steps: int) -> dict[str, float]:
        """The terms that do not hold in the first `steps`, and the most by which each misses."""
        structure, limits, rows = self._structure, program.limits, self._structure.term_rows
        miss = np.maximum(values[rows] - limits.high[rows], limits.low[rows] - values[rows])
        is_missed = (miss > _VISIBLE * program.term_has_factors) & (structure.step[rows] < steps)
        broken: dict[str, float] = {}
        for r in np.flatnonzero(is_missed).tolist():
            name, amount = structure.table.names[r], float(miss[r] * program.term_size[r])
            broken[name] = max(broken.get(name, 0.0), amount)
        return broken
