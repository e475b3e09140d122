"""Checking what a strategy answers."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

from lexmpc.controller.errors import RunError
from lexmpc.controller.interface import Plan, Signal, State, Status
from lexmpc.controller.settings import MAX_CYCLE
from lexmpc.controller.userfiles import suggestion


def phase_of(answer: Any, count: int) -> int | None:
    """The answer as a plain number, if it is one of `count` phases."""
    try:
        phase = operator.index(answer)
    except TypeError:
        return None
    return phase if 0 <= phase < count and not isinstance(answer, bool) else None


def checked_phase(answer: Any, signal: Signal) -> int:
    """The phase as a plain number, or a `RunError` that says what is wrong with it."""
    count = len(signal.phases)
    if (phase := phase_of(answer, count)) is not None:
        return phase
    raise RunError(
        f"choose(signal) returned {answer!r:.60} for {signal.id!r} at {signal.time:g} s, "
        f"not a phase from 0 to {count - 1}"
    )


def checked_plan(plan: object, state: State, notes: list[str], method: str = "step(state)") -> Plan:
    """The plan in plain floats, or a `RunError` that says what is wrong with it.

    `notes` gets a warning for each thing that was read in a way that may not be meant.
    """
    if not isinstance(plan, Plan):
        raise RunError(f"{method} returned {type(plan).__name__}, not a Plan")
    if not isinstance(plan.status, str) or plan.status not in get_args(Status):
        raise RunError(
            f"the plan's status is {plan.status!r:.60}, not optimal, relaxed or fallback"
        )
    green = {
        name: _greens(f"green[{name!r}]", seconds, len(state.junctions[name].phases))
        for name, seconds in _items("green", plan.green, state.junctions)
    }
    details = plan.details
    if not isinstance(details, Mapping):
        details = {} if details is None else {"value": details}
    try:
        iterations = 0 if plan.iterations is None else round(_amount("", plan.iterations))
    except RunError:
        iterations = 0
        notes.append("A plan's iterations were no count, and are recorded as 0.")

    def cost(field: str) -> float | None:
        value = getattr(plan, field)
        return None if value is None else _number(field, value)

    def amounts(field: str, known: Iterable[str]) -> dict[str, float]:
        given = _items(field, getattr(plan, field), known)
        if any(type(value).__name__ == "bool" and value for _, value in given):
            open_gate = " Leave a gate out to keep it open." * (field == "inflow")
            notes.append(f"A plan's {field} held True, which counts as 1.{open_gate}")
        return {name: _amount(f"{field}[{name!r}]", value) for name, value in given}

    own_cycle = amounts("own_cycle", state.junctions)
    for name in (name for name, s in own_cycle.items() if not state.cycle <= s <= MAX_CYCLE):
        raise RunError(f"the plan's own_cycle[{name!r}] is not {state.cycle:g} to {MAX_CYCLE} s")
    return replace(
        plan,
        own_cycle=own_cycle,
        green=green,
        inflow=amounts("inflow", state.gates),
        outflow=amounts("outflow", state.links),
        offset=amounts("offset", state.junctions),
        perimeter_cost=cost("perimeter_cost"),
        signal_cost=cost("signal_cost"),
        iterations=iterations,
        details=details,
    )


def _greens(field: str, given: Any, count: int) -> list[float]:
    """A list in the phases' order, or a dict or pandas Series by the phases' numbers."""
    phases = range(count)
    is_flat = getattr(given, "ndim", 1) == 1
    if is_flat and hasattr(given, "keys") and set(given.keys()) == set(phases):
        given = [given[phase] for phase in phases]
    in_order = isinstance(given, Iterable) and not isinstance(given, Mapping | Set | str | bytes)
    seconds = list(given) if is_flat and in_order else None
    if seconds is None or len(seconds) != count:
        raise RunError(
            f"the plan's {field} needs a number for each of {count} phases, "
            f"as a list or as a dict by 0 to {count - 1}"
        )
    return [_amount(field, value) for value in seconds]


def _items(field: str, given: object, known: Iterable[str]) -> Iterable[tuple[str, Any]]:
    if not isinstance(given, Mapping):
        raise RunError(f"the plan's {field} is a {type(given).__name__}, not a dict by id")
    for name in given.keys() - set(known):
        raise RunError(
            f"the plan's {field} has the unknown id {name!r}{suggestion(str(name), known)}"
        )
    return given.items()


def _amount(field: str, value: Any) -> float:
    if not -1e-3 < (number := _number(field, value)) < math.inf:
        raise RunError(f"the plan's {field} holds {number:g}, not a finite number of 0 or more")
    return max(0.0, number)


def _number(field: str, value: Any) -> float:
    if type(value) is float:
        return value
    # NumPy reads a complex number or a time too.
    if getattr(getattr(value, "dtype", None), "kind", "f") not in "cmM":
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    shown = "a huge number" if type(value) is int else f"{value!r:.60}"
    raise RunError(f"the plan's {field} holds {shown}, not a number")
