"""The paper's strategy as published (Section IV): Algorithm 1 on (PC), then on (TSC).

The paper has no answer to an infeasible cycle, so a least-violation stage goes first. If it finds
no violation, the other stages are the paper's own.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from lexmpc.controller.interface import Status
from lexmpc.controller.problem.assembly import ABSENT
from lexmpc.controller.problem.formulation import Formulation, Matrices
from lexmpc.controller.problem.region import Region
from lexmpc.controller.problem.topology import Floats, Ints, Readings
from lexmpc.controller.solvers.base import (
    CLEAR_PRICE,
    NEGLIGIBLE,
    STAGES,
    Budget,
    Observer,
    Solution,
    Unsolved,
    stage_details,
)
from lexmpc.controller.solvers.messaging.channel import Boundary, Site, Traffic
from lexmpc.controller.solvers.paper.algorithm1 import DistSol, Split
from lexmpc.controller.solvers.paper.consensus import MinConsensus, neighbour_slots

MAX_ITERATIONS = 50_000
"""S^max, per stage. The paper gives no value."""
_CLOSE_ENOUGH = 0.01
"""Algorithm 1 returns whatever it has at S^max. With a larger residual that is no safe plan."""
_CLOCK_EVERY = 10


class Paper:
    def __init__(self, site: Site, theta: float | None, observer: Observer | None = None) -> None:
        self._site, self._theta, self._observer = site, theta, observer
        self._form = Formulation(site.network, site.owners, site.hosted.tolist())
        self._consensus = MinConsensus(site)
        self.runs: dict[str, DistSol] = {}
        """The last cycle's stages."""
        self.published_stop: dict[str, int] = {}
        """By stage: the first iteration at which this process's agents all met (36) alone."""

    def solve(self, now: Readings, budget: Budget) -> Solution:
        self._budget, self._traffic, self.runs = budget, Traffic(self._site), {}
        self._iterations, self._sent = dict.fromkeys(STAGES, 0), np.zeros(2, np.int64)
        self._capped, self.published_stop = False, {}
        try:
            status, x = self._stages(self._form.program(now))
        except Unsolved:
            status, x, self._capped = "fallback", np.zeros(len(self._form.columns)), False
        if self._capped:
            status = "fallback"
        outflow, inflow = self._flows(x)
        return Solution(
            status=status,
            outflow=outflow,
            inflow=inflow,
            feasible=self._capped,
            iterations=sum(self._iterations.values()),
            details=stage_details(self._iterations, status == "fallback")
            | self._traffic.report(self._sent),
        )

    def _flows(self, x: Floats) -> tuple[Floats, Floats]:
        padded = np.append(x, 0.0)
        return padded[self._form.outflow_down], padded[self._form.inflow]

    def _stages(self, program: Matrices) -> tuple[Status, Floats]:
        region = Region.of(program, relaxed=True)
        x = self._run("violation", self._split(program, region, region.violation), rho=1.0)
        relaxed, gates = self._traffic.total(
            (x * region.violation > NEGLIGIBLE).any(), program.perimeter.any()
        )
        region = (
            self._least_violating(program, region) if relaxed else Region.of(program, relaxed=False)
        )
        split = self._split(program, region, region.padded(program.perimeter))
        if gates and self._theta is None:
            split = self._hold(split, self._run("perimeter", split, rho=1.0))
        extra = 0, len(split.slope) - len(program.slope)
        slope = np.pad(program.slope + (self._theta or 0.0) * program.perimeter, extra)
        split = replace(split, slope=slope, curvature=np.pad(program.curvature, extra))
        return "relaxed" if relaxed else "optimal", self._run("signal", split, rho=0.1)

    def _least_violating(self, program: Matrices, region: Region) -> Region:
        """The first stage's optimal face. Virtual variables on the slacks would stall ADMM."""
        kinds = ~program.equal, np.isfinite(region.low), np.isfinite(region.high)
        priced = self.runs["violation"].prices < -CLEAR_PRICE
        flags = np.concatenate(kinds)
        flags[flags] = priced
        return region.face(*np.split(flags, np.cumsum([len(kinds[0]), len(kinds[1])])))[0]

    def _split(self, program: Matrices, region: Region, cost: Floats) -> Split:
        """(17) to (20), with a linear cost."""
        form, matrix, bound, equal = self._form, region.matrix, region.bound, program.equal
        below, above, held = (
            np.isfinite(region.low),
            np.isfinite(region.high),
            region.tight & ~equal,
        )
        unit = sparse.eye_array(len(cost), format="csr")
        rows = matrix[~equal], -unit[below], unit[above], -matrix[held]
        at_most = bound[~equal], -region.low[below], region.high[above], -bound[held]

        # A_ij picks the upstream agent's n and f^d of a shared link, and A_ji minus the copies.
        ends = [
            np.where(form.shared[:, None], np.hstack(columns), ABSENT)
            for columns in ((form.count, form.outflow), (form.count_down, form.outflow_down))
        ]
        tallies = np.where(form.below_root[:, None], form.tally, ABSENT), form.tally_above
        ends = [
            np.vstack([links, np.pad(tally, ((0, 0), (0, tally.shape[1])), constant_values=ABSENT)])
            for links, tally in zip(ends, tallies, strict=True)
        ]
        senders = np.append(form.owners.upstream, form.owners.tally)
        receivers = np.append(form.owners.downstream, form.owners.tally_parent)
        picked = [columns[columns != ABSENT] for columns in ends]
        up, down = (np.full(columns.shape, ABSENT) for columns in ends)
        up[ends[0] != ABSENT] = np.arange(len(picked[0]))
        down[ends[1] != ABSENT] = len(picked[0]) + np.arange(len(picked[1]))
        return Split(
            column_agent=np.append(form.columns.agent, form.rows.agent[region.soft]),
            curvature=np.zeros(len(cost)),
            slope=cost,
            equalities=matrix[equal],
            equal_to=bound[equal],
            inequalities=sparse.vstack(rows, "csr"),
            at_most=np.concatenate(at_most),
            couplings=sparse.vstack([unit[picked[0]], -unit[picked[1]]], "csr"),
            boundary=Boundary.between((up, down, senders, receivers)),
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
        left = (budget.iterations or len(STAGES) * MAX_ITERATIONS) - sum(self._iterations.values())
        passes = np.zeros(len(run.running), np.int64)
        done, late, going, clock = 0, 0.0, 1.0, time.perf_counter()
        # Time is kept back to set up the next stage.
        deadline = budget.deadline - (clock - start) * 1.5 * (name != "signal")
        while going and not late and done < min(left, MAX_ITERATIONS):
            for _ in range(min(_CLOCK_EVERY, left - done)):
                run.iterate()
                passes += run.running
                if self._observer and run.running.any():
                    self._observer(name, int(passes.max()), run.residual.sum(), *self._flows(run.x))
                done += 1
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
        self._iterations[name] = done = int(np.count_nonzero(reached))
        self._traffic.rounds += done * (1 + diameter)
        degree = self._site.degrees()
        self._sent += (
            passes @ degree * (1 + diameter),
            passes @ (run.values_sent + degree * diameter),
        )
        if late and name != "signal":
            raise Unsolved
        if going:
            self._capped = True
            far = self._traffic.total(not (run.residual <= _CLOSE_ENOUGH).all())[0]
            if far or done < MAX_ITERATIONS:
                raise Unsolved
        return run.x
