"""OSQP and PIQP in Clarabel's place in the central solver. They come with the `bench` extra."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from lexmpc.controller.problem.region import Region
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.base import Solver, Unsolved
from lexmpc.controller.solvers.central import Central, QuadraticSolver


class _Osqp:
    """Keeps its symbolic factorisation and its warm start while the same slacks are in use."""

    def __init__(self) -> None:
        self._shape: bytes | None = None
        self._solver: Any = None

    def minimise(
        self, curvature: Floats, slope: Floats, region: Region, seconds: float
    ) -> tuple[Floats, Floats]:
        import osqp

        bounded = np.isfinite(region.low) | np.isfinite(region.high)
        unit = sparse.eye_array(len(slope), format="csr")[bounded]
        rows = _for_c(sparse.vstack([region.matrix, unit]))
        low = np.append(np.where(region.tight, region.bound, -np.inf), region.low[bounded])
        high = np.append(region.bound, region.high[bounded])
        hessian = _for_c(sparse.diags_array(curvature))
        shape = rows.indptr.tobytes() + rows.indices.tobytes() + hessian.indptr.tobytes()
        if shape == self._shape:
            self._solver.update(Px=hessian.data, Ax=rows.data, q=slope, l=low, u=high)
        else:
            self._solver, self._shape = osqp.OSQP(), shape
            settings = {"eps_abs": 1e-4, "eps_rel": 1e-6, "max_iter": 50_000, "verbose": False}
            self._solver.setup(hessian, slope, rows, low, high, **settings)
        result = self._solver.solve(raise_error=False)
        if not result.info.status.startswith("solved"):
            self._shape = None
            raise Unsolved
        return np.array(result.x), np.array(result.y[: len(region.bound)])


class _Piqp:
    """Keeps its symbolic factorisation for as long as the face keeps its shape."""

    def __init__(self) -> None:
        self._shape: bytes | None = None
        self._solver: Any = None

    def minimise(
        self, curvature: Floats, slope: Floats, region: Region, seconds: float
    ) -> tuple[Floats, Floats]:
        import piqp

        free, tight = region.low < region.high, region.tight
        x = np.where(free, 0.0, region.low)
        matrix, bound = region.matrix[:, free], region.bound - region.matrix @ x
        data = {
            "P": _for_c(sparse.diags_array(curvature[free])),
            "c": slope[free],
            "A": _for_c(matrix[tight]),
            "b": bound[tight],
            "G": _for_c(matrix[~tight]),
            "h_u": bound[~tight],
            "x_l": region.low[free],
            "x_u": region.high[free],
        }
        shape = b"".join(a.tobytes() for a in (free, tight, region.soft, curvature > 0))
        if shape == self._shape:
            self._solver.update(**data)
        else:
            self._solver, self._shape = piqp.SparseSolver(), shape
            self._solver.setup(**data)
        if self._solver.solve() != piqp.PIQP_SOLVED:
            raise Unsolved
        result, prices = self._solver.result, np.empty(len(tight))
        x[free], prices[tight], prices[~tight] = result.x, result.y, result.z_u
        return x, prices


def _for_c(matrix: Any) -> Any:
    result: Any = sparse.csc_matrix(matrix)
    result.indices, result.indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return result


def _central_with(quadratic: type[QuadraticSolver]) -> Solver:
    return Solver(lambda state, structure: Central(state, structure, quadratic))


def rivals() -> dict[str, Solver]:
    """New solvers, for those of the two that are installed."""
    known: dict[str, type[QuadraticSolver]] = {"osqp": _Osqp, "piqp": _Piqp}
    return {f"HiGHS + {n.upper()}": _central_with(known[n]) for n in known if find_spec(n)}
