"""A PI regulator for each region, which holds its accumulation at a set point."""

from __future__ import annotations

import math
from dataclasses import replace

from lexmpc.controller.interface import Gate, Plan, State
from lexmpc.controller.law import Candidate, Context, MeteringLaw, Pilot
from lexmpc.controller.metering.capacity import regions_of
from lexmpc.controller.regions import Region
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
    """A gate of several regions gets the least of their quotas."""

    name = "pi"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        self._loops = [_Loop(region, settings, context) for region in regions_of(context)]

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
        inflow: dict[str, float] = {}
        details = dict(plan.details)
        for loop in self._loops:
            details |= loop.region.details(state, loop.critical)
            for name, quota in loop.quotas(state).items():
                inflow[name] = min(quota, inflow.get(name, quota))
        return replace(plan, inflow=inflow, details=details)


class _Loop:
    """u += -Kp (n - n_before) / n* - Ki (n - n*) / n* is the share of their saturation flow that
    the region's gates pass together."""

    def __init__(self, region: Region, settings: Settings, context: Context) -> None:
        self.region, self._settings = region, settings
        storage = math.fsum(context.storage[z] for z in region.links)
        given = region.critical_accumulation or settings.critical_accumulation
        self.critical = given or max(1.0, CRITICAL_OCCUPANCY * storage)
        self._total: float | None = None
        self._before = 0.0

    def quotas(self, state: State) -> dict[str, float]:
        """Shared in proportion to queue plus demand. None while the regulator is off."""
        load, admitted = (
            self.region.accumulation(state) / self.critical,
            self.region.admitted(state),
        )
        change, self._before = load - self._before, load
        step = self._settings.proportional_gain * change + self._settings.integral_gain * (load - 1)
        gates = [state.gates[name] for name in self.region.gates]
        wanting = {gate.id: gate.queue + gate.demand[0] for gate in gates}
        full, everyone = sum(_full_flow(state, gate) for gate in gates), sum(wanting.values())
        most = HEADROOM * admitted + len(wanting)
        before = admitted if self._total is None else min(self._total, most)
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
