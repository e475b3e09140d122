"""`adaptive`: each junction plans its next greens every second."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lexmpc.controller.interface import Plan, Signal, State
from lexmpc.controller.law import Context, SignalLaw
from lexmpc.controller.settings import Mpc

if TYPE_CHECKING:
    from lexmpc.controller.strategies.adaptive.timing import Timing

STRETCH = 3.0
LEAST_BUDGET = 30.0
"""While others wait, a green lasts at most that many times the plan's, or this many seconds."""


class Adaptive(SignalLaw):
    name = "adaptive"
    metering = "mpc"
    declares = Mpc
    sight = 300.0

    def __init__(self, settings: Mpc, context: Context) -> None:
        self._planner = context.planner.prepare(settings)
        self._timing: dict[str, Timing] = {}
        self._pressure: dict[str, float] = {}
        """By link, as its signal last saw it: all that neighbours tell each other."""

    def step(self, state: State) -> Plan:
        from lexmpc.controller.splits import expected_inflow

        self._state, self._plan = state, self._planner.plan(state)
        self._inflow = expected_inflow(state, self._plan.outflow)
        self._stale = set(state.junctions)
        return self._plan

    def choose(self, signal: Signal) -> int:
        from lexmpc.controller.strategies.adaptive.timing import Approach, Timing

        if signal.id not in self._timing:
            self._timing[signal.id] = Timing(signal.min_green, signal.changes)
        timing, state, ahead = self._timing[signal.id], self._state, {}
        if signal.id in self._stale:
            self._stale.remove(signal.id)
            timing.approaches = {
                name: Approach(
                    **vars(approach),
                    saturation_flow=state.links[name].saturation_flow or 1,
                    capacity=state.links[name].capacity,
                    gamma=state.links[name].gamma,
                    inner=state.links[name].source in state.junctions,
                    inflow=max(0.0, self._inflow[name]) / state.cycle,
                )
                for name, approach in signal.approaches.items()
            }
        for link, approach in timing.approaches.items():
            self._pressure[link] = approach.pressure(len(signal.traffic.get(link, ())))
            turns = state.links[link].turns.items()
            ahead[link] = sum(ratio * self._pressure.get(z, 0.0) for z, ratio in turns)
        return timing.next_phase(
            signal.traffic,
            ahead,
            signal.phase,
            now=signal.time,
            elapsed=signal.elapsed,
            budget=max(LEAST_BUDGET, STRETCH * self._plan.green[signal.id][signal.phase]),
        )
