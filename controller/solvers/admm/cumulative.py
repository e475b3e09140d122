"""The same problem in the form that the tuned ADMM iterates on.

The variables are cumulative flows, so counts and queues are short sums and no equation is left.
A link and all its constraints belong to the agent at its stop line. That agent keeps a copy of
the link's arrivals, which is all that it shares with the agent upstream.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lexmpc.controller.problem.assembly import ABSENT, Axis, Owners, Pattern, only
from lexmpc.controller.problem.topology import Flags, Floats, Ints, Readings, Topology
from lexmpc.controller.solvers.admm.cholesky import fill_reducing_order
from lexmpc.controller.solvers.base import CLEAR_PRICE, NEGLIGIBLE
from lexmpc.controller.solvers.messaging.channel import Boundary


class Limits(NamedTuple):
    """Each row stays between `floor` and `ceiling`, and should stay between `low` and `high`."""

    floor: Floats
    low: Floats
    high: Floats
    ceiling: Floats

    @classmethod
    def hard(cls, low: Floats, high: Floats) -> Limits:
        return cls(low, low, high, high)

    def uncrossed(self) -> Limits:
        """Where `low` is above `high`, all that lies between them violates equally little."""
        low = np.maximum(np.minimum(self.low, self.high), self.floor)
        return Limits(self.floor, low, np.maximum(self.low, self.high), self.ceiling)

    def violated(self, z: Floats) -> bool:
        return bool((np.maximum(z - self.high, 0) + np.maximum(self.low - z, 0) > NEGLIGIBLE).any())

    def face(self, price: Floats) -> tuple[Floats, Floats]:
        """The range of each row over all minimisers of a linear stage, from its multiplier alone.

        A row with a price stays at its limit. One at the full price of violation may lie beyond it.
        """
        (floor, low, high, ceiling), clear = self, CLEAR_PRICE
        upper, lower = (price > clear) & (high < np.inf), (price < -clear) & (low > -np.inf)
        least = np.where(upper, high, np.where(price < clear - 1, floor, low))
        most = np.where(lower, low, np.where(price > 1 - clear, ceiling, high))
        return least, np.where(lower & (price < -1 - clear), floor, most)

    def faint(self, price: Floats, least: float, most: float) -> Flags:
        """The rows whose multiplier is this near to 0, or to the full price of a violation."""
        soft = np.where(price > 0, self.high < self.ceiling, self.low > self.floor)
        size = np.abs(price)
        near = np.where(soft, np.minimum(size, np.abs(size - 1)), size)
        limited = np.isfinite(np.where(price > 0, self.high, self.low)) & (
            self.floor < self.ceiling
        )
        found: Flags = (near > least) & (near < most) & limited
        return found


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One cycle's values. Both costs are given by row, and without their constants."""

    matrix: sparse.csr_array
    limits: Limits
    perimeter: Floats
    """Phi(PC) is `perimeter @ matrix @ x`."""
    curvature: Floats
    slope: Floats
    """Phi(TSC) is `curvature @ (matrix @ x)**2 / 2 + slope @ matrix @ x`."""

    @property
    def is_gate(self) -> Flags:
        """The iterated rows that add up a gate's inflow. At its ceiling the queue is empty."""
        return self.perimeter[: len(self.limits.low)].astype(bool)

    def holds_back(self, z: Floats) -> bool:
        return bool((self.limits.ceiling - z > NEGLIGIBLE)[self.is_gate].any())

    def dilutes(self, price: Floats, least: float, most: float) -> bool:
        """Whether a clear multiplier, times a ratio in its row, falls into this range."""
        clear = np.where(np.abs(price) > CLEAR_PRICE, price, 0.0)
        by_term = np.repeat(clear, np.diff(self.matrix.indptr[: len(price) + 1]))
        size = np.abs(by_term * self.matrix.data[: len(by_term)])
        return bool(((size > least) & (size < most)).any())


class Cumulative:
    """The variables and rows of the `hosted` agents.

    Rows come agent by agent, its constraints and then its shared rows. After all these come
    the rows of the quadratic cost, again agent by agent.
    """

    def __init__(
        self, network: Topology, owners: Owners, hosted: Collection[int], now: Readings
    ) -> None:
        self._network, self._owners = network, owners
        self.columns, self.rows = Axis(network.horizon, hosted), Axis(network.horizon, hosted)
        self._pattern = Pattern(self.rows, self.columns)
        self._shared = owners.upstream != owners.downstream
        self._left = self.columns.add(owners.downstream)
        self._entered = self.columns.add(only(self._shared, owners.downstream))
        self._admitted = self.columns.add(owners.gate)
        self._below_root = owners.tally != owners.tally_parent
        self._tallied = self.columns.add(only(self._below_root, owners.tally_parent))
        self._green = self.columns.add(owners.junction[network.phase_junction])

        self._limit_links()
        self._limit_signals()
        self._limit_gates()
        constraints = len(self.rows)
        self._share_arrivals()
        self.iterated = len(self.rows)
        self._add_cost_rows()

        number = np.arange(len(self.rows))
        order = np.lexsort((number >= constraints, self.rows.agent, number >= self.iterated))
        self.is_shared = ((order >= constraints) & (order < self.iterated))[: self.iterated]
        matrix = self._pattern.matrix(now.coefficients)
        self._pattern.reorder(order, fill_reducing_order(matrix, self.columns.agent))
        self.is_received = self.rows.vector(0, (self._received, 1), (self._tally_received, 1)) > 0
        self.boundary = Boundary.between(
            (self._sent, self._received, owners.upstream, owners.downstream),
            (self._tally_sent, self._tally_received, owners.tally, owners.tally_parent),
        )

    def _arrivals(self, rows: Ints, lag: int = 0) -> None:
        """Add what has entered each link from junctions and gates up to step k - lag."""
        self._pattern.add(rows, self._entered, 1, lag=lag)
        self._deliveries(np.where(self._shared[:, None], ABSENT, rows), lag)

    def _deliveries(self, rows: Ints, lag: int = 0) -> None:
        """The same sum in the upstream agent's variables: sum r f^d_w + f^u."""
        net, add = self._network, self._pattern.add
        add(rows[net.turn_to], self._left[net.turn_from], 1, net.turn_entry, lag)
        add(rows[net.feed_link], self._admitted[net.feed_gate], 1, net.feed_entry, lag)

    def _flow_rows(self, agents: Ints, total: Ints) -> Ints:
        rows = self.rows.add(agents)
        self._pattern.add(rows, total, 1)
        self._pattern.add(rows, total, -1, lag=1)
        return rows

    def _count_rows(self, agents: Ints, arrival_lag: int, departure_lag: int) -> Ints:
        rows = self.rows.add(agents)
        self._arrivals(rows, arrival_lag)
        self._pattern.add(rows, self._left, -1, lag=departure_lag)
        return rows

    def _limit_links(self) -> None:
        """f^d in (5) and (9), n - f^d in (5) and (14), and n(k+1) + f^d in (6).

        On a gated link (5) counts f^u too, and reads n(k+1) >= 0.
        """
        agents = self._owners.downstream
        self._outflow = self._flow_rows(agents, self._left)
        self._staying = self._count_rows(agents, 1, 0)
        self._gated_count = self._count_rows(only(self._network.gated, agents), 0, 0)
        self._peak = self._count_rows(agents, 0, 1)

    def _limit_signals(self) -> None:
        """f^d - S sum g_p in (7), g_p in (4) and sum g_p in (3)."""
        net, owners, add = self._network, self._owners, self._pattern.add
        self._on_red = self._flow_rows(only(net.signalled, owners.downstream), self._left)
        add(self._on_red[net.serve_link], self._green[net.serve_phase], -1, net.serve_entry)
        self._phase = self.rows.add(owners.junction[net.phase_junction])
        add(self._phase, self._green, 1)
        self._cycle = self.rows.add(owners.junction)
        add(self._cycle[net.phase_junction], self._green, 1)

    def _limit_gates(self) -> None:
        """f^u >= 0, and its running total, which (8) keeps within what has come."""
        self._inflow = self._flow_rows(self._owners.gate, self._admitted)
        self._through = self.rows.add(self._owners.gate)
        self._pattern.add(self._through, self._admitted, 1)
        self._total = self._tally_rows(~self._below_root)

    def _tally_rows(self, members: Flags) -> Ints:
        """What the gates of these members of the tree, and all below them, have admitted."""
        owners = self._owners
        rows = self.rows.add(only(members, owners.tally))
        if len(rows):
            self._pattern.add(rows[owners.place(owners.gate)], self._admitted, 1)
            self._pattern.add(rows[owners.place(owners.tally_parent)], self._tallied, 1)
        return rows

    def _share_arrivals(self) -> None:
        self._sent = self.rows.add(only(self._shared, self._owners.upstream))
        self._deliveries(self._sent)
        self._received = self.rows.add(only(self._shared, self._owners.downstream))
        self._pattern.add(self._received, self._entered, 1)
        self._tally_sent = self._tally_rows(self._below_root)
        self._tally_received = self.rows.add(only(self._below_root, self._owners.tally_parent))
        self._pattern.add(self._tally_received, self._tallied, 1)

    def _add_cost_rows(self) -> None:
        """n(k+1) and -q(k+1), less the parts that no decision changes."""
        self._count = self._count_rows(self._owners.downstream, 0, 0)
        self._queue = self.rows.add(self._owners.gate)
        self._pattern.add(self._queue, self._admitted, 1)

    def problem(self, now: Readings) -> Problem:
        rows, gated = self.rows.vector, self._network.gated[:, None]
        given = now.vehicles + np.cumsum(now.exogenous, axis=1)
        come = now.queue + np.cumsum(now.demand, axis=1)
        empty = (self._staying, np.where(gated, -np.inf, -given)), (self._gated_count, -given)
        floor = rows(
            -np.inf,
            *((numbers, value - now.departures) for numbers, value in empty),
            (self._outflow, 0),
            (self._phase, now.min_green),
            (self._inflow, 0),
        )
        ceiling = rows(
            np.inf,
            (self._outflow, now.exit_limit),
            (self._on_red, 0),
            (self._cycle, now.total_green),
            (self._through, come),
            (self._total, now.room),
        )
        high = rows(
            np.inf,
            (self._staying, now.may_stay - given + now.exogenous),
            (self._peak, now.capacity - given),
        )
        low = rows(-np.inf, *empty)
        limits = floor, np.maximum(low, floor), np.minimum(high, ceiling), ceiling
        return Problem(
            matrix=self._pattern.matrix(now.coefficients),
            limits=Limits(*(values[: self.iterated] for values in limits)),
            perimeter=rows(0, (self._through, -1)),
            curvature=rows(0, (self._count, 2 / now.capacity), (self._queue, 2 * now.beta)),
            slope=rows(
                0,
                (self._count, 2 * given / now.capacity),
                (self._queue, -2 * now.beta * come),
                (self._staying, now.alpha),
            ),
        )

    def flows(self, x: Floats) -> tuple[Floats, Floats]:
        """f^d by link and f^u by gate. Rows that another process decides are 0."""
        padded = np.append(x, 0.0)
        outflow, inflow = (np.diff(padded[c], prepend=0.0) for c in (self._left, self._admitted))
        return outflow, inflow
