"""The reference: the whole network's problem in one place, by HiGHS and Clarabel."""

from __future__ import annotations

import time
from typing import Any, Protocol

import clarabel
import highspy
import numpy as np
from scipy import sparse

from lexmpc.controller.model import State, Status
from lexmpc.controller.partition import partition
from lexmpc.controller.solvers.assembly import Owners
from lexmpc.controller.solvers.base import Budget, Solution
from lexmpc.controller.solvers.formulation import Formulation, Program
from lexmpc.controller.solvers.network import Floats, Network, Readings

_PRICED = 1e-7
"""A multiplier above this is not rounding."""


class Polyhedron:
    """`row_low <= matrix @ x <= row_high`, `low <= x <= high`: a program with slack columns."""

    def __init__(self, program: Program) -> None:
        soft = np.flatnonzero(program.give)
        slack = sparse.csr_array(
            (-np.ones(len(soft)), (soft, np.arange(len(soft)))), (len(program.bound), len(soft))
        )
        self.matrix = sparse.hstack([program.matrix, slack], format="csr")
        self.row_low, self.row_high = np.where(program.equal, program.bound, -np.inf), program.bound
        self.give = program.give[soft]
        self.low, self.high = self.padded(program.lowest), self.padded(program.highest)

    def padded(self, values: Floats) -> Floats:
        return np.concatenate([values, np.zeros(len(self.give))])


class QuadraticSolver(Protocol):
    def __call__(
        self, curvature: Floats, slope: Floats, region: Polyhedron, seconds: float
    ) -> Floats | None: ...


class Central:
    """Simplex for the linear stages, from last cycle's basis; then the QP on their optimal face."""

    def __init__(
        self,
        state: State,
        network: Network,
        theta: float | None,
        quadratic: QuadraticSolver | None = None,
    ) -> None:
        everything = partition(state, {"all": list(state.junctions)} if state.junctions else None)
        self._formulation = Formulation(network, Owners.of(network, everything), [0])
        self._theta, self._quadratic = theta, quadratic or _clarabel
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._bases: dict[str, Any] = {}

    def solve(self, now: Readings, budget: Budget) -> Solution:
        form = self._formulation
        program = form.program(now)
        status, x = self._stages(program, budget)
        if x is None:
            status, x = "fallback", np.zeros(len(form.columns))
        return Solution(
            status=status,
            outflow=x[form.outflow],
            inflow=x[form.inflow],
            details={"cut_short": float(time.perf_counter() > budget.deadline)},
        )

    def _stages(self, program: Program, budget: Budget) -> tuple[Status, Floats | None]:
        region = Polyhedron(program)
        perimeter, slope = region.padded(program.perimeter), region.padded(program.slope)
        slack = np.arange(len(perimeter)) >= len(program.perimeter)
        region.high[slack] = region.give
        violation = self._restrict("violation", slack.astype(float), region, budget)
        if violation is None:
            return "fallback", None
        if violation < 1e-6:
            region.high[slack] = 0.0
        if self._theta is not None:
            slope += self._theta * perimeter
        elif perimeter.any() and self._restrict("perimeter", perimeter, region, budget) is None:
            return "fallback", None
        seconds = budget.deadline - time.perf_counter()
        x = self._quadratic(region.padded(program.curvature), slope, region, seconds)
        return "optimal" if violation < 1e-6 else "relaxed", x

    def _restrict(
        self, stage: str, cost: Floats, region: Polyhedron, budget: Budget
    ) -> float | None:
        """Minimise `cost`, and shrink `region` to the minimisers: what has a price stays tight."""
        highs, matrix = self._highs, region.matrix
        height, width = matrix.shape
        highs.passModel(
            *(width, height, matrix.nnz, highspy.MatrixFormat.kRowwise, 1, 0.0, cost),
            *(region.low, region.high, region.row_low, region.row_high),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(width, np.int32)),
        )
        if (stage, width) in self._bases:
            highs.setBasis(self._bases[stage, width])
        seconds = max(budget.deadline - time.perf_counter(), 0.0)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        self._bases[stage, width] = highs.getBasis()
        solution = highs.getSolution()
        price, row_price = np.array(solution.col_dual), np.array(solution.row_dual)
        region.row_low = np.where(row_price < -_PRICED, region.row_high, region.row_low)
        region.high = np.where(price > _PRICED, region.low, region.high)
        region.low = np.where(price < -_PRICED, region.high, region.low)
        return float(highs.getObjectiveValue())


def _clarabel(
    curvature: Floats, slope: Floats, region: Polyhedron, seconds: float
) -> Floats | None:
    free = region.low < region.high
    x = np.where(free, 0.0, region.low)
    shift = region.matrix @ x
    equal = region.row_low == region.row_high
    matrix, bound = region.matrix[:, free], region.row_high - shift
    low, high = region.low[free], region.high[free]
    unit = sparse.eye_array(len(low), format="csr")
    below, above = np.isfinite(low), np.isfinite(high)
    rows = sparse.vstack([matrix[equal], matrix[~equal], -unit[below], unit[above]], format="csc")
    bounds = np.concatenate([bound[equal], bound[~equal], -low[below], high[above]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(bounds) - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, max(seconds, 1e-9)
    hessian = sparse.diags_array(curvature[free], format="csc")
    result = clarabel.DefaultSolver(hessian, slope[free], rows, bounds, cones, settings).solve()
    if str(result.status) not in ("Solved", "AlmostSolved"):
        return None
    x[free] = result.x
    return x
