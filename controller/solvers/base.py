"""What all solvers share: reuse of the structure, the budget, and turning flows into a plan."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from lexmpc.controller.model import Plan, State, Status
from lexmpc.controller.solvers.network import Floats, Network, Readings, read, structure_of
from lexmpc.controller.splits import share_green


@dataclass(frozen=True)
class Budget:
    """What one solve may spend."""

    deadline: float = math.inf
    """On the clock of `time.perf_counter`."""
    iterations: int | None = None


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Flows over the horizon, one row per link or gate. With status "fallback" they are unused."""

    status: Status
    outflow: Floats
    inflow: Floats
    iterations: int = 0
    details: dict[str, float] = field(default_factory=dict)


class Method(Protocol):
    """A way to solve every cycle of one network."""

    def solve(self, state: State, now: Readings, budget: Budget) -> Solution: ...


class Solver:
    """Plans consecutive cycles. `build` is called again only when the network itself changes."""

    def __init__(
        self,
        build: Callable[[State, Network], Method],
        time_budget: float | None = None,
        iteration_budget: int | None = None,
    ) -> None:
        self._build = build
        self._time_budget = math.inf if time_budget is None else time_budget
        self._iteration_budget = iteration_budget
        self._structure: tuple[Any, ...] | None = None

    def solve(self, state: State) -> Plan:
        start = time.perf_counter()
        if (structure := structure_of(state)) != self._structure:
            self._network = Network(state)
            self._method = self._build(state, self._network)
            self._structure = structure
        network, now = self._network, read(state)
        budget = Budget(start + self._time_budget, self._iteration_budget)
        solution = self._method.solve(state, now, budget)
        costs: tuple[float | None, float | None] = None, None
        if solution.status == "fallback":
            outflow, inflow = _safe_flows(network, now)
        else:
            outflow, inflow = np.maximum(solution.outflow, 0.0), np.maximum(solution.inflow, 0.0)
            costs = _costs(network, now, outflow, inflow)
        first = dict(zip(network.links, outflow[:, 0].tolist(), strict=True))
        return Plan(
            green=share_green(state, first),
            inflow=dict(zip(network.gates, inflow[:, 0].tolist(), strict=True)),
            outflow=first,
            status=solution.status,
            perimeter_cost=costs[0],
            signal_cost=costs[1],
            iterations=solution.iterations,
            seconds=time.perf_counter() - start,
            details=solution.details,
        )


def _costs(network: Network, now: Readings, outflow: Floats, inflow: Floats) -> tuple[float, float]:
    """Phi(PC) and Phi(TSC), equations (10) and (15), of the model run on the given flows."""
    change = now.exogenous - outflow
    ratios = now.coefficients[network.turn_entry, None]
    shares = now.coefficients[network.feed_entry, None]
    np.add.at(change, network.turn_to, ratios * outflow[network.turn_from])
    np.add.at(change, network.feed_link, shares * inflow[network.feed_gate])
    count = now.vehicles + np.cumsum(change, axis=1)
    queue = np.maximum(now.queue + np.cumsum(now.demand - inflow, axis=1), 0.0)
    stuck = (count - change - outflow).sum()
    signal = (count**2 / now.capacity).sum() + now.alpha * stuck + now.beta * (queue**2).sum()
    return float(queue.sum()), float(signal)


def _safe_flows(network: Network, now: Readings) -> tuple[Floats, Floats]:
    """A first step that needs no solver: gates fill their links up to gamma at most."""
    room = np.maximum(now.may_stay - now.vehicles - now.exogenous[:, :1], 0.0)[:, 0]
    shares = np.maximum(now.coefficients[network.feed_entry], 1e-9)
    inflow = (now.queue + now.demand[:, :1])[:, 0]
    np.minimum.at(inflow, network.feed_gate, room[network.feed_link] / shares)
    return np.zeros((len(network.links), 1)), inflow[:, None]
