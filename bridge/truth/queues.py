"""Sampling the queue of each movement."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lexmpc.bridge.sensing.calls import direct
from lexmpc.bridge.truth.tracker import HALTING
from lexmpc.scenarios.network.approaches import Approach, Approaches, Turn
from lexmpc.scenarios.network.roads import Roads

PERIOD = 11.0
"""Seconds between samples. It divides hardly any cycle, so they fall in every part of one."""
LOOSEST = 30.0
"""Metres for each vehicle on an approach. One that stands further than that from the stop line
waits for something other than the signal."""


class Queues:
    """`bound_for` has the vehicles on approaches, and `stopped` those at a scheduled stop."""

    def __init__(
        self,
        api: Any,
        roads: Roads,
        approaches: Approaches,
        bound_for: Mapping[str, Turn | None],
        stopped: Container[str],
    ) -> None:
        self._bound_for, self._stopped = bound_for, stopped
        self._halting = direct(api, "edge", "getLastStepHaltingNumber")
        self._on_lane = direct(api, "lane", "getLastStepVehicleIDs")
        self._speed = direct(api, "vehicle", "getSpeed")
        self._position = direct(api, "vehicle", "getLanePosition")
        self._length = direct(api, "vehicle", "getLength")
        self._columns = {turn: column for column, turn in enumerate(approaches.turns)}
        self._roads = {
            approach: [
                (edge, metres, [lane.id for lane in roads.edges[edge].lanes if lane.motor])
                for edge, metres in approach.edges.items()
            ]
            for approach in approaches.approaches
        }
        self.times: list[float] = []
        self._vehicles, self._metres = array("f"), array("f")

    def sample(self, time: float) -> None:
        vehicles, metres = [0] * len(self._columns), [0.0] * len(self._columns)
        speed, bound_for, columns = self._speed, self._bound_for, self._columns
        present: Counter[Approach] = Counter()
        for turn, count in Counter(bound_for.values()).items():
            if turn:
                present[turn.approach] += count
        for approach, count in present.items():
            for edge, to_line, lanes in self._roads[approach]:
                for lane in lanes if self._halting(edge) else ():
                    measured = []
                    for name in self._on_lane(lane):  # From the back to the front.
                        turn = bound_for.get(name)
                        if not turn or speed(name) >= HALTING or name in self._stopped:
                            continue
                        if turn not in measured:
                            front = to_line - self._position(name)
                            if turn.approach is not approach or front > LOOSEST * count:
                                continue
                            measured.append(turn)
                            back = front + self._length(name)
                            metres[columns[turn]] = max(back, metres[columns[turn]])
                        vehicles[columns[turn]] += 1
        self.times.append(time)
        self._vehicles.extend(vehicles)
        self._metres.extend(metres)

    def tables(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """By sample and movement: the vehicles that stand, and the metres to the last's back."""
        shape = len(self.times), len(self._columns)
        return np.array(self._vehicles).reshape(shape), np.array(self._metres).reshape(shape)
