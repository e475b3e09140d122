"""The statement and the terms as rows over one network's quantities. No cycle changes this."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from lexmpc.controller.interface import State
from lexmpc.controller.problem.assembly import Pattern, only
from lexmpc.controller.problem.program import Decisions, Program
from lexmpc.controller.problem.routes import Owners, Routes
from lexmpc.controller.problem.statement import CONSTRAINTS, COSTS, MODEL, Constraint, Cost
from lexmpc.controller.problem.term_table import TermTable, terms_of
from lexmpc.controller.problem.topology import ABSENT, Flags, Floats, Ints, Topology, ints


class Structure:
    """The rows of the statement, one per part and step, and then those of the terms."""

    def __init__(self, state: State, table: TermTable | None = None) -> None:
        network = self.network = Topology(state)
        self.table = table or TermTable(terms_of(state))
        self.families: list[tuple[Constraint | Cost, Ints]] = []
        self.height = 0
        for family in (*CONSTRAINTS, *COSTS):
            self.families.append(
                (family, self._more(len(network.parts[family.over]), network.horizon))
            )
        self.term_rows = self._more(len(self.table.names), 1).ravel()
        self.term_quantities = network.numbers(self.table.variables)
        slots = network.entries + np.arange(len(self.table.slot_row))
        self._stated = Pattern.sum(
            self.pattern_of(np.where(network.parts[family.over][:, None], rows, ABSENT), family.sum)
            for family, rows in self.families
        )
        self._added = Pattern.of(
            self.term_rows[self.table.slot_row],
            self.term_quantities[self.table.slot_variable],
            entry=slots,
        )
        self.pattern = Pattern.sum([self._stated, self._added])
        self._arrivals = self.arrivals(*(network.at[q] for q in ("arrivals", "outflow", "inflow")))
        self.is_constraint, self.is_square, self.is_term = np.zeros((3, self.height), bool)
        for family, rows in self.families:
            self.is_constraint[rows[network.parts[family.over]]] = isinstance(family, Constraint)
            self.is_square[rows] = isinstance(family, Cost) and family.squared
        self.is_constraint[self.term_rows] = self.table.of_kind("at_most", "equal")
        self.is_square[self.term_rows] = self.table.of_kind("squares")
        self.is_term[self.term_rows] = True
        self.step = np.zeros(self.height, np.int64)
        """By row. A term's is the last that it names."""
        for _, rows in self.families:
            self.step[rows] = np.arange(network.horizon)
        steps = ints(variable.step for variable in self.table.variables)
        np.maximum.at(
            self.step, self.term_rows[self.table.slot_row], steps[self.table.slot_variable]
        )

    def _more(self, parts: int, steps: int) -> Ints:
        self.height += parts * steps
        return np.arange(self.height - parts * steps, self.height).reshape(parts, steps)

    def rows_of(self, family: Constraint | Cost) -> Ints:
        return next(rows for other, rows in self.families if other is family)

    def pattern_of(self, rows: Ints, factors: Mapping[str, float]) -> Pattern:
        """A sum of the statement's, in these rows."""
        net, green = self.network, self.network.at["green"]

        def one(quantity: str, factor: float) -> Pattern:
            if quantity == "served":
                entry = net.serve_entry[:, None]
                return Pattern.of(rows[net.serve_link], green[net.serve_phase], factor, entry)
            if quantity == "all green":
                return Pattern.of(rows[net.phase_junction], green, factor)
            return Pattern.of(rows, net.at[quantity], factor)

        return Pattern.sum(one(quantity, factor) for quantity, factor in factors.items())

    def arrivals(self, rows: Ints, outflow: Ints, inflow: Ints) -> Pattern:
        """The sum of r f^d_w and f^u into each link, with the flows in these columns."""
        net = self.network
        turning = Pattern.of(rows[net.turn_to], outflow[net.turn_from], 1, net.turn_entry[:, None])
        fed = Pattern.of(rows[net.feed_link], inflow[net.feed_gate], 1, net.feed_entry[:, None])
        return Pattern.sum([turning, fed])

    def agents(self, owners: Owners, routes: Routes) -> Ints:
        """By row. A link's rows are with the agent at its stop line."""
        agents = np.empty(self.height, np.int64)
        for family, rows in self.families:
            agents[rows] = only(self.network.parts[family.over], owners.over(family.over))[:, None]
        agents[self.term_rows] = routes.holder
        return agents

    def routed(self, routes: Routes) -> Pattern:
        """`pattern` with no row but a linear cost's in more than one agent.

        The carried values follow the rows as they are sent, and the quantities as they arrive.
        """
        carried = np.arange(len(routes.sender))
        rows = np.append(self.term_rows, self.height + carried)
        symbols = np.append(self.term_quantities, self.network.quantities + carried)
        entry = np.where(routes.slot == ABSENT, 0, self.network.entries + routes.slot)
        is_linear = ~(self.is_constraint | self.is_square)[self._added.row]
        held = Pattern.of(rows[routes.target], symbols[routes.symbol], entry=entry)
        return Pattern.sum([self._stated, self._added.where(is_linear), held])

    @cached_property
    def term_effects(self) -> Pattern:
        return self.effects(self._added, of_links=True)

    def effects(self, rows: Pattern, *, of_links: bool) -> Pattern:
        """How rows change with each link's first outflow, then with each gate's first inflow."""
        at, links = self.network.at, len(self.network.links)
        flows = np.append(at["outflow"][:, 0], at["inflow"][:, 0])
        outflow, inflow = np.split(np.arange(len(flows))[:, None], [links])
        direct = Pattern.sum(
            [
                Pattern.of(flows, np.arange(len(flows))),
                self.arrivals(at["arrivals"][:, :1], outflow, inflow),
            ]
        )
        direct = direct.where((direct.column >= links) | of_links)
        stocks = Pattern.sum(
            Pattern.of(at[balance.stock], at[flow][:, :1], factor)
            for balance in MODEL
            for flow, factor in balance.flows.items()
        )
        return rows @ Pattern.sum([direct, stocks @ direct])

    @cached_property
    def is_decided_now(self) -> Flags:
        """The terms' rows that the first flows decide, if no later flow passes.

        Those with greens or with later counts or queues are not.
        """
        at = self.network.at
        others = np.concatenate([at["green"], *(at[b.stock][:, 1:] for b in MODEL)], axis=None)
        decided = self.is_term.copy()
        decided[self._added.row[np.isin(self._added.column, others)]] = False
        return decided

    def predict(self, program: Program, decisions: Decisions) -> Floats:
        """All quantities, by the model."""
        net, at, y = self.network, self.network.at, program.standstill.copy()
        y[at["outflow"]], y[at["inflow"]], y[at["green"]] = decisions
        y += self._arrivals.times(program.coefficients, y, net.quantities)
        for balance in MODEL:
            change = sum(factor * y[at[flow]] for flow, factor in balance.flows.items())
            y[at[balance.stock]] += np.cumsum(change, axis=1)
        return y

    def values(self, program: Program, quantities: Floats) -> Floats:
        return self.pattern.times(program.coefficients, quantities, self.height)
