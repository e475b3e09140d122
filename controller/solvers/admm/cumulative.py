"""The problem in the form that the tuned ADMM and Newton's method iterate on.

The variables are cumulative flows, so counts and queues are short sums and no equation is left.
A link and all its constraints belong to the agent at its stop line. That agent keeps a copy of
the link's arrivals, which is all that it shares with the agent upstream.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lexmpc.controller.problem.assembly import Axis, Pattern, Refillable, earlier, only, picked
from lexmpc.controller.problem.program import (
    CLEAR_PRICE,
    NEGLIGIBLE,
    Decisions,
    Level,
    Limits,
    Program,
)
from lexmpc.controller.problem.statement import MODEL, WAITING
from lexmpc.controller.problem.terms import PERIMETER
from lexmpc.controller.problem.topology import ABSENT, Flags, Floats, Ints
from lexmpc.controller.solvers.admm.cholesky import fill_reducing_order
from lexmpc.controller.solvers.messaging.channel import Boundary, Site

_NO_LIMITS = np.array([[-np.inf], [-np.inf], [np.inf], [np.inf]])
_FIRST_WEIGHT, _NEXT_WEIGHT = 0.05, 0.2
"""In a blend: of the first cost against a violation, and of each cost against the one before."""


@dataclass(frozen=True, kw_only=True)
class Stage:
    """A level, as `slope @ x + curvature @ (Ax)**2 / 2` plus the violation of its soft rows."""

    level: Level
    slope: Floats
    curvature: Floats | None
    ideal: tuple[Floats, Floats] | None
    """The rows' range in which the cost is 0, if there is such a range."""
    squared: Flags
    """The iterated rows that it squares. All its minimisers have the same values there."""

    @property
    def name(self) -> str:
        return self.level.name

    def limits(self, least: Floats, most: Floats) -> Limits:
        """Within the range that the stages before have left."""
        if self.ideal is None or self.level.soft is None:
            return Limits.hard(least, most)
        return Limits(least, *self.at_best(least, most), most)

    def at_best(self, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """The part of a range that is nearest to the ideal."""
        assert self.ideal is not None
        low, high = (np.minimum(np.maximum(side, least), most) for side in self.ideal)
        return np.minimum(low, high), np.maximum(low, high)

    def falls_short(self, z: Floats) -> bool:
        if self.ideal is None:
            return True
        low, high = self.ideal
        return bool((np.maximum(z - high, 0) + np.maximum(low - z, 0) > NEGLIGIBLE).any())

    def is_out_of_reach(self, least: Floats, most: Floats) -> bool:
        """Whether a single row shows that the cost cannot be 0."""
        assert self.ideal is not None
        low, high = self.ideal
        return bool((np.maximum(low, least) > np.minimum(high, most) + NEGLIGIBLE).any())


@dataclass(frozen=True, kw_only=True)
class Stages:
    """One cycle's values. Each iterated row of `matrix @ x` stays between `floor` and `ceiling`."""

    matrix: sparse.csr_array
    floor: Floats
    ceiling: Floats
    stages: list[Stage]
    guide: Stage | None
    theta: float

    def weights(self) -> dict[str, float]:
        """By stage, for `blend`."""
        costs = [stage.name for stage in self.stages if stage.level.soft is None]
        weights = dict.fromkeys((stage.name for stage in self.stages), 1.0)
        weights |= {name: _FIRST_WEIGHT * _NEXT_WEIGHT**i for i, name in enumerate(costs)}
        weights[costs[-1]] /= self.stages[-1].level.largest
        return weights

    def blend(self) -> Stage:
        """All stages in one weighted cost. Its optimum is near theirs, and quicker to approach."""
        weights, last = self.weights(), self.stages[-1]
        ideals = [
            stage.ideal for stage in self.stages if stage.ideal and stage.level.soft is not None
        ]
        curvatures = [weights[s.name] * s.curvature for s in self.stages if s.curvature is not None]
        return replace(
            last,
            level=replace(last.level, soft=self.stages[0].level.soft),
            slope=np.sum([weights[stage.name] * stage.slope for stage in self.stages], axis=0),
            curvature=np.sum(curvatures, axis=0),
            ideal=(
                np.max([low for low, _ in ideals], axis=0),
                np.min([high for _, high in ideals], axis=0),
            ),
        )

    def dilutes(self, price: Floats, least: float, most: float) -> bool:
        """Whether a clear multiplier, times a ratio in its row, falls into this range."""
        clear = np.where(np.abs(price) > CLEAR_PRICE, price, 0.0)
        by_term = np.repeat(clear, np.diff(self.matrix.indptr[: len(price) + 1]))
        size = np.abs(by_term * self.matrix.data[: len(by_term)])
        return bool(((size > least) & (size < most)).any())


class Cumulative:
    """The variables and rows of a site's agents.

    Rows come agent by agent, its constraints and then its shared rows. After all these come
    the rows of the quadratic costs, again agent by agent.
    """

    def __init__(self, site: Site) -> None:
        structure, owners, routes = site.structure, site.owners, site.routes
        steps, hosted = structure.network.horizon, site.hosted.tolist()
        columns, rows = self.columns, self.rows = Axis(hosted), Axis(hosted)
        shared = owners.upstream != owners.downstream
        upstream, downstream = only(shared, owners.upstream), only(shared, owners.downstream)
        self._left, self._entered = (
            columns.add(owners.downstream, steps),
            columns.add(downstream, steps),
        )
        self._admitted, self._carried = (
            columns.add(owners.gate, steps),
            columns.add(routes.receiver),
        )
        self._green = columns.add(owners.phase, steps)

        agents = structure.agents(owners, routes)
        is_held = structure.is_square & structure.is_term
        self._row = rows.add(only(structure.is_constraint | is_held, agents))
        constraints = len(rows)
        sent, received = rows.add(upstream, steps), rows.add(downstream, steps)
        passed, taken = rows.add(routes.sender), rows.add(routes.receiver)
        self.iterated = len(rows)
        self._cost_row = rows.add(only(structure.is_square, agents))

        stated = structure.routed(routes) @ self._quantities(site, shared)
        pattern = Pattern.sum(
            [
                stated.renumbered(np.append(self._row, passed)),
                stated.renumbered(np.append(self._cost_row, np.full(len(passed), ABSENT))),
                structure.arrivals(sent, self._left, self._admitted),
                Pattern.of(received, self._entered),
                Pattern.of(taken, self._carried),
            ]
        )
        number, shape = np.arange(len(rows)), (len(rows), len(columns))
        order = np.lexsort((number >= constraints, rows.agent, number >= self.iterated))
        column = columns.reorder(
            fill_reducing_order(Refillable(pattern, *shape).filled(), columns.agent)
        )
        self.matrix = Refillable(pattern.renumbered(rows.reorder(order), column), *shape)
        is_cost = np.append(~structure.is_constraint, np.zeros(len(passed), bool))
        self._costs = stated.where(is_cost[stated.row]).renumbered(columns=column)
        self.is_shared = ((order >= constraints) & (order < self.iterated))[: self.iterated]
        self.is_received = rows.vector(0, (received, 1), (taken, 1)) > 0
        self.boundary = Boundary.between(
            (sent, received, owners.upstream, owners.downstream),
            (passed[:, None], taken[:, None], routes.sender, routes.receiver),
        )
        source = rows.vector(ABSENT, (self._row, np.arange(structure.height)))
        self._source: Ints = source[: self.iterated].astype(np.int64)
        self._is_queue = np.isin(self._source, structure.rows_of(WAITING))

    def _quantities(self, site: Site, shared: Flags) -> Pattern:
        """By how much each quantity differs from its value at a standstill, in these variables."""
        structure, at = site.structure, site.structure.network.at

        def total(flow: str, rows: Ints, factor: float) -> Pattern:
            if flow != "arrivals":
                return Pattern.of(rows, self._left if flow == "outflow" else self._admitted, factor)
            own = structure.arrivals(
                np.where(shared[:, None], ABSENT, rows), self._left, self._admitted
            )
            both = Pattern.sum([own, Pattern.of(rows, self._entered)])
            return both._replace(factor=factor * both.factor)

        carried = structure.network.quantities + np.arange(len(self._carried))
        parts = [Pattern.of(at["green"], self._green), Pattern.of(carried, self._carried)]
        for balance in MODEL:
            for flow, factor in balance.flows.items():
                next_step = earlier(at[flow][:, ::-1])[:, ::-1]
                parts += [total(flow, at[flow], 1), total(flow, next_step, -1)]
                parts.append(total(flow, at[balance.stock], factor))
        return Pattern.sum(parts)

    def stages(self, program: Program) -> Stages:
        idle, source = program.idle, self._source
        limits = np.array([values.take(source) for values in program.limits]) - idle.take(source)
        floor, low, high, ceiling = np.where(self.is_shared, _NO_LIMITS, limits)

        def stage(level: Level) -> Stage:
            ideal, curvature, slope = None, None, level.slope
            squared = np.zeros(self.iterated, bool)
            if level.soft is not None:
                soft = level.soft.take(source)
                ideal = np.where(soft, low, -np.inf), np.where(soft, high, np.inf)
            elif level.name == PERIMETER and not level.has_terms:
                ideal = np.full(self.iterated, -np.inf), np.where(self._is_queue, floor, np.inf)
            if level.curvature is not None:
                curvature = self.rows.vector(0, (self._cost_row, level.curvature))
                slope, squared = slope + level.curvature * idle, picked(level.curvature, source) > 0
            slope = (
                self._costs.transposed_times(program.coefficients, slope, len(self.columns))
                if level.soft is None
                else np.zeros(len(self.columns))
            )
            return Stage(
                level=level, slope=slope, curvature=curvature, ideal=ideal, squared=squared
            )

        return Stages(
            matrix=self.matrix.filled(program.coefficients),
            floor=floor,
            ceiling=ceiling,
            stages=[stage(level) for level in program.levels],
            guide=stage(program.guide) if program.guide else None,
            theta=program.theta,
        )

    def prices(self, by_row: Floats) -> Floats:
        """By row of the structure."""
        return picked(by_row, self._row)

    def decisions(self, x: Floats) -> Decisions:
        """Those that another process takes are 0."""
        decisions = Decisions(*(picked(x, c) for c in (self._left, self._admitted, self._green)))
        for totals in (decisions.outflow, decisions.inflow):
            totals[:, 1:] -= totals[:, :-1].copy()
        return decisions
