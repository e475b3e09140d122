"""Counts that suit the MPC's model, which has no time within a cycle.

The model lets nobody from the signal upstream enter and leave a link within one cycle, and
everybody from outside, however late. On the street a share of all who enter is still there when
the cycle ends. That share follows from the link's length and its signals' timing, and is learnt.
"""

from __future__ import annotations

from collections.abc import Mapping

from lexmpc.controller.estimation import Measurements
from lexmpc.controller.interface import State

STAYING_MEMORY = 0.6
"""The weight that a cycle keeps in the next. It is low because the offsets move."""
PRIOR_VEHICLES = 1.0
"""How many vehicles the starting share weighs, which is the travel time over the cycle."""
_SWEEPS = 5
"""The most signals that a vehicle is taken to pass in one cycle."""


class DueCounts:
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

    def of(self, state: State, passing: Mapping[str, float]) -> dict[str, float]:
        """Each link's count, plus those from upstream who will be through within the cycle, less
        those from outside who will not. `passing` is the most that a link's green lets through.

        A link behind a gate keeps its count, which decides how many more the gate may send.
        """
        links = state.links
        staying = {
            z: (self._stayed[z] + PRIOR_VEHICLES * prior) / (self._entered[z] + PRIOR_VEHICLES)
            for z, prior in self._prior.items()
        }
        outside = {z: link.exogenous[0] for z, link in links.items()}
        for gate in state.gates.values():
            for z, share in gate.links.items():
                outside[z] += share * gate.demand[0]
        fed = {z for gate in state.gates.values() if not gate.at_stop_line for z in gate.links}
        inflow = {z: link.mean_inflow or 0.0 for z, link in links.items()}
        for _ in range(_SWEEPS):
            due = {
                z: link.vehicles + (1 - staying[z]) * inflow[z] - staying[z] * outside[z]
                for z, link in links.items()
            } | {z: links[z].vehicles for z in fed}
            inflow = dict.fromkeys(links, 0.0)
            for w, link in links.items():
                leaving = max(0.0, due[w] + outside[w])
                for z, ratio in link.turns.items():
                    inflow[z] += ratio * min(leaving, passing.get(w, leaving))
        return due
