"""From a solver's decisions to a `Plan`, with the reasons for it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import repeat

import numpy as np

from lexmpc.controller.interface import Binding, Plan, Reasons, State, Status
from lexmpc.controller.problem.assembly import Pattern
from lexmpc.controller.problem.posing import stated_costs
from lexmpc.controller.problem.program import Decisions, Level, Program
from lexmpc.controller.problem.statement import CYCLE, Cost
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.terms import PERIMETER, SIGNAL
from lexmpc.controller.problem.topology import Flags, Floats, Ints
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.solvers.fallback import by_load, made_safe
from lexmpc.controller.splits import share_green

_LEAST_PRICE = 1e-3
"""Below this a price may be a solver's rounding."""
_VISIBLE = 0.05
"""Vehicles. A term that misses by less holds, and a gate with a shorter queue holds nobody."""


class Plans:
    """Writes the plans of one structure."""

    def __init__(self, structure: Structure) -> None:
        self._structure, network, table = structure, structure.network, structure.table
        self._names = np.full((2, structure.height), None, object)
        """By row: of its lower limit and of its upper one, or twice of its cost."""
        self._ids, self._steps = (
            np.full(structure.height, "", object),
            np.zeros(structure.height, int),
        )
        for family, rows in structure.families:
            sides = (family, family) if isinstance(family, Cost) else (family.least, family.most)
            for names, side in zip(self._names, sides, strict=True):
                names[rows] = side and side.name
            self._ids[rows] = np.array(network.ids(family.over), object)[:, None]
            self._steps[rows] = np.arange(network.horizon)
        rows = structure.term_rows
        self._names[:, rows] = table.names
        self._names[0, rows[table.of_kind("at_most")]] = None
        ids: list[set[str]] = [set() for _ in rows]
        for r, v in zip(table.slot_row.tolist(), table.slot_variable.tolist(), strict=True):
            ids[r].add(table.variables[v].id)
        self._ids[rows] = [own.pop() if len(own) == 1 else "" for own in ids]
        steps = np.array([variable.step for variable in table.variables], int)
        np.maximum.at(self._steps, rows[table.slot_row], steps[table.slot_variable])
        self._is_named = self._names.astype(bool)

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
        broken = self._broken(program, values, self._steps == 0 if not is_solved else None)
        costs = stated_costs(structure, program, values) if is_solved else {}

        def by_id(ids: list[str], quantity: str) -> dict[str, list[float]]:
            return dict(zip(ids, quantities[network.at[quantity]].tolist(), strict=True))

        held = quantities[network.at["queue"][:, 0]] > _VISIBLE
        closed_by, capped = self._holders(program, values, prices, held)
        reasons = Reasons(
            vehicles=by_id(network.links, "vehicles"),
            queue=by_id(network.gates, "queue"),
            outflow=by_id(network.links, "outflow"),
            inflow=by_id(network.gates, "inflow"),
            green=dict(green),
            binding=self._binding(program, prices),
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

    def _broken(self, program: Program, values: Floats, among: Flags | None) -> dict[str, float]:
        rows = self._structure.term_rows
        miss = np.maximum(values - program.limits.high, program.limits.low - values)[rows]
        is_exact = ~program.term_has_factors & (miss > 0)
        broken: dict[str, float] = {}
        for r in np.flatnonzero((miss > _VISIBLE) | is_exact).tolist():
            if among is None or among[rows[r]]:
                name, amount = self._structure.table.names[r], float(miss[r] * program.term_size[r])
                broken[name] = max(broken.get(name, 0.0), amount)
        return broken

    def _bindings(self, program: Program, level: Level, rows: Ints, price: Floats) -> list[Binding]:
        """In the units in which the row and the level were stated."""
        first = self._structure.height - len(program.term_size)
        size = np.append(1.0, program.term_size)[np.maximum(rows - first + 1, 0)]
        fields = (
            self._names[(price > 0).astype(int), rows].tolist(),
            self._ids[rows].tolist(),
            self._steps[rows].tolist(),
            [level.name] * len(rows),
            (np.abs(price) * level.unit / size).tolist(),
        )
        # There are hundreds, and this is three times as fast as calling the class.
        return list(map(tuple.__new__, repeat(Binding), zip(*fields, strict=True)))

    def _has_a_name(self, price: Floats) -> Flags:
        """A row that an earlier level holds may press against a limit that it does not have."""
        named: Flags = np.where(price > 0, self._is_named[1], self._is_named[0])
        return named

    def _binding(self, program: Program, prices: Mapping[str, Floats]) -> list[Binding]:
        is_left, found = self._structure.is_constraint.copy(), []
        for level in program.levels:
            if (price := prices.get(level.name)) is not None:
                is_priced = is_left & (np.abs(price) > _LEAST_PRICE)
                rows = np.flatnonzero(is_priced & self._has_a_name(price))
                is_left &= ~is_priced
                found += self._bindings(program, level, rows, price[rows])
        return found

    @cached_property
    def _effects(self) -> tuple[Pattern, Pattern]:
        """How the rows change with each gate's first inflow, and the terms' with each outflow."""
        structure = self._structure
        effects, links = structure.effects, len(structure.network.links)
        of_links = effects.where((effects.column < links) & structure.is_term[effects.row])
        of_gates = effects.where(effects.column >= links)
        return of_gates._replace(column=of_gates.column - links), of_links

    def _holders(
        self, program: Program, values: Floats, prices: Mapping[str, Floats], held: Flags
    ) -> tuple[dict[str, Binding], list[str]]:
        """What closed each of the `held` gates, and the links that a term holds down.

        That is the row whose price or cost rises most with the flow, at the first level where any
        does.
        """
        structure, network = self._structure, self._structure.network
        closed_by: dict[str, Binding] = {}
        is_capped, is_left = np.zeros(len(network.links), bool), held.copy()
        for level in program.levels:
            if level.name not in prices or not (is_left.any() or len(structure.term_rows)):
                continue
            of_gates, of_links = self._effects
            force = prices[level.name] + level.slope
            if level.curvature is not None:
                force += level.curvature * values
            force *= self._has_a_name(force)
            pressure = force[of_links.row] * of_links.values(program.coefficients)
            is_capped[of_links.column[pressure > _LEAST_PRICE]] = True
            pressure = force[of_gates.row] * of_gates.values(program.coefficients)
            against = np.flatnonzero((pressure > _LEAST_PRICE) & is_left[of_gates.column])
            against = against[np.argsort(-pressure[against], kind="stable")]
            gates, first = np.unique(of_gates.column[against], return_index=True)
            rows = of_gates.row[against[first]]
            found = self._bindings(program, level, rows, force[rows])
            closed_by |= zip((network.gates[b] for b in gates), found, strict=True)
            is_left[gates] = False
        return closed_by, [network.links[z] for z in np.flatnonzero(is_capped)]
