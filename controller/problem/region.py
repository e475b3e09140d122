"""The feasible set of the problem's `Matrices` as the stages narrow it down."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lexmpc.controller.problem.formulation import Matrices
from lexmpc.controller.problem.topology import Flags, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Region:
    """`matrix @ x <= bound` (`==` where `tight`) and `low <= x <= high`.

    The program's columns are followed by one slack column for each of the rows in `soft`.
    """

    matrix: sparse.csr_array
    bound: Floats
    tight: Flags
    low: Floats
    high: Floats
    soft: Ints

    @classmethod
    def of(cls, program: Matrices, *, relaxed: bool) -> Region:
        soft = np.flatnonzero((program.give > 0) & relaxed)
        extra, height = len(soft), len(program.bound)
        slack = sparse.csr_array((-np.ones(extra), (soft, np.arange(extra))), (height, extra))
        return cls(
            matrix=sparse.hstack([program.matrix, slack], "csr") if extra else program.matrix,
            bound=program.bound,
            tight=program.equal,
            low=np.pad(program.lowest, (0, extra)),
            high=np.append(program.highest, program.give[soft]),
            soft=soft,
        )

    @property
    def violation(self) -> Floats:
        """The cost whose value is the sum of the slacks."""
        return np.pad(np.ones(len(self.soft)), (len(self.low) - len(self.soft), 0))

    def padded(self, cost: Floats) -> Floats:
        return np.pad(cost, (0, len(self.soft)))

    def face(self, rows: Flags, at_low: Flags, at_high: Flags) -> tuple[Region, Flags]:
        """All minimisers of a linear cost, given the limits that have a price at one of them.

        Also says which columns remain: a slack that is held at 0 is dropped.
        """
        high = np.where(at_low, self.low, self.high)
        low = np.where(at_high, high, self.low)
        keep = (self.violation == 0) | (high > 0)
        face = replace(
            self,
            matrix=self.matrix if keep.all() else self.matrix[:, keep],
            tight=self.tight | rows,
            low=low[keep],
            high=high[keep],
            soft=self.soft[keep[len(keep) - len(self.soft) :]],
        )
        return face, keep
