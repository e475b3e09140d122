"""One junction's decisions: line the traffic up, weigh it, and search for the best plan."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import chain

import numpy as np

from lexmpc.controller.compiled import compiled
from lexmpc.controller.demand import STANDING
from lexmpc.controller.interface import Movement, Seen, Signal
from lexmpc.controller.problem.topology import Flags, Floats
from lexmpc.controller.strategies.adaptive.crossroads import (
    MOST_USERS,
    USER,
    Approaches,
    Phases,
    Records,
    approaches_of,
    phases_of,
)
from lexmpc.controller.strategies.adaptive.gaps import is_deadlocked, wait_for_gaps
from lexmpc.controller.strategies.adaptive.order import keep_order
from lexmpc.controller.strategies.adaptive.parts import Parts
from lexmpc.controller.strategies.adaptive.queues import line_up
from lexmpc.controller.strategies.adaptive.search import best_plan
from lexmpc.controller.strategies.adaptive.timeline import NEVER, Work, work_for
from lexmpc.controller.strategies.adaptive.tuning import (
    CROWD,
    CROWD_PLAN_LIFE,
    DECELERATION,
    LONG_QUEUE_PAYBACK,
    PAYBACK,
    PLAN_LIFE,
)
from lexmpc.controller.strategies.adaptive.weights import weigh


class Junction:
    def __init__(self, signal: Signal, parts: Parts, inner: Collection[str]) -> None:
        phases = range(len(signal.phases))
        self._movements, self._parts = signal.movements, parts
        self._roads, self._phases = approaches_of(signal, inner), phases_of(signal, gaps=parts.gaps)
        self._moved = self._roads.lanes["moved"]
        self._users = np.zeros(MOST_USERS, USER)
        self._work = work_for(len(phases), len(self._roads.lanes))
        self._own = np.array(
            [[p in (m.phases - m.yielding or m.phases) for p in phases] for m in signal.movements]
        )
        """By movement and phase: its protected phases, or all of them if it has none."""
        self._served = self._phases.green.T.tolist()
        self._notice = [_notice(signal, phase) for phase in phases]
        self._round_trip = [parts.dead_time * _round_trip(signal, phase) for phase in phases]
        self._overloaded = [False for _ in phases]
        """By phase: whether it serves a queue that reaches beyond the sight."""
        self._green_until = np.zeros(len(phases))
        self._settled = (0, 0.0)
        """A phase, and the time until which it is held."""

    def count(self, vehicles: Mapping[str, float], gated: Collection[str] = ()) -> None:
        """Take in the counts of the links, and those whose stop line meters."""
        movements = self._roads.movements
        movements["gated"] = [m.link in gated for m in self._movements]
        counts = [vehicles.get(m.link or "", 0.0) for m in self._movements]
        unseen = counts / movements["link_lanes"] - movements["in_view"] / self._roads.space
        movements["unseen"] = np.maximum(0.0, unseen)
        self._overloaded = self._own[unseen > 0].any(axis=0).tolist()

    def looks(self, signal: Signal) -> bool:
        """Otherwise it still holds a green that it has settled on."""
        return signal.phase != self._settled[0] or signal.time >= self._settled[1]

    def yield_to(self, phase: int, signal: Signal) -> int:
        """Take a phase that its neighbours ask for, and drop its own plan."""
        self._green_until[signal.phase], self._settled = signal.time, (phase, 0.0)
        return phase

    def choose(self, signal: Signal) -> int:
        phase, now = signal.phase, signal.time
        self._green_until[phase] = now
        if not self.looks(signal):
            return phase
        served, traffic = self._served[phase], signal.traffic
        if all(served[user.movement] and user.speed >= STANDING for user in traffic):
            hold, following = self._notice[phase], phase
            self._moved.fill(now)
        else:
            hold, following = self._plan(signal)
        life = CROWD_PLAN_LIFE if len(traffic) > CROWD else PLAN_LIFE
        self._settled = phase, now + min(hold, life) - 1.01  # It looks again a second earlier.
        return phase if hold else following

    def _plan(self, signal: Signal) -> tuple[float, int]:
        phase, elapsed = signal.phase, float(signal.elapsed)
        overloaded = any(self._overloaded)
        payback = LONG_QUEUE_PAYBACK if self._overloaded[phase] else PAYBACK * overloaded
        return _decide(
            self._roads,
            self._phases,
            self._own,
            np.fromiter(chain.from_iterable(signal.traffic), float).reshape(-1, len(Seen._fields)),
            phase,
            elapsed,
            float(signal.time),
            signal.time - self._green_until,
            self._round_trip[phase],
            payback,
            self._parts.order and overloaded,
            self._parts,
            self._users,
            self._work,
        )


def _round_trip(signal: Signal, phase: int) -> float:
    """The seconds of a mean change to the phase and of a mean change from it."""
    to = [seconds for (_, after), seconds in signal.changes.items() if after == phase]
    away = [seconds for (before, _), seconds in signal.changes.items() if before == phase]
    return sum(to) / max(len(to), 1) + sum(away) / max(len(away), 1)


def _notice(signal: Signal, phase: int) -> float:
    """The seconds to spare, if a driver who comes into sight at a red is not to have to brake."""
    red = (m for m in signal.movements if m.phases and phase not in m.phases and not m.on_foot)
    driving = (m.in_view / m.free_speed - m.free_speed / DECELERATION for m in red)
    return max(0.0, min(driving, default=math.inf) - max(signal.changes.values(), default=0.0))


@compiled
def _decide(
    roads: Approaches,
    phases: Phases,
    own: Flags,
    seen: Floats,
    phase: int,
    elapsed: float,
    now: float,
    red: Floats,
    round_trip: float,
    payback: float,
    in_order: bool,
    parts: Parts,
    users: Records,
    work: Work,
) -> tuple[float, int]:
    users = users[: line_up(roads, phases, seen, phase, elapsed, now, parts.persons, users)]
    wait_for_gaps(roads, phases, users, phase, elapsed, now)
    dead_second = weigh(roads, users, phases.green[:, phase], round_trip, parts)
    for p in range(len(red)):
        for other in range(len(red)):
            phases.change[p, other] = phases.safe_change[p, other]
            phases.cost[p, other] = phases.dead[p, other] * dead_second
    if in_order:
        keep_order(roads.movements, phases, own, users, phase, red)
    hold, following = best_plan(phases, users, phase, payback * round_trip - elapsed, work)
    if hold >= NEVER and is_deadlocked(roads, phases, phase, elapsed, now):
        return 0.0, (phase + 1) % len(red)
    return hold, following


class _OneCar:
    def traffic(self) -> Sequence[Seen]:
        return [Seen(1.0, 0.0, 0, 0, 1.0)]

    def room(self) -> Sequence[tuple[float, ...]]:
        return [(math.inf,)]

    def standing_inside(self) -> Sequence[int]:
        return [0]


@cache
def rehearse() -> None:
    """Load or compile the planner now: that is no part of a decision's time."""
    movement = Movement(
        link=None,
        lanes=(0,),
        phases=frozenset({1}),
        yielding=frozenset(),
        free_speed=10,
        turn_speed=10,
        in_view=50,
        exit="",
    )
    changes = {(0, 1): 3.0, (1, 0): 3.0}
    signal = Signal("", 5, 0, 5, ((), ()), (5, 5), changes, (movement,), _OneCar())
    Junction(signal, Parts(), ()).choose(signal)
