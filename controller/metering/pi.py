"""A PI regulator that holds the accumulation at a set point."""

from __future__ import annotations

from dataclasses import replace

from lexmpc.controller.interface import Gate, Plan, State
from lexmpc.controller.law import Candidate, Context, MeteringLaw, Pilot
from lexmpc.controller.settings import Sensing, option

CRITICAL_OCCUPANCY = 0.2
"""The share of the protected links' storage taken as critical until an MFD has been measured."""
LEAST_OPENING = 0.15
MAX_OPENING_CHANGE = 0.05
RELEASE = 0.85
"""The regulator lets go below this share of the critical accumulation."""


class Settings(Sensing):
    critical_accumulation: float | None = option(
        None, "The vehicles that the protected region should hold at most.", gt=0, le=1e6
    )
    proportional_gain: float = option(1.5, "Kp, on the change of accumulation.", ge=0, le=100)
    integral_gain: float = option(0.3, "Ki, on the excess of accumulation.", ge=0, le=100)


class Regulator(MeteringLaw):
    """u += -Kp (n - n_before) / n* - Ki (n - n*) / n*, as a share of the gates' saturation flow."""

    name = "pi"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        self._settings = settings
        default = max(1.0, CRITICAL_OCCUPANCY * context.storage)
        self._critical = settings.critical_accumulation or default
        self._opening: float | None = None
        self._before = 0.0

    @classmethod
    def candidates(cls, pilot: Pilot) -> list[Candidate]:
        critical = pilot.critical_accumulation()
        return [
            {
                "critical_accumulation": round(factor * critical),
                "proportional_gain": kp,
                "integral_gain": ki,
            }
            for factor in (0.75, 1.0)
            for kp, ki in ((0.5, 0.1), (1.5, 0.3))
        ]

    def meter(self, state: State, plan: Plan) -> Plan:
        limit = {"accumulation_limit": self._critical} if state.gates else {}
        return replace(plan, inflow=self._quotas(state), details={**plan.details, **limit})

    def _quotas(self, state: State) -> dict[str, float]:
        """Each gate's quota; none while the regulator is off."""
        load = state.accumulation / self._critical
        change, self._before = load - self._before, load
        full = {name: _full_flow(state, gate) for name, gate in state.gates.items()}
        if not full or load < RELEASE or (self._opening is None and load <= 1):
            self._opening = None
            return {}
        if self._opening is None:
            # Open gates passed their demand. Starting from 100%, the rate limit would let the
            # network fill for a quarter of an hour before any gate closed.
            self._opening = max(state.gates[name].demand[0] / flow for name, flow in full.items())
        step = -self._settings.proportional_gain * change - self._settings.integral_gain * (
            load - 1
        )
        step = min(max(step, -MAX_OPENING_CHANGE), MAX_OPENING_CHANGE)
        self._opening = min(max(self._opening + step, LEAST_OPENING), 1.0)
        return {name: self._opening * flow for name, flow in full.items()}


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
