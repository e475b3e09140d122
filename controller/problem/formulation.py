"""The problem in the paper's own variables, agent by agent (Section IV-A).

With one agent this is the central problem.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import sparse

from lexmpc.controller.problem.assembly import Axis, Pattern, Refillable, only, picked
from lexmpc.controller.problem.program import Decisions, Level, Program
from lexmpc.controller.problem.region import Region
from lexmpc.controller.problem.routes import Owners, Routes
from lexmpc.controller.problem.statement import MODEL
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import ABSENT, QUANTITIES, Floats, Ints


class Formulation:
    """The variables and constraints of the `hosted` agents.

    A link between two agents has its count and its outflow at both. The costs and the rows that
    need its arrivals use those upstream, and all other rows the copies downstream.
    """

    def __init__(
        self, structure: Structure, owners: Owners, routes: Routes, hosted: Collection[int]
    ) -> None:
        self._structure, network = structure, structure.network
        self.columns, rows = Axis(hosted), Axis(hosted)
        at, add, steps = network.at, self.columns.add, network.horizon
        up, down = np.full((2, network.quantities + len(routes.sender)), ABSENT)
        for quantity in ("vehicles", "outflow", "queue", "inflow", "green"):
            agents = owners.over(QUANTITIES[quantity], upstream=True)
            up[at[quantity]] = down[at[quantity]] = add(agents, steps)
        shared = owners.upstream != owners.downstream
        copied = np.hstack([at["vehicles"], at["outflow"]])[shared]
        down[copied] = add(owners.downstream[shared], 2 * steps)
        sent = add(routes.sender)
        down[network.quantities :] = add(routes.receiver)
        self.couplings = (
            (up[copied], down[copied], owners.upstream[shared], owners.downstream[shared]),
            (sent[:, None], down[network.quantities :, None], routes.sender, routes.receiver),
        )
        """The columns that must be equal, at one end and at the other, and both ends' agents."""
        self._decisions = [down[at[quantity]] for quantity in Decisions._fields]

        numbers = np.arange(len(up))
        arrivals = structure.arrivals(at["arrivals"], down[at["outflow"]], down[at["inflow"]])
        upstream, downstream = (
            Pattern.sum([Pattern.of(numbers, up), arrivals]),
            Pattern.of(numbers, down),
        )
        self._model = self._balances(rows, owners)

        # A row that is one quantity is that column. A term's square or a carried sum gets its own.
        agents, stated = structure.agents(owners, routes), structure.routed(routes)
        self._column = add(only(structure.is_square & structure.is_term, agents))
        defined = np.append(self._column, sent)
        definition = rows.add(np.where(defined == ABSENT, ABSENT, np.append(agents, routes.sender)))
        self._equations = len(rows)
        is_upstream = np.zeros(len(defined), bool)
        for family, own in structure.families:
            if len(family.sum) == 1 and (quantity := next(iter(family.sum))) in QUANTITIES:
                is_cost = not structure.is_constraint[own].any()
                self._column[own] = (up if is_cost else down)[at[quantity]]
            elif "arrivals" in family.sum:
                is_upstream[own] = True
                agents[own] = np.where(agents[own] == ABSENT, ABSENT, owners.upstream[:, None])
        self._row = rows.add(only(structure.is_constraint & (self._column == ABSENT), agents))
        place = np.maximum(np.append(self._row, np.full(len(sent), ABSENT)), definition)
        parts = [
            self._model @ upstream,
            stated.where(is_upstream[stated.row]).renumbered(place) @ upstream,
            stated.where(~is_upstream[stated.row]).renumbered(place) @ downstream,
            Pattern.of(definition, defined, -1),
        ]
        self._matrix = Refillable(Pattern.sum(parts), len(rows), len(self.columns))
        self._rows, self._is_known = rows, np.zeros(network.quantities, bool)
        for balance in MODEL:
            self._is_known[at[f"{balance.stock} before"][:, 0]] = True
        is_linear = ~(structure.is_constraint | structure.is_square)
        linear = structure.pattern.where(is_linear[structure.pattern.row]) @ upstream
        squares = np.flatnonzero(structure.is_square)
        self._squares = Pattern.of(squares, self._column[squares])
        self._costs = Pattern.sum([linear, self._squares])

    def _balances(self, rows: Axis, owners: Owners) -> Pattern:
        """stock(k+1) - stock(k) - the flows, which equals what is given."""
        return Pattern.sum(
            self._structure.pattern_of(
                rows.add(owners.over(balance.over, upstream=True), self._structure.network.horizon),
                {balance.stock: 1, f"{balance.stock} before": -1}
                | {flow: -factor for flow, factor in balance.flows.items()},
            )
            for balance in MODEL
        )

    def region(self, program: Program) -> Region:
        """What the constraints allow if none of them gives."""
        structure, coefficients, equations = self._structure, program.coefficients, self._equations
        known = np.where(self._is_known, program.standstill, 0.0)
        floor, low, high, ceiling = program.limits
        constant, is_row = structure.values(program, known), self._row != ABSENT
        upper = np.flatnonzero(is_row & (high < np.inf))
        lower = np.flatnonzero(is_row & (low > -np.inf) & (floor < ceiling))
        source, sign = np.append(upper, lower), np.repeat([1.0, -1.0], [len(upper), len(lower)])
        wanted, utmost = np.append(high[upper], low[lower]), np.append(ceiling[upper], floor[lower])
        chosen = np.append(np.arange(equations), self._row[source])
        matrix: sparse.csr_array = self._matrix.filled(coefficients)[chosen]
        sign = np.append(np.ones(equations), sign)
        matrix.data *= np.repeat(sign, np.diff(matrix.indptr))
        given = self._model.times(coefficients, program.standstill - known, equations)
        bounded = np.where(structure.is_constraint, self._column, ABSENT)
        return Region(
            matrix=matrix,
            bound=sign * np.append(given, wanted - constant[source]),
            tight=np.append(np.ones(equations, bool), floor[source] == ceiling[source]),
            low=self.columns.vector(-np.inf, (bounded, low)),
            high=self.columns.vector(np.inf, (bounded, high)),
            source=np.append(np.full(equations, ABSENT), source),
            sign=sign,
            give=np.append(np.zeros(equations), np.abs(utmost - wanted)),
            row_agent=self._rows.agent[chosen],
        )

    def cost(self, program: Program, level: Level, region: Region) -> tuple[Floats, Floats]:
        """H's diagonal and h, by column: the level's cost is `H @ x**2 / 2 + h @ x`."""
        width = len(region.low)
        slope = self._costs.transposed_times(program.coefficients, level.slope, width)
        if level.soft is not None:
            slope[len(self.columns) :] = level.soft[region.source[region.soft]]
        if level.curvature is None:
            return np.zeros(width), slope
        return self._squares.transposed_times(program.coefficients, level.curvature, width), slope

    def prices(self, region: Region, by_row: Floats, by_column: Floats) -> Floats:
        """By row of the structure, from a region's prices, which are positive at upper limits."""
        structure = self._structure
        prices = np.where(
            structure.is_constraint | structure.is_term, picked(by_column, self._column), 0
        )
        stated: Ints = np.flatnonzero(region.source != ABSENT)
        np.add.at(prices, region.source[stated], (region.sign * by_row)[stated])
        return prices

    def decisions(self, x: Floats) -> Decisions:
        """Those that another process takes are 0."""
        return Decisions(*(picked(x, columns) for columns in self._decisions))
