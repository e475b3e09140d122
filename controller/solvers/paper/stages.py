"""The paper's strategy as published (Section IV): Algorithm 1 on (PC), then on (TSC).

The paper has no answer to an infeasible cycle, so a least-violation stage goes first. If it finds
no violation, the other stages are the paper's own.
"""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import sparse

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import State, Status
from lexmpc.controller.problem.assembly import Axis
from lexmpc.controller.problem.formulation import Formulation
from lexmpc.controller.problem.program import CLEAR_PRICE, NEGLIGIBLE, Level, Program
from lexmpc.controller.problem.region import Region
from lexmpc.controller.problem.terms import PERIMETER, SIGNAL
from lexmpc.controller.problem.topology import ABSENT, Flags, Floats, Ints
from lexmpc.controller.solvers.base import Budget, Observer, Solution, Unsolved, stage_details
from lexmpc.controller.solvers.messaging.channel import Boundary, Site
from lexmpc.controller.solvers.messaging.clock import TimeUp
from lexmpc.controller.solvers.messaging.traffic import Traffic
from lexmpc.controller.solvers.paper.algorithm1 import DistSol, Split
from lexmpc.controller.solvers.paper.consensus import MinConsensus, neighbour_slots

MAX_ITERATIONS = 50_000
"""S^max, per stage. The paper gives no value."""
_CLOSE_ENOUGH = 0.01
"""Algorithm 1 returns whatever it has at S^max. With a larger residual that is no safe plan."""
_CLOCK_EVERY = 10


def check_terms_fit(state: State) -> None:
    """Equation (24) can keep one linear cost, which is (PC), and no other."""
    for term in state.terms:
        if term.kind in ("sum", "squares") and term.level != SIGNAL:
            if term.level == PERIMETER and term.kind == "sum":
                continue
            what = "squares in the perimeter level" if term.level == PERIMETER else "a new level"
            raise InputError(
                f"term {term.name!r}: the solver paper cannot take {what}; use admm or central"
            )


class Paper:
    def __init__(self, site: Site, observer: Observer | None = None) -> None:
        self._site, self._observer = site, observer
        self._form = Formulation(site.structure, site.owners, site.routes, site.hosted.tolist())
        self._consensus = MinConsensus(site)
        self.runs: dict[str, DistSol] = {}
        """The last cycle's stages."""
        self.published_stop: dict[str, int] = {}
        """By stage: the first iteration at which this process's agents all met (36) alone."""

    def solve(self, program: Program, budget: Budget) -> Solution:
        self._budget, self._traffic, self.runs = budget, Traffic(self._site, budget.lines), {}
        self._iterations: Counter[str] = Counter()
        self._sent, self._capped, self.published_stop = np.zeros(2, np.int64), False, {}
        prices: dict[str, Floats] = {}
        try:
            status, x = self._stages(program, prices)
        except (Unsolved, TimeUp):
            status, x, prices = "fallback", None, {}
        if self._capped:
            status = "fallback"
        return Solution(
            status=status,
            decisions=None if x is None else self._form.decisions(x),
            prices=prices,
            iterations=self._iterations.total(),
            details=stage_details(self._iterations, status == "fallback")
            | self._traffic.report(self._sent),
        )

    def _stages(self, program: Program, prices: dict[str, Floats]) -> tuple[Status, Floats | None]:
        status: Status = "optimal"
        region, (*ahead, last) = self._form.region(program).relaxed(), program.levels
        held: Split | None = None
        for level in ahead:
            split = self._split(program, level, region)
            x = self._run(level.name, split, rho=1.0)
            by_row, by_column = self._prices(level, region)
            if level.soft is None:
                held = self._hold(split, x)
            elif self._traffic.total((x * split.slope > NEGLIGIBLE).any())[0]:
                status = "relaxed"
            else:
                by_row, by_column = 0 * by_row, -split.slope
            prices[level.name] = self._form.prices(region, by_row, by_column)
            if level.soft is not None:  # Virtual variables on the slacks would stall ADMM.
                limits = by_row, -by_column, by_column
                region = region.face(*(price > CLEAR_PRICE for price in limits))[0]
        split = held or self._split(program, last, region)
        extra = 0, len(split.slope) - len(region.low)
        curvature, slope = (np.pad(cost, extra) for cost in self._form.cost(program, last, region))
        x = self._run(last.name, replace(split, slope=slope, curvature=curvature), rho=0.1)
        prices[last.name] = self._form.prices(region, *self._prices(last, region))
        return status, x

    def _prices(self, level: Level, region: Region) -> tuple[Floats, Floats]:
        """Of the region's rows and of its columns, positive at upper limits."""
        found, by_row, by_column = (
            self.runs[level.name].prices,
            0 * region.bound,
            np.zeros(len(region.low)),
        )
        sides = zip(
            (by_row, by_column, by_column, by_row),
            (-1, 1, -1, 1),
            _inequalities(region),
            strict=True,
        )
        for prices, sign, where in sides:
            own, found = np.split(found, [where.sum()])
            prices[where] += sign * own
        return by_row, by_column

    def _split(self, program: Program, level: Level, region: Region) -> Split:
        """(17) to (20), with the linear part of a level's cost."""
        form, matrix, bound, width = self._form, region.matrix, region.bound, len(region.low)
        stated, below, above, held = _inequalities(region)
        unit = sparse.eye_array(width, format="csr")
        rows = matrix[stated], -unit[below], unit[above], -matrix[held]
        at_most = bound[stated], -region.low[below], region.high[above], -bound[held]

        # A_ij picks the upstream agent's n and f^d of a shared link, and A_ji minus the copies.
        picks, kinds = Axis([0]), []
        columns, signs = [], []
        for *ends, sender, receiver in form.couplings:
            numbers = [picks.add(np.where(end == ABSENT, ABSENT, 0)) for end in ends]
            kinds.append((numbers[0], numbers[1], sender, receiver))
            columns += [end[end != ABSENT] for end in ends]
            signs += [1.0, -1.0]
        return Split(
            column_agent=np.append(form.columns.agent, region.row_agent[region.soft]),
            curvature=np.zeros(width),
            slope=form.cost(program, level, region)[1],
            equalities=matrix[~stated],
            equal_to=bound[~stated],
            inequalities=sparse.vstack(rows, "csr"),
            at_most=np.concatenate(at_most),
            couplings=sparse.vstack(
                [s * unit[c] for s, c in zip(signs, columns, strict=True)], "csr"
            ),
            boundary=Boundary.between(*kinds),
        )

    def _hold(self, split: Split, x: Floats) -> Split:
        """Keep the cost at the value that `x` gives it, by the virtual variables of (24)."""
        slot_agent, pairing = neighbour_slots(self._site)
        width, extra, hosted = len(x), len(slot_agent), self._site.hosted
        column_agent = np.append(split.column_agent, slot_agent)
        terms = np.append(split.slope, np.ones(extra))
        cost = sparse.csr_array(
            (terms, (np.searchsorted(hosted, column_agent), np.arange(width + extra))),
            (len(hosted), width + extra),
        )
        cost.eliminate_zeros()
        cost = cost[np.diff(cost.indptr) > 0]

        def widened(matrix: sparse.csr_array) -> sparse.csr_array:
            parts = matrix.data, matrix.indices, matrix.indptr
            return sparse.csr_array(parts, (matrix.shape[0], width + extra))

        def after_copies(rows: Ints) -> Ints:
            return np.where(rows == ABSENT, ABSENT, rows + split.couplings.shape[0])

        copies, virtual = split.boundary, Boundary.between(pairing)
        return Split(
            column_agent=column_agent,
            curvature=np.zeros(width + extra),
            slope=np.zeros(width + extra),
            equalities=sparse.vstack([widened(split.equalities), cost], "csr"),
            equal_to=np.append(split.equal_to, cost @ np.pad(x, (0, extra))),
            inequalities=widened(split.inequalities),
            at_most=split.at_most,
            couplings=sparse.vstack(
                [widened(split.couplings), sparse.eye_array(extra, width + extra, k=width)], "csr"
            ),
            boundary=Boundary(
                np.append(copies.row, after_copies(virtual.row)),
                np.append(copies.mate, after_copies(virtual.mate)),
                np.append(copies.neighbour, virtual.neighbour),
            ),
        )

    def _run(self, name: str, split: Split, rho: float) -> Floats:
        """Iterate until the min-consensus says that every agent meets (36), with tol = 1e-5/rho.

        (36) alone also holds while y is still far off and moving steadily, so y must rest too.
        """
        start = time.perf_counter()
        run = self.runs[name] = DistSol(self._site, split, rho)
        budget, diameter = self._budget, self._site.graph.diameter
        left = budget.iterations - self._iterations.total() if budget.iterations else MAX_ITERATIONS
        passes = np.zeros(len(run.running), np.int64)
        done, late, going, clock = 0, 0.0, 1.0, time.perf_counter()
        # Time is kept back to set up the next stage.
        deadline = budget.deadline - (clock - start) * 1.5 * (name != SIGNAL)
        while going and not late and done < min(left, MAX_ITERATIONS):
            for _ in range(min(_CLOCK_EVERY, left - done)):
                self._traffic.wait(1 + diameter)
                run.iterate()
                passes += run.running
                if self._observer and run.running.any():
                    decisions = self._form.decisions(run.x)
                    self._observer(name, int(passes.max()), run.residual.sum(), decisions)
                self._iterations[name] = done = done + 1
                flags = run.residual <= 1e-5 / rho
                if flags.all():
                    self.published_stop.setdefault(name, done)
                flags &= run.change <= 1e-5 / rho
                self._consensus.spread(flags)
                run.running &= ~flags
            if budget.deadline == np.inf and self._site.graph.connected:
                going = float(run.running.any())
                continue
            # Not part of Algorithm 1: all agents look at the clock, and wait for other islands.
            before, clock = clock, time.perf_counter()
            late, going = self._traffic.total(
                clock + (clock - before) > deadline, run.running.any()
            )
        reached = self._site.channel.total((passes.max() > np.arange(done)).astype(float))
        self._iterations[name] = needed = int(np.count_nonzero(reached))
        self._traffic.rounds -= (done - needed) * (1 + diameter)
        degree = self._site.degrees()
        self._sent += (
            passes @ degree * (1 + diameter),
            passes @ (run.values_sent + degree * diameter),
        )
        if late and name != SIGNAL:
            raise Unsolved
        if going:
            self._capped = True
            far = self._traffic.total(not (run.residual <= _CLOSE_ENOUGH).all())[0]
            if far or needed < MAX_ITERATIONS:
                raise Unsolved
        return run.x


def _inequalities(region: Region) -> tuple[Flags, Flags, Flags, Flags]:
    """The rows of V: the region's own, the columns' lower and upper bounds, and reversed rows."""
    stated = region.source != ABSENT
    return stated, np.isfinite(region.low), np.isfinite(region.high), region.tight & stated
