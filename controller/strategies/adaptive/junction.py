"""One junction's decisions: line the traffic up, weigh it, and search for the best plan."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import chain

import numpy as np

from lexmpc.controller.compiled import compiled
from lexmpc.controller.demand import STANDING
from lexmpc.controller.interface import Movement, Seen, Signal
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.strategies.adaptive.order import keep_order
from lexmpc.controller.strategies.adaptive.parts import Parts
from lexmpc.controller.strategies.adaptive.queues import (
    Crossroads,
    Queues,
    crossroads_of,
    empty_queues,
    line_up,
)
from lexmpc.controller.strategies.adaptive.search import CROWD, Work, best_plan, work_for
from lexmpc.controller.strategies.adaptive.weights import Links, weigh

TRUST, SURE = 3.0, 0.6
"""A plan that holds the green is followed without looking again for at most this many seconds.
For a crowd, it is this share of a longer hold, up to three times as long."""
PAYBACK = 1.3
"""A green whose traffic flows lasts at least this many times the changes to it and from it. The
cameras see too little to tell what short greens cost where the changes are long."""
TIGHT = 2.0
"""With less room than this on some exit, vehicles may be standing in the junction."""


class Junction:
    def __init__(self, signal: Signal, parts: Parts, inner: Collection[str]) -> None:
        movements = self._movements = signal.movements
        self._site, self._parts = crossroads_of(signal), parts
        self._queues, self._work = empty_queues(self._site), work_for(self._site)
        lanes: dict[str | None, set[int]] = defaultdict(set)
        for movement in movements:
            lanes[movement.link].update(movement.lanes)
        self._links = Links(
            inner=np.array([m.link in inner for m in movements]),
            lanes=np.array([len(lanes[m.link]) if m.link else 1 for m in movements]).astype(float),
            unseen=np.zeros(len(movements)),
        )
        self._served = self._site.green.T.tolist()
        self._green_until = np.zeros(len(signal.phases))
        self._settled = (0, 0.0)
        """A phase, and the time until which it is held."""

    def count(self, vehicles: Mapping[str, float]) -> None:
        per_lane = [vehicles.get(m.link or "", 0.0) for m in self._movements] / self._links.lanes
        self._links.unseen[:] = np.maximum(0.0, per_lane - self._site.in_view / self._site.space)

    def choose(self, signal: Signal) -> int:
        self._green_until[signal.phase] = signal.time
        phase, until = self._settled
        if phase == signal.phase and signal.time < until:
            return phase
        served, traffic = self._served[signal.phase], signal.traffic
        if all(served[user.movement] and user.speed >= STANDING for user in traffic):
            return signal.phase
        seen = np.fromiter(chain.from_iterable(traffic), float).reshape(-1, len(Seen._fields))
        hold, following = _decide(
            self._site,
            self._links,
            seen,
            self._room(signal),
            signal.phase,
            float(signal.elapsed),
            signal.time - self._green_until,
            self._parts,
            self._queues,
            self._work,
        )
        trust = min(max(TRUST, SURE * hold), 3 * TRUST) if len(traffic) > CROWD else TRUST
        self._settled = signal.phase, signal.time + min(hold, trust) - 1.01
        return signal.phase if hold else following

    def _room(self, signal: Signal) -> Floats:
        """A movement whose vehicles stand in the junction has none, unless they are giving way."""
        room = signal.room
        if min(map(min, room)) < TIGHT:
            room = [
                (0.0,) * len(own) if standing and not movement.yielding else own
                for own, standing, movement in zip(
                    room, signal.standing_inside, self._movements, strict=True
                )
            ]
        return np.fromiter(chain.from_iterable(room), float)


@compiled
def _decide(
    site: Crossroads,
    links: Links,
    seen: Floats,
    room: Floats,
    phase: int,
    elapsed: float,
    red: Floats,
    parts: Parts,
    queues: Queues,
    work: Work,
) -> tuple[float, int]:
    n = line_up(site, seen, room, phase, elapsed, parts, queues)
    owed = parts.dead_time * PAYBACK * site.round_trip[phase] - elapsed
    change_cost = weigh(site, links, queues, n, phase, parts)
    overloaded = False
    for m in range(len(links.unseen)):
        overloaded |= links.unseen[m] > 0
    for p in range(len(red)):
        for other in range(len(red)):
            site.change[p, other] = site.safe_change[p, other]
    if parts.order and overloaded:
        keep_order(site, queues, n, phase, red)
    return best_plan(site, queues, n, phase, owed, change_cost, work)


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
