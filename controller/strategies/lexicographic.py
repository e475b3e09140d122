"""Strategy 4: the paper's MPC, in which the boundary queues come strictly first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lexmpc.controller.additions import InParts
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import Context
from lexmpc.controller.planner import as_problem
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.settings import Common
from lexmpc.controller.timing.demand import Demand
from lexmpc.controller.timing.law import Coordinated, CycleLaw


class Settings(Common, Coordinated, InParts):
    pass


class Lexicographic(CycleLaw):
    name = "lexicographic"
    metering = "mpc"
    declares = Settings

    def __init__(self, settings: Settings, context: Context, theta: float | None = None) -> None:
        super().__init__(context, coordinate=settings.coordinate, without=settings.left_out)
        self.link_green = settings.link_green
        self._planner = None if "mpc" in self.without else context.planner.prepare(settings, theta)
        self._program_greens = context.program_greens
        self._is_exact = context.declared_peak is not None
        """The scenario declares the model. Its planned outflows keep the links from filling."""

    def step(self, state: State) -> Plan:
        """Without the MPC no outflow is planned, so all green is shared by load."""
        from lexmpc.controller.splits import share_green

        if self._planner:
            return self._planner.plan(state)
        return Plan(green=share_green(as_problem(state), {}))

    def share(
        self, state: State, plan: Plan, demand: Mapping[str, Demand]
    ) -> dict[str, Sequence[float]]:
        """The optimum fixes the outflows, but not the splits: take those with the least delay.

        A signal to which nobody has come yet keeps its own program's, and one whose greens a
        user's term decides keeps the solver's.
        """
        from lexmpc.controller.timing.greens import least_delay

        green: dict[str, Sequence[float]] = {}
        for name, layout in self.layouts.items():
            junction = state.junctions[name].with_reserves()
            if plan.reasons and name in plan.reasons.pinned:
                green[name] = plan.reasons.green[name]
            elif any(demand[z].arriving for z in layout.links):
                start = fill_cycle(junction, plan.green[name], state.cycle)
                green[name] = least_delay(
                    state, junction, layout, demand, start, binding=self._is_exact
                )
            else:
                green[name] = fill_cycle(junction, self._program_greens[name], state.cycle)
        return green
