"""The reference: the whole network's problem in one place, by HiGHS and Clarabel."""

from __future__ import annotations

import time
from typing import Any, Protocol

import clarabel
import highspy
import numpy as np
from scipy import sparse

from lexmpc.controller.interface import State, Status
from lexmpc.controller.problem.assembly import Owners
from lexmpc.controller.problem.formulation import Formulation, Matrices
from lexmpc.controller.problem.partition import partition
from lexmpc.controller.problem.region import Region
from lexmpc.controller.problem.topology import Floats, Readings, Topology
from lexmpc.controller.solvers.base import (
    CLEAR_PRICE,
    EXCHANGE_RATE,
    NEGLIGIBLE,
    Budget,
    Solution,
    Unsolved,
)

_ROUNDING = 1e-11


class QuadraticSolver(Protocol):
    def minimise(self, curvature: Floats, slope: Floats, region: Region, seconds: float) -> Floats:
        """The x in `region` with the least `curvature @ x**2 / 2 + slope @ x`, or `Unsolved`."""
        ...


class Central:
    """Simplex for the linear stages, from the last basis; then the QP on their optimal face."""

    def __init__(
        self,
        state: State,
        network: Topology,
        theta: float | None,
        quadratic: QuadraticSolver | None = None,
    ) -> None:
        everything = partition(state, {"all": list(state.junctions)} if state.junctions else None)
        self._form = Formulation(network, Owners.of(network, everything), [0])
        self._theta, self._quadratic = theta, quadratic or Clarabel()
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        # Steepest edge would spend longer on its first weights than on a warm start's few pivots.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._bases: dict[tuple[str, int], Any] = {}

    def solve(self, now: Readings, budget: Budget) -> Solution:
        try:
            status, x = self._stages(self._form.program(now), budget)
        except Unsolved:
            status, x = "fallback", np.zeros(len(self._form.columns))
        return Solution(
            status=status,
            outflow=x[self._form.outflow],
            inflow=x[self._form.inflow],
            details={"cut_short": int(status == "fallback")},
        )

    def _stages(self, program: Matrices, budget: Budget) -> tuple[Status, Floats]:
        status: Status = "optimal"
        region, carried = Region.of(program, relaxed=False), np.zeros(len(program.slope))
        try:
            best, both, _ = self._minimisers("perimeter", program.perimeter, region, budget)
        except Unsolved:
            region = Region.of(program, relaxed=True)
            region, carried, x = self._minimisers("violation", region.violation, region, budget)
            if x[len(program.perimeter) :].max(initial=0.0) > NEGLIGIBLE:
                status = "relaxed"
            cost = region.padded(program.perimeter) + carried
            best, both, _ = self._minimisers("relaxed", cost, region, budget)
        slope = program.slope + (self._theta or 0.0) * program.perimeter
        if self._theta is None and program.perimeter.any():
            region, carried = best, both
        seconds = budget.deadline - time.perf_counter()
        curvature, slope = region.padded(program.curvature), region.padded(slope) + carried
        return status, self._quadratic.minimise(curvature, slope, region, max(seconds, 1e-9))

    def _minimisers(
        self, stage: str, cost: Floats, region: Region, budget: Budget
    ) -> tuple[Region, Floats, Floats]:
        """Their face, what the cost adds to the next stage's on that face, and one of them."""
        highs, matrix = self._highs, region.matrix
        height, width = matrix.shape
        highs.passModel(
            *(width, height, matrix.nnz, highspy.MatrixFormat.kRowwise, 1, 0.0, cost),
            *(region.low, region.high, np.where(region.tight, region.bound, -np.inf), region.bound),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(width, np.int32)),
        )
        if (stage, width) in self._bases:
            highs.setBasis(self._bases[stage, width])
        seconds = max(budget.deadline - time.perf_counter(), 0.0)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise Unsolved
        self._bases[stage, width] = highs.getBasis()
        solution = highs.getSolution()
        price, row_price = np.array(solution.col_dual), np.array(solution.row_dual)
        rows, at_low, at_high = row_price < -CLEAR_PRICE, price > CLEAR_PRICE, price < -CLEAR_PRICE
        # The cost is the sum of the limits times their prices, and constant in those that are held.
        row_price[rows | region.tight | (np.abs(row_price) < _ROUNDING)] = 0.0
        price[at_low | at_high | (np.abs(price) < _ROUNDING)] = 0.0
        face, kept = region.face(rows, at_low, at_high)
        carried = EXCHANGE_RATE * (price + matrix.T @ row_price)
        return face, carried[kept], np.array(solution.col_value)


class Clarabel:
    """Keeps its ordering and symbolic factorisation for as long as the face keeps its shape."""

    def __init__(self) -> None:
        self._shape = b""
        self._solver: Any = None

    def minimise(self, curvature: Floats, slope: Floats, region: Region, seconds: float) -> Floats:
        free, tight = region.low < region.high, region.tight
        x = np.where(free, 0.0, region.low)
        matrix, bound = region.matrix[:, free], region.bound - region.matrix @ x
        low, high = region.low[free], region.high[free]
        below, above = np.isfinite(low), np.isfinite(high)
        unit = sparse.eye_array(len(low), format="csr")
        rows = sparse.vstack([matrix[tight], matrix[~tight], -unit[below], unit[above]]).tocsc()
        bounds = np.concatenate([bound[tight], bound[~tight], -low[below], high[above]])
        hessian = sparse.diags_array(curvature[free], format="csc")

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.time_limit = False, 1, seconds
        settings.presolve_enable = False
        settings.iterative_refinement_enable = False
        settings.tol_gap_rel = 1e-8 / max(1.0, np.abs(slope).max())
        shape = b"".join(a.tobytes() for a in (tight, rows.indptr, rows.indices, hessian.indptr))
        if shape == self._shape:
            self._solver.update(P=hessian, q=slope[free], A=rows, b=bounds, settings=settings)
        else:
            cones = (
                clarabel.ZeroConeT(tight.sum()),
                clarabel.NonnegativeConeT(len(bounds) - tight.sum()),
            )
            self._solver = clarabel.DefaultSolver(
                hessian, slope[free], rows, bounds, cones, settings
            )
            self._shape = shape
        result = self._solver.solve()
        if str(result.status) not in ("Solved", "MaxTime"):
            settings.iterative_refinement_enable = True
            self._solver.update(settings=settings)
            result = self._solver.solve()
        if str(result.status) not in ("Solved", "AlmostSolved"):
            raise Unsolved
        x[free] = result.x
        return x
