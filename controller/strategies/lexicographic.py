"""Strategy 4: the paper's MPC, in which the boundary queues come strictly first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lexmpc.controller.additions import InParts
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import Context
from lexmpc.controller.planner import as_problem
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.settings import Common, Mpc, TrafficModel
from lexmpc.controller.timing.constants import UNMET_EXACT_PLAN_COST, UNMET_PLAN_COST
from lexmpc.controller.timing.demand import Demand
from lexmpc.controller.timing.law import Coordinated, CycleLaw


class Settings(Common, Coordinated, InParts):
    def without_effect(self) -> dict[str, str]:
        idle = super().without_effect()
        if "mpc" in self.left_out:
            of_mpc = type(self).model_fields.keys() & {"theta", *Mpc.model_fields}
            idle |= dict.fromkeys(of_mpc - TrafficModel.model_fields.keys(), "the MPC is left out")
        return idle


class Lexicographic(CycleLaw):
    name = "lexicographic"
    metering = "mpc"
    declares = Settings

    def __init__(self, settings: Settings, context: Context, theta: float | None = None) -> None:
        from lexmpc.controller.timing.rounds import LongRounds  # Loads NumPy.

        super().__init__(context, coordinate=settings.coordinate, without=settings.left_out)
        self._planner = None if "mpc" in self.without else context.planner.prepare(settings, theta)
        self._program_greens = context.program_greens
        is_declared = context.declared_peak is not None
        self._unmet = UNMET_EXACT_PLAN_COST if is_declared else UNMET_PLAN_COST
        keeps_cycle = is_declared or settings.link_green or "long_rounds" in self.without
        self._rounds = LongRounds() if settings.coordinate and not keeps_cycle else None

    def step(self, state: State) -> Plan:
        """Without the MPC no outflow is planned, so all green is shared by load."""
        from lexmpc.controller.splits import share_green

        if self._planner:
            return self._planner.plan(state)
        return Plan(green=share_green(as_problem(state), {}))

    def share(self, state: State, plan: Plan, demand: Mapping[str, Demand]) -> Plan:
        """The optimum fixes the outflows, but not the splits: take those with the least delay.

        A signal to which nobody has come yet keeps its own program's, and one whose greens a
        user's term decides keeps the solver's.
        """
        from lexmpc.controller.timing.greens import DelayModel

        # Quotas are per cycle, so a signal that enforces one stays in the common cycle.
        metered = {z for gate in state.gates.values() for z in gate.links}
        metered.update(plan.reasons.capped if plan.reasons else ())
        green: dict[str, Sequence[float]] = {}
        own_cycle = {}
        for name, streets in self.layouts.items():
            junction, wish, seconds = (
                state.junctions[name].with_reserves(),
                plan.green[name],
                state.cycle,
            )
            if plan.reasons and name in plan.reasons.pinned:
                green[name] = plan.reasons.green[name]
            elif not any(demand[z].arriving for z in streets.links):
                green[name] = fill_cycle(junction, self._program_greens[name], seconds)
            else:
                if self._rounds and metered.isdisjoint(streets.links):
                    seconds = self._rounds.length(state, junction, streets, demand, wish)
                if seconds != state.cycle:
                    own_cycle[name] = seconds
                model = DelayModel(state, junction, streets, demand, seconds, self._unmet)
                green[name] = model.least(fill_cycle(junction, wish, seconds))
        return replace(plan, green=green, own_cycle=own_cycle)
