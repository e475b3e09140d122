"""The feasible set in the paper's variables, as the levels narrow it down."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from lexmpc.controller.problem.topology import Flags, Floats, Ints, ints


@dataclass(frozen=True, kw_only=True)
class Region:
    """`matrix @ x <= bound` (`==` where `tight`) and `low <= x <= high`.

    The formulation's columns are followed by one slack column for each of the rows in `soft`.
    """

    matrix: sparse.csr_array
    bound: Floats
    tight: Flags
    low: Floats
    high: Floats
    source: Ints
    sign: Floats
    """A row is `sign` times this row of the `Structure`. The model's equations have none."""
    give: Floats
    """By how much `relaxed` lets each row exceed its bound."""
    row_agent: Ints
    soft: Ints = field(default_factory=lambda: ints([]))

    def relaxed(self) -> Region:
        soft = np.flatnonzero(self.give > 0)
        extra, height = len(soft), len(self.bound)
        slack = sparse.csr_array((-np.ones(extra), (soft, np.arange(extra))), (height, extra))
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, slack], "csr") if extra else self.matrix,
            low=np.pad(self.low, (0, extra)),
            high=np.append(self.high, self.give[soft]),
            soft=soft,
        )

    def near(self, x: Floats, columns: Flags, play: float) -> Region:
        """With these columns within `play` of `x`."""
        low, high = np.where(columns, x - play, self.low), np.where(columns, x + play, self.high)
        return replace(self, low=low, high=high)

    def face(self, rows: Flags, at_low: Flags, at_high: Flags) -> tuple[Region, Flags]:
        """All minimisers of a linear cost, given the limits that have a price at one of them.

        Also says which columns remain: a slack that is held at 0 is dropped.
        """
        high = np.where(at_low, self.low, self.high)
        low = np.where(at_high, high, self.low)
        first_slack = len(low) - len(self.soft)
        keep = (np.arange(len(low)) < first_slack) | (high > 0)
        face = replace(
            self,
            matrix=self.matrix if keep.all() else self.matrix[:, keep],
            tight=self.tight | rows,
            low=low[keep],
            high=high[keep],
            soft=self.soft[keep[first_slack:]],
        )
        return face, keep
