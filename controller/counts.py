"""Counts that suit the MPC's model, which has no time within a cycle.

The model lets nobody from the signal upstream enter and leave a link within one cycle, and
everybody from outside, however late. On the street a share of all who enter is still there when
the cycle ends. That share follows from the link's length and its signals' timing, and is learnt.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from lexmpc.controller.estimation import Measurements
from lexmpc.controller.interface import State

STAYING_MEMORY = 0.6
"""The weight that a cycle keeps in the next. It is low because the offsets move."""
PRIOR_VEHICLES = 1.0
"""How many vehicles the starting share weighs, which is the travel time over the cycle."""
_SWEEPS = 5
"""The most signals that a vehicle is taken to pass in one cycle."""


class Passage:
    """`travel_cycles` has each link's travel time, in cycles."""

    def __init__(self, travel_cycles: Mapping[str, float]) -> None:
        self._prior = {z: min(1.0, cycles) for z, cycles in travel_cycles.items()}
        self._entered = dict.fromkeys(travel_cycles, 0.0)
        self._stayed = dict.fromkeys(travel_cycles, 0.0)

    def update(self, measured: Measurements) -> None:
        """Vehicles leave in the order in which they came, so the last to enter are still there."""
        entered = {z: max(0.0, measured.appeared.get(z, 0.0)) for z in self._prior}
        for (_, z), count in measured.turned.items():
            entered[z] += count
        for z, count in entered.items():
            stayed = min(count, measured.vehicles.get(z, 0.0))
            self._entered[z] = STAYING_MEMORY * self._entered[z] + count
            self._stayed[z] = STAYING_MEMORY * self._stayed[z] + stayed

    def due(self, state: State, passing: Mapping[str, float]) -> dict[str, float]:
        """Each link's count, plus those from upstream who will be through within the cycle, less
        those from outside who will not. `passing` is the most that a link's green lets through.

        A link behind a gate keeps its count, which decides how many more the gate may send.
        """
        outside = _from_outside(state, {})
        entering, _ = self._flows(state, outside, passing)
        fed = {z for gate in state.gates.values() if not gate.at_stop_line for z in gate.links}
        return {
            z: link.vehicles + (z not in fed) * (self._through(z) * entering[z] - outside[z])
            for z, link in state.links.items()
        }

    def next(
        self, state: State, passing: Mapping[str, float], quotas: Mapping[str, float]
    ) -> dict[str, float]:
        """The counts after a cycle in which every link passes all that it can: equation (1)."""
        passing = dict(passing)
        for name, quota in quotas.items():
            gate = state.gates[name]
            for z, share in gate.links.items() if gate.at_stop_line else ():
                passing[z] = min(passing.get(z, math.inf), share * quota)
        entering, leaving = self._flows(state, _from_outside(state, quotas), passing)
        return {z: link.vehicles + entering[z] - leaving[z] for z, link in state.links.items()}

    def _flows(
        self, state: State, outside: Mapping[str, float], passing: Mapping[str, float]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The vehicles that enter and that leave each link within the cycle."""
        links, through = state.links, {z: self._through(z) for z in state.links}
        most = {
            z: x.exit_limit[0] if x.exit_limit else passing.get(z, math.inf)
            for z, x in links.items()
        }
        entering = {z: outside[z] + (link.mean_inflow or 0.0) for z, link in links.items()}
        for _ in range(_SWEEPS):
            leaving = {
                z: min(most[z], max(0.0, link.vehicles + through[z] * entering[z]))
                for z, link in links.items()
            }
            entering = dict(outside)
            for w, link in links.items():
                for z, ratio in link.turns.items():
                    entering[z] += ratio * leaving[w]
        return entering, leaving

    def _through(self, z: str) -> float:
        """The share of those who enter a link that can leave it in the same cycle."""
        stayed = self._stayed[z] + PRIOR_VEHICLES * self._prior[z]
        return 1 - stayed / (self._entered[z] + PRIOR_VEHICLES)


def _from_outside(state: State, quotas: Mapping[str, float]) -> dict[str, float]:
    """Those who reach each link past no junction's stop line."""
    outside = {z: link.exogenous[0] for z, link in state.links.items()}
    for name, gate in state.gates.items():
        coming = gate.demand[0] if gate.at_stop_line else quotas.get(name, gate.demand[0])
        for z, share in gate.links.items():
            outside[z] += share * coming
    return outside
