"""A signal law and a metering law, working as one."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, TypeVar

from lexmpc.controller.answers import checked_phase, checked_plan
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.hooks import chooses, has_method
from lexmpc.controller.interface import Plan, Signal, State
from lexmpc.controller.law import MeteringLaw, SignalLaw, SumoLaw
from lexmpc.controller.planner import Planner
from lexmpc.controller.problem.terms import Problem, with_terms
from lexmpc.controller.settings import Detection
from lexmpc.controller.timing.law import CycleLaw
from lexmpc.controller.usercode import is_ours, name_of

SIGHT = 150.0
"""Metres from the stop line that `choose` sees, unless its class has a `sight` of its own."""
MAX_SIGHT = 500.0

_HELPER = "If `choose` is a helper of yours and not lexmpc's choose(signal), rename it"

_Answer = TypeVar("_Answer")


class Controller:
    """The one door to every law, ours or a user's. It times them and checks their answers.

    Without a metering law, the signal law's own `Plan.inflow` sets the gates.
    """

    def __init__(
        self,
        name: str,
        law: Any,
        metering: Any,
        terms: Callable[[Problem], object] | None = None,
        step_length: float = 1.0,
        planner: Planner | None = None,
    ) -> None:
        self.planner = planner or Planner()
        self.name, self.law, self.metering = name, law, metering
        self._terms, self._step_length = terms, step_length
        self.chooses = chooses(law)
        self._steps = has_method(law, "step")
        self.reads_state = self._steps or metering is not None
        sight = getattr(law, "sight", SIGHT) if self.chooses else 0.0
        if not isinstance(sight, Real) or not 0 <= float(sight) <= MAX_SIGHT:
            raise InputError(f"strategy {name}: sight: should be 0 to {MAX_SIGHT:g} metres")
        self.sight = float(sight)
        self._interval = law.decision_interval if isinstance(law, SignalLaw) else None
        self.period = step_length if self._interval else 1.0
        """Seconds from one call of `choose` for a signal to the next."""
        self.seconds = 0.0
        """Spent in the laws so far."""
        self.planned_outflows = False
        self._notes: dict[str, None] = {}

    @property
    def sets_lights(self) -> bool:
        """Not so for the network's own programs with open gates."""
        return bool(self.metering or not isinstance(self.law, SumoLaw) or self.law.actuation)

    @property
    def follows_traffic(self) -> bool:
        """Not so for a built-in signal law that reads no sensor, such as `fixed`."""
        is_built_in = isinstance(self.law, SignalLaw) and is_ours(type(self.law))
        return not is_built_in or issubclass(self.law.declares, Detection)

    @property
    def warnings(self) -> list[str]:
        """About the answers so far."""
        return list(self._notes)

    def add_limits(self, state: State) -> State:
        """The cycle's state as the laws see it: with the metering law's limits, and any terms."""
        if isinstance(self.metering, MeteringLaw):
            state = self._call(self._limited, state, is_metering=True)
        return (
            self._call(partial(with_terms, function=self._terms), state) if self._terms else state
        )

    def step(self, state: State, changes: object = None) -> Plan:
        """The plan for a state that has its limits. `changes` overrules both laws."""
        plan = self._call(self._ask, state) if self._steps else Plan()
        if self.metering is not None:
            plan = self._call(partial(self._meter, plan), state, is_metering=True)
        if isinstance(self.law, CycleLaw):
            plan = self._call(partial(self.law.finish, plan=plan), state)
        plan = plan if changes is None else self._changed(plan, changes, state)
        self.planned_outflows |= bool(plan.outflow)
        return plan

    def decides_at(self, time: float) -> bool:
        """A law with a `decision_interval` holds every phase in between."""
        return not self._interval or (time + 1e-6) % self._interval < self._step_length

    def choose(self, signal: Signal) -> int:
        try:
            return checked_phase(self._call(self.law.choose, signal), signal)
        except RunError as error:
            if self._steps and not isinstance(self.law, SignalLaw):
                raise RunError(f"{error}. {_HELPER}") from error.__cause__
            raise

    def _changed(self, plan: Plan, changes: object, state: State) -> Plan:
        if not isinstance(changes, Plan):
            raise RunError(f"step(plan) needs a Plan, not {type(changes).__name__}")
        changes = self._checked(changes, state)
        if (changes.green or changes.offset or changes.own_cycle) and (
            self.chooses or isinstance(self.law, SumoLaw)
        ):
            raise RunError(f"{self.name} does not follow a plan's greens or offsets")
        if changes.inflow and isinstance(self.law, SumoLaw) and not self.sets_lights:
            raise RunError(f"{self.name} leaves every light alone unless it has a metering law")
        # Greens that come without an offset start with the cycle, as in a strategy's own plan.
        timed = {*changes.green, *changes.offset}
        plan = replace(
            plan,
            offset={j: x for j, x in plan.offset.items() if j not in changes.green},
            own_cycle={j: x for j, x in plan.own_cycle.items() if j not in timed},
        )
        fields = ("green", "inflow", "outflow", "offset", "own_cycle", "details")
        merged: dict[str, Any] = {f: {**getattr(plan, f), **getattr(changes, f)} for f in fields}
        return replace(plan, **merged)

    def _ask(self, state: State) -> Plan:
        """A plan may hold generators, so that reading it still runs the strategy's code."""
        plan = self._checked(self.law.step(state), state)
        if self.chooses and (plan.green or plan.offset):
            said = f"{self.name} has choose(signal), so its plans' greens and offsets are not used"
            self._notes[f"{said}. {_HELPER}."] = None
        return plan

    def _limited(self, state: State) -> State:
        if not isinstance(limited := self.metering.add_limits(state), State):
            raise RunError(f"add_limits(state) returned {type(limited).__name__}, not a State")
        return limited

    def _meter(self, plan: Plan, state: State) -> Plan:
        """Of a user's plan only the quotas and details count, so that it cannot lose the greens."""
        law = self.metering
        if has_method(law, "meter"):
            metered = self._checked(law.meter(state, plan), state, "meter(state, plan)")
        else:
            metered = self._checked(law.step(state), state)
        if is_ours(type(law)):
            return metered
        return replace(plan, inflow=metered.inflow, details={**plan.details, **metered.details})

    def _checked(self, plan: object, state: State, method: str = "step(state)") -> Plan:
        notes: list[str] = []
        plan = checked_plan(plan, state, notes, method)
        self._notes |= dict.fromkeys(notes)
        return plan

    def _call(
        self, method: Callable[[Any], _Answer], seen: State | Signal, *, is_metering: bool = False
    ) -> _Answer:
        started = time.perf_counter()
        try:
            return method(seen)
        except (InputError, RunError):
            raise
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            who = (
                f"metering law {name_of(self.metering)}" if is_metering else f"strategy {self.name}"
            )
            raise RunError(
                f"{who} failed at {seen.time:g} s: "
                f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
            ) from error
        finally:
            self.seconds += time.perf_counter() - started
