"""What the built-in once-a-cycle laws share: from their plan to the timings that run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lexmpc.controller.interface import Junction, Plan, State
from lexmpc.controller.law import Context, SignalLaw
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.settings import Settings, option
from lexmpc.controller.timing.constants import GATE_GREEN_FACTOR, GATE_GREEN_SECONDS
from lexmpc.controller.timing.demand import Demand, held, usable


class Coordinated(Settings):
    coordinate: bool = option(True, "Let the offsets follow the platoons between signals.")


class CycleLaw(SignalLaw):
    """Its plan goes through `finish` once the metering law has added the quotas."""

    def __init__(
        self, context: Context, *, coordinate: bool, without: frozenset[str] = frozenset()
    ) -> None:
        """`without` has the additions to the paper that it leaves out."""
        self.without = context.planner.without = without
        self.layouts = context.layouts
        self._lanes = {z: x for layout in self.layouts.values() for z, x in layout.links.items()}
        self._offsets = None
        if coordinate:
            from lexmpc.controller.timing.offsets import Offsets

            self._offsets = Offsets(self.layouts)

    def finish(self, state: State, plan: Plan) -> Plan:
        demand = usable(state, plan, self._lanes)
        if "splits" not in self.without:
            plan = self.share(state, plan, demand)
        if self._offsets:
            offset = self._offsets.update(state, plan.green, demand)
            plan = replace(
                plan, offset={j: x for j, x in offset.items() if j not in plan.own_cycle}
            )
        return plan

    def share(self, state: State, plan: Plan, demand: Mapping[str, Demand]) -> Plan:
        """The law's greens. What a gate cannot use under its quota goes to the other phases."""
        quotas, green = held(state, plan), dict(plan.green)
        for name, seconds in plan.green.items():
            junction = state.junctions[name]
            if any(z in quotas for phase in junction.phases for z in phase):
                green[name] = _hand_over(state, junction, seconds, demand, quotas)
            if junction.reserved_green:
                green[name] = fill_cycle(junction.with_reserves(), green[name], state.cycle)
        return replace(plan, green=green)


def _hand_over(
    state: State,
    junction: Junction,
    green: Sequence[float],
    demand: Mapping[str, Demand],
    quotas: Mapping[str, float],
) -> list[float]:
    needs = [
        max((demand[z].load / (state.links[z].saturation_flow or 1) for z in phase), default=0)
        for phase in junction.phases
    ]
    kept = [
        min(g, max(least, GATE_GREEN_FACTOR * need + GATE_GREEN_SECONDS))
        if quotas.keys() & phase
        else g
        for g, least, need, phase in zip(
            green, junction.min_green, needs, junction.phases, strict=True
        )
    ]
    takes = [need if k == g else 0.0 for g, k, need in zip(green, kept, needs, strict=True)]
    if not any(takes):
        return list(green)
    freed = (sum(green) - sum(kept)) / sum(takes)
    return [k + freed * take for k, take in zip(kept, takes, strict=True)]
