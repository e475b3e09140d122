"""One junction's decisions."""

from __future__ import annotations

import math
from collections.abc import Collection
from itertools import chain

import numpy as np

from lexmpc.controller.compiled import compiled
from lexmpc.controller.demand import STANDING
from lexmpc.controller.interface import VEHICLE_SPACE, Seen, Signal
from lexmpc.controller.problem.topology import Flags, Floats
from lexmpc.controller.strategies.adaptive.parts import Parts
from lexmpc.controller.strategies.adaptive.queues import (
    Layout,
    Queues,
    empty_queues,
    layout_of,
    line_up,
)
from lexmpc.controller.strategies.adaptive.search import Work, best_plan, work_for


class Junction:
    def __init__(self, signal: Signal, parts: Parts, inner: Collection[str]) -> None:
        self._layout, self._parts = layout_of(signal), parts
        self._queues, self._work = empty_queues(self._layout), work_for(self._layout)
        self._inner = np.array([m.link in inner for m in signal.movements])
        self._rear = np.zeros(self._layout.uses.shape[1])
        self._served = [
            [p in m.phases for m in signal.movements] for p in range(len(signal.phases))
        ]
        self._settled = (0, 0.0)

    def choose(self, signal: Signal) -> int:
        phase, until = self._settled
        if phase == signal.phase and signal.time < until:
            return phase
        served, traffic = self._served[signal.phase], signal.traffic
        if all(served[user.movement] and user.speed >= STANDING for user in traffic):
            return signal.phase
        seen = np.fromiter(chain.from_iterable(traffic), float).reshape(-1, len(Seen._fields))
        room = np.fromiter(chain.from_iterable(signal.room), float)
        hold, following = _decide(
            self._layout,
            seen,
            room,
            self._inner,
            signal.phase,
            float(signal.elapsed),
            self._parts,
            self._queues,
            self._rear,
            self._work,
        )
        self._settled = signal.phase, signal.time + min(hold - 1, self._parts.skip) - 0.01
        return signal.phase if hold else following


@compiled
def _decide(
    layout: Layout,
    seen: Floats,
    room: Floats,
    inner: Flags,
    phase: int,
    elapsed: float,
    parts: Parts,
    queues: Queues,
    rear: Floats,
    work: Work,
) -> tuple[float, int]:
    n = line_up(layout, seen, room, phase, elapsed, parts, queues, rear)
    for i in range(n):
        m = queues.movement[i]
        full = queues.lanes[0, queues.lane[i]] * VEHICLE_SPACE / max(layout.in_view[m], 100.0)
        own = (parts.crowd if inner[m] else parts.crowd_outer) * full**parts.power
        own *= 1 + parts.bay * (layout.bay[m] < math.inf)
        beyond = parts.back * max(0.0, 1 - max(queues.room[i], 0.0) / parts.reach)
        queues.weight[i] *= max(parts.floor, 1 + own - beyond) * (1.0 if inner[m] else parts.outer)
    return best_plan(layout, queues, n, phase, parts, work)
