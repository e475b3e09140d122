"""A PI regulator that holds the accumulation at a set point."""

from __future__ import annotations

import math
from dataclasses import replace

from lexmpc.controller.interface import Gate, Plan, State
from lexmpc.controller.law import Candidate, Context, MeteringLaw, Pilot
from lexmpc.controller.settings import Forecasting, option

CRITICAL_OCCUPANCY = 0.2
"""The share of the protected links' storage taken as critical until an MFD has been measured."""
RELEASE = 0.85
"""The regulator lets go below this share of the set point, once it holds nobody back."""
HEADROOM = 1.3
"""The quota stays within this factor of what the gates last passed, so it never winds up."""


class SetPoint(Forecasting):
    critical_accumulation: float | None = option(
        None, "The vehicles that the protected region should hold at most.", gt=0, le=1e6
    )


class Settings(SetPoint):
    proportional_gain: float = option(1.5, "Kp, on the change of accumulation.", ge=0, le=100)
    integral_gain: float = option(0.3, "Ki, on the excess of accumulation.", ge=0, le=100)


class Regulator(MeteringLaw):
    """u += -Kp (n - n_before) / n* - Ki (n - n*) / n* is the share of their saturation flow that
    the gates pass together."""

    name = "pi"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        self._settings = settings
        default = max(
            1.0, CRITICAL_OCCUPANCY * math.fsum(context.storage[z] for z in context.protected)
        )
        self._critical = settings.critical_accumulation or default
        self._total: float | None = None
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
        """Shared in proportion to queue plus demand. None while the regulator is off."""
        load = state.accumulation / self._critical
        change, self._before = load - self._before, load
        step = self._settings.proportional_gain * change + self._settings.integral_gain * (load - 1)
        wanting = {name: gate.queue + gate.demand[0] for name, gate in state.gates.items()}
        full, everyone = (
            sum(_full_flow(state, g) for g in state.gates.values()),
            sum(wanting.values()),
        )
        most = HEADROOM * state.admitted + len(wanting)
        before = state.admitted if self._total is None else min(self._total, most)
        total = max(0.0, before - step * full)
        if not everyone or (
            load < RELEASE and (self._total is None or total >= min(most, everyone))
        ):
            self._total = None
            return {}
        self._total = total
        return {name: total * count / everyone for name, count in wanting.items()}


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
