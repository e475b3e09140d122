"""Making the strategy that a run names, and checking what it answers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from scipy import sparse
from scipy.sparse.linalg import spsolve

from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.interface import Plan, State, Strategy
from lexmpc.controller.strategies.fixed import FixedTime, fill_cycle, wave_offsets, webster_splits
from lexmpc.controller.strategies.max_pressure import MaxPressure, PerimeterRegulator
from lexmpc.controller.strategies.registry import (
    MPC_STRATEGIES,
    SUMO_STRATEGIES,
    load_strategy_class,
)
from lexmpc.controller.userfiles import suggestion
from lexmpc.scenarios.build import GRID_DURATION, Setup

CRITICAL_OCCUPANCY = 0.2
"""The share of the protected links' storage taken as critical until an MFD has been measured."""


def make_strategy(settings: RunSettings, setup: Setup, model: Model) -> Strategy:
    """The built-in strategy of that name, or an instance of the user's class."""
    name, file = settings.strategy, setup.scenario.file
    if name in SUMO_STRATEGIES:
        return FixedTime(Plan())
    if name == "fixed":
        return FixedTime(_fixed_plan(setup, settings))
    if name == "max-pressure":
        tuning = file.max_pressure
        storage = math.fsum(model.storage(link) for link in setup.network.protected)
        critical = tuning.critical_accumulation or max(1.0, CRITICAL_OCCUPANCY * storage)
        regulator = PerimeterRegulator(critical, tuning.proportional_gain, tuning.integral_gain)
        return MaxPressure(regulator, tuning.max_change)
    if name in MPC_STRATEGIES:
        from lexmpc.controller.solvers import make_solver, rehearse
        from lexmpc.controller.strategies.mpc import ModelPredictive

        # Loading and compiling are no part of a cycle's solve time. A budget sees to that itself.
        if settings.time_budget is None:
            rehearse(settings.solver)
        return ModelPredictive(
            make_solver(
                settings.solver,
                theta=settings.theta if name == "weighted" else None,
                regions=file.agents,
                time_budget=settings.time_budget,
                iteration_budget=settings.iteration_budget,
            )
        )
    strategy = load_strategy_class(name)
    try:
        instance: Strategy = strategy()
    except Exception as error:
        raise InputError(f"strategy: {name}() failed: {type(error).__name__}: {error}") from None
    return instance


def checked(plan: object, state: State) -> Plan:
    """The plan in plain floats, or a `RunError` that says what is wrong with it."""
    if not isinstance(plan, Plan):
        raise RunError(f"step(state) returned {type(plan).__name__}, not a Plan")
    if plan.status not in ("optimal", "relaxed", "fallback"):
        raise RunError(f"the plan's status is {plan.status!r}, not optimal, relaxed or fallback")
    green = {}
    for name, seconds in _items("green", plan.green, state.junctions):
        count = len(state.junctions[name].phases)
        if not isinstance(seconds, Iterable) or len(seconds := list(seconds)) != count:
            raise RunError(f"the plan's green[{name!r}] needs a number for each of {count} phases")
        green[name] = [_amount(f"green[{name!r}]", value) for value in seconds]

    def amounts(field: str, known: Iterable[str]) -> dict[str, float]:
        given = _items(field, getattr(plan, field), known)
        return {name: _amount(f"{field}[{name!r}]", value) for name, value in given}

    return replace(
        plan,
        green=green,
        inflow=amounts("inflow", state.gates),
        outflow=amounts("outflow", state.links),
        offset=amounts("offset", state.junctions),
    )


def _items(field: str, given: object, known: Iterable[str]) -> Iterable[tuple[str, Any]]:
    if not isinstance(given, Mapping):
        raise RunError(f"the plan's {field} is a {type(given).__name__}, not a dict by id")
    for name in given.keys() - set(known):
        raise RunError(
            f"the plan's {field} has the unknown id {name!r}{suggestion(str(name), known)}"
        )
    return given.items()


def _amount(field: str, value: Any) -> float:
    try:
        if -1e-3 < float(value) < math.inf:
            return max(0.0, float(value))
    except (TypeError, ValueError):
        pass
    raise RunError(f"the plan's {field} holds {value!r}, not a finite number of 0 or more")


def _fixed_plan(setup: Setup, settings: RunSettings) -> Plan:
    tuning, network = setup.scenario.file.fixed, setup.network
    declared = settings.model_copy(update={"forecast": "nominal" if setup.nominal else "estimated"})
    model = Model(setup, declared)
    state = model.state(0, {}, {}, {})
    flows = tuning.flows or (_nominal_flows(model, state) if setup.nominal else None)
    splits = tuning.splits or ("webster" if flows else "program")
    if flows is None and (splits == "webster" or tuning.offsets):
        raise InputError(
            f"{setup.scenario.origin}: fixed.flows: Webster's splits and offsets need them; "
            "`lexmpc tune fixed` measures them"
        )
    if splits == "webster":
        green = webster_splits(state, flows or {})
    else:
        green = {
            name: fill_cycle(
                state.junctions[name],
                [1 if splits == "equal" else stage.duration for stage in signal.greens],
                state.cycle,
            )
            for name, signal in network.signals.items()
        }
    travel_time = {name: group.travel_time for name, group in network.groups.items()}
    offset = wave_offsets(state, green, flows or {}, travel_time) if tuning.offsets else {}
    return Plan(green=green, offset=offset)


def _nominal_flows(model: Model, state: State) -> dict[str, float]:
    """Each link's veh/h by flow balance, at the declared demand's peak."""
    index = {name: i for i, name in enumerate(state.links)}
    states = (model.state(time, {}, {}, {}) for time in range(0, GRID_DURATION, 600))
    peak = max(states, key=lambda s: sum(gate.demand[0] for gate in s.gates.values()))
    entering = [link.exogenous[0] for link in peak.links.values()]
    for gate in peak.gates.values():
        for name, share in gate.links.items():
            entering[index[name]] += share * gate.demand[0]
    balance = sparse.lil_matrix(sparse.identity(len(index)))
    for name, link in peak.links.items():
        for following, ratio in link.turns.items():
            balance[index[following], index[name]] -= ratio
    flows = spsolve(balance.tocsc(), entering) * 3600 / state.cycle
    return dict(zip(index, map(float, flows), strict=True))
