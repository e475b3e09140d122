"""Checking what a strategy answers."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from lexmpc.controller.errors import RunError
from lexmpc.controller.interface import Plan, Signal, State
from lexmpc.controller.userfiles import suggestion


def checked_phase(answer: Any, signal: Signal) -> int:
    """The phase as a plain number, or a `RunError` that says what is wrong with it."""
    count = len(signal.phases)
    try:
        if not isinstance(answer, bool) and 0 <= operator.index(answer) < count:
            return operator.index(answer)
    except TypeError:
        pass
    raise RunError(
        f"choose(signal) returned {answer!r:.60} for {signal.id!r} at {signal.time:g} s, "
        f"not a phase from 0 to {count - 1}"
    )


def checked_plan(plan: object, state: State) -> Plan:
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
