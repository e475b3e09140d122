"""Hold a green while traffic comes, then go to the next phase that is called."""

from __future__ import annotations

from collections import defaultdict

from lexmpc.controller.demand import STANDING, Nearby, able_to_go
from lexmpc.controller.interface import Signal
from lexmpc.controller.law import Candidate, Context, Pilot, SignalLaw, combinations
from lexmpc.controller.settings import option

QUEUE_GAP = 20.0
"""Metres from one vehicle to the next in a queue that is moving off."""


class Settings(Nearby):
    max_green: float = option(50.0, "The longest green while others wait, in s.", ge=1, le=300)
    max_gap: float = option(3.0, "The gap in traffic that ends a green, in s.", gt=0, le=20)


class GapOut(SignalLaw):
    name = "gap-out"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        self._settings, self.sight = settings, settings.sight

    @classmethod
    def candidates(cls, pilot: Pilot) -> list[Candidate]:
        return combinations(max_green=(30, 50, 80), max_gap=(2.0, 3.0, 4.0))

    def choose(self, signal: Signal) -> int:
        holders, queue_end = [], dict[int, float]()
        callers: dict[int, set[int]] = defaultdict(set)
        for user, phases in able_to_go(signal):
            movement = signal.movements[user.movement]
            if signal.phase not in phases:
                for phase in phases - movement.yielding or phases:
                    callers[phase].add(user.movement)
            elif user.distance <= self._settings.max_gap * max(user.speed, STANDING) or (
                user.distance <= queue_end.get(user.lane, 0.0) + QUEUE_GAP
                and user.speed < movement.free_speed / 2
            ):
                holders.append(movement)
                queue_end[user.lane] = user.distance
        # A phase is passed over if another serves all its callers and more.
        called = [p for p, own in callers.items() if not any(own < c for c in callers.values())]
        if not called:
            return signal.phase
        following = min(called, key=lambda phase: (phase - signal.phase) % len(signal.phases))
        holds = any(following not in movement.phases - movement.yielding for movement in holders)
        return signal.phase if holds and signal.elapsed < self._settings.max_green else following
