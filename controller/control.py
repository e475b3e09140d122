"""A signal law and a metering law, working as one."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from lexmpc.controller.answers import checked_phase, checked_plan
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.interface import Plan, Signal, State
from lexmpc.controller.law import MeteringLaw, SumoLaw
from lexmpc.controller.timing.law import CycleLaw

SIGHT = 150.0
"""Metres from the stop line that `choose` sees, unless its class has a `sight` of its own."""
MAX_SIGHT = 500.0

_Answer = TypeVar("_Answer")


class Controller:
    """The one door to every law, ours or a user's. It times them and checks their answers.

    Without a metering law, the signal law's own `Plan.inflow` sets the gates.
    """

    def __init__(self, name: str, law: Any, metering: MeteringLaw | None) -> None:
        self.name, self.law, self.metering = name, law, metering
        self.chooses = callable(getattr(law, "choose", None))
        self._steps = callable(getattr(law, "step", None))
        self.reads_state = self._steps or metering is not None
        self.sight = getattr(law, "sight", SIGHT) if self.chooses else 0.0
        if not isinstance(self.sight, int | float) or not 0 <= self.sight <= MAX_SIGHT:
            raise InputError(f"strategy {name}: sight: should be 0 to {MAX_SIGHT:g} metres")
        self.seconds = 0.0
        """Spent in the laws so far."""

    def pose(self, state: State) -> State:
        return self.add_limits(state)

    def add_limits(self, state: State) -> State:
        """The cycle's state as the laws see it, with any limit of the metering law's."""
        return self._call(self.metering.add_limits, state) if self.metering else state

    def step(self, state: State, changes: object = None) -> Plan:
        """The plan for a state that has been posed. `changes` overrules both laws."""
        plan = self._call(self._ask, state) if self._steps else Plan()
        if self.metering:
            plan = checked_plan(self._call(self.metering.meter, state, plan), state)
        if isinstance(self.law, CycleLaw):
            plan = self._call(self.law.finish, state, plan)
        return plan if changes is None else self._changed(plan, changes, state)

    def choose(self, signal: Signal) -> int:
        return checked_phase(self._call(self.law.choose, signal), signal)

    def _changed(self, plan: Plan, changes: object, state: State) -> Plan:
        if not isinstance(changes, Plan):
            raise RunError(f"step(plan) needs a Plan, not {type(changes).__name__}")
        changes = checked_plan(changes, state)
        if (changes.green or changes.offset) and (self.chooses or isinstance(self.law, SumoLaw)):
            raise RunError(f"{self.name} does not follow a plan's greens or offsets")
        if changes.inflow and getattr(self.law, "metering", "") is None:
            raise RunError(f"{self.name} leaves every light alone, the gates' too")
        # Greens that come without an offset start with the cycle, as in a strategy's own plan.
        plan = replace(
            plan, offset={j: x for j, x in plan.offset.items() if j not in changes.green}
        )
        fields = ("green", "inflow", "outflow", "offset", "details")
        merged: dict[str, Any] = {f: {**getattr(plan, f), **getattr(changes, f)} for f in fields}
        return replace(plan, **merged)

    def _ask(self, state: State) -> Plan:
        """A plan may hold generators, so that reading it still runs the strategy's code."""
        return checked_plan(self.law.step(state), state)

    def _call(self, method: Callable[..., _Answer], seen: State | Signal, *more: Plan) -> _Answer:
        started = time.perf_counter()
        try:
            return method(seen, *more)
        except (InputError, RunError):
            raise
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise RunError(
                f"strategy {self.name} failed at {seen.time:g} s: "
                f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
            ) from error
        finally:
            self.seconds += time.perf_counter() - started
