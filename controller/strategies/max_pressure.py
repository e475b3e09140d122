"""Strategy 2: cyclic max pressure under a PI perimeter regulator.

After Tsitsokas, Kouvelas and Geroliminis (2023).
"""

from __future__ import annotations

from dataclasses import dataclass

from lexmpc.controller.interface import Gate, Junction, Link, Plan, State
from lexmpc.controller.strategies.fixed import fill_cycle

LEAST_OPENING = 0.15
MAX_OPENING_CHANGE = 0.05
RELEASE = 0.85
"""The regulator lets go below this share of the critical accumulation."""


@dataclass
class PerimeterRegulator:
    """u += -Kp (n - n_before) / n* - Ki (n - n*) / n*, as a share of the gates' saturation flow."""

    critical_accumulation: float
    proportional_gain: float
    integral_gain: float
    _opening: float | None = None
    _before: float = 0.0

    def inflow(self, state: State) -> dict[str, float]:
        """Each gate's quota; none while the regulator is off."""
        load = state.accumulation / self.critical_accumulation
        change, self._before = load - self._before, load
        full = {name: _full_flow(state, gate) for name, gate in state.gates.items()}
        if not full or load < RELEASE or (self._opening is None and load <= 1):
            self._opening = None
            return {}
        if self._opening is None:
            # Open gates passed their demand. Starting from 100%, the rate limit would let the
            # network fill for a quarter of an hour before any gate closed.
            self._opening = max(state.gates[name].demand[0] / flow for name, flow in full.items())
        step = -self.proportional_gain * change - self.integral_gain * (load - 1)
        step = min(max(step, -MAX_OPENING_CHANGE), MAX_OPENING_CHANGE)
        self._opening = min(max(self._opening + step, LEAST_OPENING), 1.0)
        return {name: self._opening * flow for name, flow in full.items()}


class MaxPressure:
    """Shares green by pressure, moving no phase more than `max_change` s a cycle."""

    def __init__(self, regulator: PerimeterRegulator | None, max_change: float = 5) -> None:
        self._regulator, self._max_change = regulator, max_change
        self._green: dict[str, list[float]] = {}

    def step(self, state: State) -> Plan:
        self._green = {name: self._split(state, j) for name, j in state.junctions.items()}
        inflow = self._regulator.inflow(state) if self._regulator else {}
        return Plan(green=self._green, inflow=inflow)

    def _split(self, state: State, junction: Junction) -> list[float]:
        pressures = [sum(pressure(state, z) for z in phase) for phase in junction.phases]
        before = self._green.get(junction.id) or fill_cycle(
            junction, [1] * len(pressures), state.cycle
        )
        if not any(pressures):
            return before
        wish = [sum(before) * p / sum(pressures) for p in pressures]
        low = [
            max(least, g - self._max_change)
            for least, g in zip(junction.min_green, before, strict=True)
        ]
        return _nearest(wish, low, [g + self._max_change for g in before])


def pressure(state: State, name: str) -> float:
    """max(0, S (o - sum of r x downstream o)), with o the mean occupancy over the last cycle."""
    link = state.links[name]
    downstream = sum(ratio * _occupancy(state.links[z]) for z, ratio in link.turns.items())
    return max(0.0, (link.saturation_flow or 0) * (_occupancy(link) - downstream))


def _occupancy(link: Link) -> float:
    return (link.vehicles if link.mean_vehicles is None else link.mean_vehicles) / link.capacity


def _full_flow(state: State, gate: Gate) -> float:
    """Vehicles per cycle that an open gate can pass."""
    total = 0.0
    for name in gate.links:
        link, seconds = state.links[name], state.cycle
        if gate.at_stop_line:
            junction = state.junctions[link.target]
            share = sum(name in phase for phase in junction.phases) / len(junction.phases)
            seconds = share * (state.cycle - junction.lost_time)
        total += (link.saturation_flow or 0) * seconds
    return total or state.cycle


def _nearest(wish: list[float], low: list[float], high: list[float]) -> list[float]:
    """The nearest point to `wish` within the bounds and with its sum: a clipped shift."""
    total = sum(wish)
    down, up = -total, total
    for _ in range(50):
        shift = (down + up) / 2
        green = [min(max(w + shift, a), b) for w, a, b in zip(wish, low, high, strict=True)]
        down, up = (shift, up) if sum(green) < total else (down, shift)
    return green
