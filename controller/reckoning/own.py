"""A user's estimator, which may replace any part of what is reckoned."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.hooks import has_method
from lexmpc.controller.interface import Gate, Junction, Link, Seen, Signal, State
from lexmpc.controller.readings import Readings
from lexmpc.controller.usercode import name_of

_NEEDS = "needs a `state(state)` method or a `traffic(signal)` method"


def check_estimator(code: object) -> None:
    if isinstance(code, type) and not _estimates(code):
        raise InputError(f"estimator: {name_of(code)} {_NEEDS}")


def _estimates(code: object) -> bool:
    return has_method(code, "state") or has_method(code, "traffic")


class OwnEstimator:
    """`make` is the user's class, or a function that returns an object. Without one, or without
    one of its methods, the built-in estimate stands."""

    def __init__(self, make: Callable[[], object] | None) -> None:
        self._name = name_of(make)
        try:
            self._own: Any = make and make()
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"estimator: {self._name}() failed: {cause}") from None
        if make and not _estimates(self._own):
            raise InputError(f"estimator: {self._name} {_NEEDS}")

    def observe(self, readings: Readings) -> None:
        if has_method(self._own, "observe"):
            self._call(self._own.observe, readings)

    def state(self, state: State) -> State:
        if not has_method(self._own, "state"):
            return state
        own = self._call(self._own.state, state)
        if not isinstance(own, State):
            raise self._wrong(f"state(state) returned {type(own).__name__}, not a State")
        for key, kind in (("junctions", Junction), ("links", Link), ("gates", Gate)):
            given = getattr(own, key)
            if not isinstance(given, Mapping) or given.keys() != getattr(state, key).keys():
                raise self._wrong(f"state(state) must keep the ids of the {key}")
            if not all(isinstance(x, kind) for x in given.values()):
                raise self._wrong(f"state(state): each of the {key} must stay a {kind.__name__}")
        counts = {f"links[{z!r}].vehicles": link.vehicles for z, link in own.links.items()}
        counts |= {f"gates[{g!r}].queue": gate.queue for g, gate in own.gates.items()}
        for place, count in (counts | {"accumulation": own.accumulation}).items():
            if not _is_amount(count):
                raise self._wrong(f"{place} is {count!r:.40}, not a number from 0 on")
        # The MPC reads `due`, which must follow a count that has changed without it.
        links = {
            z: replace(x, due=x.due + x.vehicles - state.links[z].vehicles)
            if x.due is not None and x.due == state.links[z].due
            else x
            for z, x in own.links.items()
        }
        return replace(own, links=links)

    def signal(self, signal: Signal, held: Collection[int]) -> Signal:
        if not has_method(self._own, "traffic"):
            return signal
        return replace(signal, _cameras=_Revised(self, signal, held))

    def traffic(self, signal: Signal) -> list[Seen]:
        lanes = 1 + max(lane for movement in signal.movements for lane in movement.lanes)
        found = []
        for user in self._call(lambda seen: list(self._own.traffic(seen)), signal):
            is_row = isinstance(user, Sequence) and len(user) == len(Seen._fields)
            distance, speed, lane, movement, persons = user if is_row else [None] * 5
            if not (
                all(map(_is_amount, (distance, speed, persons)))
                and (isinstance(lane, Integral) and -1 <= int(lane) < lanes)
                and (isinstance(movement, Integral) and 0 <= int(movement) < len(signal.movements))
            ):
                raise self._wrong(
                    f"traffic(signal) gave {user!r:.80}, not ({', '.join(Seen._fields)}) with a "
                    f"lane and a movement of {signal.id}"
                )
            found.append(
                Seen(float(user[0]), float(user[1]), int(lane), int(movement), float(user[4]))
            )
        return sorted(found)

    def _wrong(self, cause: str) -> RunError:
        return RunError(f"estimator {self._name}: {cause}")

    def _call(self, method: Callable[[Any], Any], seen: Readings | State | Signal) -> Any:
        try:
            return method(seen)
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise RunError(
                f"estimator {self._name} failed at {seen.time:g} s: "
                f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
            ) from error


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


@dataclass(slots=True)
class _Revised:
    estimator: OwnEstimator
    reckoned: Signal
    held: Collection[int]

    def traffic(self) -> Sequence[Seen]:
        return [x for x in self.estimator.traffic(self.reckoned) if x.movement not in self.held]

    def room(self) -> Sequence[tuple[float, ...]]:
        return self.reckoned.room

    def standing_inside(self) -> Sequence[int]:
        return self.reckoned.standing_inside
