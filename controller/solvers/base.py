"""What all solvers share: reuse of the structure, the budget, and turning flows into a plan."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from lexmpc.controller.interface import Plan, State, Status
from lexmpc.controller.problem.topology import Floats, Readings, Topology, read, structure_of
from lexmpc.controller.solvers.fallback import safe_plan
from lexmpc.controller.splits import share_green

STAGES = ("violation", "perimeter", "signal")
NEGLIGIBLE = 1e-3
"""Vehicles. A constraint that is exceeded by less does not make a cycle "relaxed"."""
CLEAR_PRICE = 1e-4
EXCHANGE_RATE = 1e6
"""The tolerance between stages. A limit whose multiplier is above `CLEAR_PRICE` stays met in the
later stages. In all that this leaves free, they add `EXCHANGE_RATE` times the stage's cost."""

Observer = Callable[[str, int, float, Floats, Floats], None]
"""Is told the stage, iteration, residual, outflows and inflows as a solver goes along."""


class Unsolved(Exception):
    """A stage ran out of iterations or time."""


@dataclass(frozen=True)
class Budget:
    """What one solve may spend."""

    deadline: float = math.inf
    """On the clock of `time.perf_counter`."""
    iterations: int | None = None


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Flows over the horizon, one row per link or gate."""

    status: Status
    outflow: Floats
    inflow: Floats
    feasible: bool = False
    """The status is "fallback", but the flows keep the constraints and can be used."""
    iterations: int = 0
    details: dict[str, float] = field(default_factory=dict)


def stage_details(iterations: Mapping[str, int], cut_short: bool) -> dict[str, float]:
    counts: dict[str, float] = {f"{stage}_iterations": iterations[stage] for stage in STAGES}
    return counts | {"cut_short": int(cut_short)}


class Method(Protocol):
    """A way to solve every cycle of one network."""

    def solve(self, now: Readings, budget: Budget) -> Solution: ...


class Solver:
    """Plans consecutive cycles.

    `build` is called once for cycles with a limit and once for those without, and again only when
    the network itself changes.
    """

    def __init__(
        self,
        build: Callable[[State, Topology], Method],
        time_budget: float | None = None,
        iteration_budget: int | None = None,
    ) -> None:
        self._build = build
        self._time_budget = math.inf if time_budget is None else time_budget
        self._iteration_budget = iteration_budget
        self._structure: tuple[Any, ...] | None = None
        self._methods: dict[bool, Method] = {}
        self._finishing = 0.0

    def solve(self, state: State) -> Plan:
        start = time.perf_counter()
        if not state.links:
            return Plan(green=share_green(state, {}), perimeter_cost=0.0, signal_cost=0.0)
        if (structure := structure_of(state)) != self._structure:
            self._network, self._structure = Topology(state), structure
            self._methods.clear()
        if (limited := state.limit is not None) not in self._methods:
            self._methods[limited] = self._build(state, self._network)
        now = read(state)
        # Time is kept back to set up one more stage and to write the plan.
        usable = min(0.9 * self._time_budget, self._time_budget - 3 * self._finishing)
        budget = Budget(start + usable, self._iteration_budget)
        solution = self._methods[limited].solve(now, budget)
        solved = time.perf_counter()
        has_flows = solution.status != "fallback" or solution.feasible
        plan = self._plan(state, now, solution) if has_flows else safe_plan(state)
        end = time.perf_counter()
        self._finishing = end - solved
        return replace(
            plan, iterations=solution.iterations, seconds=end - start, details=solution.details
        )

    def _plan(self, state: State, now: Readings, solution: Solution) -> Plan:
        network = self._network
        outflow, inflow = np.maximum(solution.outflow, 0.0), np.maximum(solution.inflow, 0.0)
        perimeter, signal = costs(network, now, outflow, inflow)
        first = dict(zip(network.links, outflow[:, 0].tolist(), strict=True))
        return Plan(
            green=share_green(state, first),
            inflow=dict(zip(network.gates, inflow[:, 0].tolist(), strict=True)),
            outflow=first,
            status=solution.status,
            perimeter_cost=max(perimeter, 0.0),
            signal_cost=signal,
        )


def costs(network: Topology, now: Readings, outflow: Floats, inflow: Floats) -> tuple[float, float]:
    """Phi(PC) and Phi(TSC), equations (10) and (15), of the model run on the given flows."""
    change = now.exogenous - outflow
    ratios = now.coefficients[network.turn_entry, None]
    shares = now.coefficients[network.feed_entry, None]
    np.add.at(change, network.turn_to, ratios * outflow[network.turn_from])
    np.add.at(change, network.feed_link, shares * inflow[network.feed_gate])
    count = now.vehicles + np.cumsum(change, axis=1)
    queue = now.queue + np.cumsum(now.demand - inflow, axis=1)
    stuck = (count - change - outflow).sum()
    signal = (count**2 / now.capacity).sum() + now.alpha * stuck + (now.beta * queue**2).sum()
    return float(queue.sum()), float(signal)
