"""The reference: the whole network's problem in one place, by HiGHS and Clarabel."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import clarabel
import highspy
import numpy as np
from scipy import sparse

from lexmpc.controller.interface import State, Status
from lexmpc.controller.problem.formulation import Formulation
from lexmpc.controller.problem.partition import partition
from lexmpc.controller.problem.program import (
    CLEAR_PRICE,
    EXCHANGE_RATE,
    NEGLIGIBLE,
    Level,
    Program,
)
from lexmpc.controller.problem.region import Region
from lexmpc.controller.problem.routes import Owners, Routes
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.base import Budget, Solution, Unsolved

_ROUNDING = 1e-11
_PLAY = 1e-5
"""How far simplex may move a value that a level has squared, to make it exactly feasible."""


class QuadraticSolver(Protocol):
    def minimise(
        self, curvature: Floats, slope: Floats, region: Region, seconds: float
    ) -> tuple[Floats, Floats]:
        """The x in `region` with the least `curvature @ x**2 / 2 + slope @ x`, or `Unsolved`.

        With it come the rows' prices, which are positive at their bounds.
        """
        ...


class Central:
    """Simplex for the linear levels, from the last basis, and a QP solver for the others."""

    def __init__(
        self,
        state: State,
        structure: Structure,
        quadratic: Callable[[], QuadraticSolver] | None = None,
    ) -> None:
        parts = partition(state, {"all": list(state.junctions)} if state.junctions else None)
        owners, routes = Owners.of(structure.network, parts), Routes(structure.table, parts)
        self._form = Formulation(structure, owners, routes, [0])
        self._quadratic: dict[str, QuadraticSolver] = defaultdict(quadratic or Clarabel)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        # Steepest edge would spend longer on its first weights than on a warm start's few pivots.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._bases: dict[tuple[str, bool, int, int], Any] = {}

    def solve(self, program: Program, budget: Budget) -> Solution:
        self._program, self._budget, region = program, budget, self._form.region(program)
        costs = [level for level in program.levels if level.soft is None]
        try:
            try:
                return self._solve(costs, region, is_relaxed=False)
            except Unsolved:
                return self._solve(program.levels, region.relaxed(), is_relaxed=True)
        except Unsolved:
            return Solution(status="fallback", decisions=None, details={"cut_short": 1})

    def _solve(self, levels: Sequence[Level], region: Region, is_relaxed: bool) -> Solution:
        status: Status = "optimal"
        prices, carried = {}, np.zeros(len(region.low))
        if levels[0].curvature is not None:  # Simplex is surer to tell whether there is a solution.
            self._simplex(("", False), carried, region)
        for level in levels:
            curvature, own = self._form.cost(self._program, level, region)
            slope = own + carried
            if level.curvature is not None:
                seconds = max(self._budget.deadline - time.perf_counter(), 1e-9)
                x, by_row = self._quadratic[level.name].minimise(curvature, slope, region, seconds)
                by_column = -(curvature * x + slope + region.matrix.T @ by_row)
                prices[level.name] = self._form.prices(region, by_row, by_column)
                if level is levels[-1]:
                    break
                # All minimisers have the same squares. What is left of the cost is linear.
                region, slope = region.near(x, curvature > 0, _PLAY), slope * (curvature == 0)
            x, by_row, by_column = self._simplex((level.name, is_relaxed), slope, region)
            prices.setdefault(level.name, self._form.prices(region, by_row, by_column))
            if level.soft is not None and (own * x > NEGLIGIBLE).any():
                status = "relaxed"
            region, carried = _minimisers(region.near(x, curvature > 0, 0.0), by_row, by_column)
        decisions = self._form.decisions(x)
        return Solution(status=status, decisions=decisions, prices=prices, details={"cut_short": 0})

    def _simplex(
        self, key: tuple[str, bool], cost: Floats, region: Region
    ) -> tuple[Floats, Floats, Floats]:
        """A minimiser, and the prices of the rows and of the columns, positive at upper limits."""
        highs, matrix = self._highs, region.matrix
        height, width = matrix.shape
        highs.passModel(
            *(width, height, matrix.nnz, highspy.MatrixFormat.kRowwise, 1, 0.0, cost),
            *(region.low, region.high, np.where(region.tight, region.bound, -np.inf), region.bound),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(width, np.int32)),
        )
        if basis := self._bases.get((*key, height, width)):
            highs.setBasis(basis)
        seconds = max(self._budget.deadline - time.perf_counter(), 0.0)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise Unsolved
        self._bases[*key, height, width] = highs.getBasis()
        found = highs.getSolution()
        return np.array(found.col_value), -np.array(found.row_dual), -np.array(found.col_dual)


def _minimisers(region: Region, by_row: Floats, by_column: Floats) -> tuple[Region, Floats]:
    """A linear cost's optimal face, and what the cost adds to the next level's on that face."""
    rows, at_low, at_high = by_row > CLEAR_PRICE, by_column < -CLEAR_PRICE, by_column > CLEAR_PRICE
    # The cost is the sum of the limits times their prices, and constant in those that are held.
    by_row = np.where(rows | region.tight | (np.abs(by_row) < _ROUNDING), 0.0, by_row)
    by_column = np.where(at_low | at_high | (np.abs(by_column) < _ROUNDING), 0.0, by_column)
    face, kept = region.face(rows, at_low, at_high)
    return face, -EXCHANGE_RATE * (by_column + region.matrix.T @ by_row)[kept]


class Clarabel:
    """Keeps its ordering and symbolic factorisation for as long as the face keeps its shape."""

    def __init__(self) -> None:
        self._shape = b""
        self._solver: Any = None

    def minimise(
        self, curvature: Floats, slope: Floats, region: Region, seconds: float
    ) -> tuple[Floats, Floats]:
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
        x[free], prices = result.x, np.empty(len(tight))
        prices[np.argsort(~tight, kind="stable")] = result.z[: len(tight)]
        return x, prices
