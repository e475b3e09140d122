"""The paper's problem in its own variables, agent by agent (Section IV-A).

With one agent this is the central problem.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lexmpc.controller.problem.assembly import Axis, Owners, Pattern, only
from lexmpc.controller.problem.topology import Flags, Floats, Readings, Topology


@dataclass(frozen=True, kw_only=True)
class Matrices:
    """`matrix @ x <= bound` (`==` in the rows marked `equal`) and `lowest <= x <= highest`."""

    matrix: sparse.csr_array
    bound: Floats
    equal: Flags
    give: Floats
    """How far the relaxation may exceed each bound: 0 in a row that always holds."""
    lowest: Floats
    highest: Floats
    perimeter: Floats
    """c: Phi(PC) is `perimeter @ x`."""
    curvature: Floats
    slope: Floats
    """H's diagonal and h: Phi(TSC) is `curvature @ x**2 / 2 + slope @ x` plus a constant."""


class Formulation:
    """The variables and constraints of the `hosted` agents.

    Step k of `count` and `queue` is n(k+1) and q(k+1). A link between two agents has its count
    and outflow at both: `count` and `outflow` upstream, `count_down` and `outflow_down` downstream.
    """

    def __init__(self, network: Topology, owners: Owners, hosted: Collection[int]) -> None:
        self.network, self.owners = network, owners
        self.columns, self.rows = Axis(network.horizon, hosted), Axis(network.horizon, hosted)
        self._pattern = Pattern(self.rows, self.columns)
        add = self.columns.add
        self.shared = owners.upstream != owners.downstream
        self.count, self.outflow = add(owners.upstream), add(owners.upstream)
        self.count_down, self.outflow_down = (
            np.where(self.shared[:, None], add(only(self.shared, owners.downstream)), own)
            for own in (self.count, self.outflow)
        )
        self.queue, self.inflow = add(owners.gate), add(owners.gate)
        self.green = add(owners.junction[network.phase_junction])
        self._conserve_vehicles()
        self._conserve_queues()
        self._send_what_is_there()
        self._keep_within_capacity()
        self._keep_moving()
        self._flow_on_green()
        self._fit_the_cycle()
        self._add_up_admissions()

    def _conserve_vehicles(self) -> None:
        """n(k+1) - n(k) - sum r f^d_w(k) - f^u(k) + f^d(k) = e(k), equation (1)."""
        net, add = self.network, self._pattern.add
        rows = self._vehicles = self.rows.add(self.owners.upstream)
        add(rows, self.count, 1)
        add(rows, self.count, -1, lag=1)
        add(rows, self.outflow, 1)
        add(rows[net.turn_to], self.outflow_down[net.turn_from], -1, net.turn_entry)
        add(rows[net.feed_link], self.inflow[net.feed_gate], -1, net.feed_entry)

    def _conserve_queues(self) -> None:
        """q(k+1) - q(k) + f^u(k) = d(k), equation (2)."""
        rows = self._queues = self.rows.add(self.owners.gate)
        self._pattern.add(rows, self.queue, 1)
        self._pattern.add(rows, self.queue, -1, lag=1)
        self._pattern.add(rows, self.inflow, 1)

    def _send_what_is_there(self) -> None:
        """f^d(k) - n(k) - f^u(k) <= e(k), equation (5). A gated link's row is with its gate."""
        net, add, owners = self.network, self._pattern.add, self.owners
        rows = self._there = self.rows.add(np.where(net.gated, owners.upstream, owners.downstream))
        add(rows, np.where(net.gated[:, None], self.outflow, self.outflow_down), 1)
        add(rows, np.where(net.gated[:, None], self.count, self.count_down), -1, lag=1)
        add(rows[net.feed_link], self.inflow[net.feed_gate], -1, net.feed_entry)

    def _keep_within_capacity(self) -> None:
        """n(k+1) + f^d(k) <= capacity, which is equation (6) with (1) put in."""
        rows = self._capacity = self.rows.add(self.owners.downstream)
        self._pattern.add(rows, self.count_down, 1)
        self._pattern.add(rows, self.outflow_down, 1)

    def _keep_moving(self) -> None:
        """n(k) - f^d(k) <= gamma * capacity, equation (14)."""
        rows = self._smooth = self.rows.add(self.owners.downstream)
        self._pattern.add(rows, self.count_down, 1, lag=1)
        self._pattern.add(rows, self.outflow_down, -1)

    def _flow_on_green(self) -> None:
        """f^d(k) - S sum g_p(k) <= 0, equation (7)."""
        net = self.network
        rows = self.rows.add(only(net.signalled, self.owners.downstream))
        self._pattern.add(rows, self.outflow_down, 1)
        self._pattern.add(rows[net.serve_link], self.green[net.serve_phase], -1, net.serve_entry)

    def _fit_the_cycle(self) -> None:
        """sum g_p(k) <= T - L, equation (3)."""
        rows = self._cycle = self.rows.add(self.owners.junction)
        self._pattern.add(rows[self.network.phase_junction], self.green, 1)

    def _add_up_admissions(self) -> None:
        """A member's tally is all that its own gates and those below it have admitted so far.

        Its parent has a copy, `tally_above`. The root's tally stays within the limit's room.
        """
        owners, add = self.owners, self._pattern.add
        self.below_root = owners.tally != owners.tally_parent
        self.tally = self.columns.add(owners.tally)
        self.tally_above = self.columns.add(only(self.below_root, owners.tally_parent))
        rows = self._tallies = self.rows.add(owners.tally)
        for lag, sign in enumerate((1, -1)):
            add(rows, self.tally, sign, lag=lag)
            add(rows[owners.place(owners.tally_parent)], self.tally_above, -sign, lag=lag)
        if len(rows):
            add(rows[owners.place(owners.gate)], self.inflow, -1)

    def program(self, now: Readings) -> Matrices:
        rows, columns = self.rows.vector, self.columns.vector
        steps = np.arange(self.network.horizon)
        first, before_last = steps == 0, steps < steps[-1]
        arrivals = now.exogenous + first * now.vehicles
        return Matrices(
            matrix=self._pattern.matrix(now.coefficients),
            bound=rows(
                0.0,
                (self._vehicles, arrivals),
                (self._queues, now.demand + first * now.queue),
                (self._there, arrivals),
                (self._capacity, now.capacity),
                (self._smooth, now.may_stay - first * now.vehicles),
                (self._cycle, now.total_green),
            ),
            equal=rows(0.0, (self._vehicles, 1), (self._queues, 1), (self._tallies, 1)) > 0,
            give=rows(
                0.0, (self._there, now.departures), (self._capacity, np.inf), (self._smooth, np.inf)
            ),
            lowest=columns(
                -np.inf,
                (self.outflow_down, 0),
                (self.inflow, 0),
                (self.queue, 0),
                (self.green, now.min_green),
            ),
            highest=columns(
                np.inf,
                (self.outflow_down, now.exit_limit),
                (self.tally[~self.below_root], now.room),
            ),
            perimeter=columns(0.0, (self.queue, 1)),
            curvature=columns(0.0, (self.count, 2 / now.capacity), (self.queue, 2 * now.beta)),
            slope=columns(0.0, (self.count, now.alpha * before_last), (self.outflow, -now.alpha)),
        )
