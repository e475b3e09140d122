"""The order and lengths of a junction's next greens, by dynamic programming over seconds.

Each queue is a fluid at the stop line: q(t+1) = max(0, q(t) + arrivals(t) - discharge). A second
costs the sum of weight (q + crowding q^2). Of all the ways to have phase p green at second t
only the most promising is kept, so the search is quick but not exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Floats, Ints

FORBIDDEN = -1
JOINING = 1.5
"""A queue takes this many times as long to clear as its present length implies: others join it."""


class Crossing(NamedTuple):
    """A junction's problem. Times are whole seconds."""

    arrivals: Floats
    """By second and queue. Those who already wait arrive at second 0."""
    passing: Floats
    """By second and queue: the vehicles that can cross for as long as the present green lasts."""
    discharge: Floats
    """Vehicles per second in any later green, by phase and queue."""
    weight: Floats
    crowding: Floats
    min_green: Ints
    change: Ints
    """From the end of one phase's green to the start of another's, or `FORBIDDEN`."""


class _Plans(NamedTuple):
    """By second and phase: the most promising plan that has that phase green at that second."""

    queues: Floats
    cost: Floats
    outlook: Floats
    """The cost so far, and that of clearing the queues."""
    first: Ints
    """The phase that the plan shows next."""
    unbroken: NDArray[np.bool_]
    """The plan has held the present green throughout."""


def best_next(crossing: Crossing, current: int, longest: int, due: int | None) -> int:
    """The phase to show next, which is `current` if the best plan holds its green.

    That green may last `longest` more seconds. If a phase is `due`, no other may follow it.
    """
    phases, queues = crossing.discharge.shape
    shape = len(crossing.arrivals) + 1, phases
    plans = _Plans(
        np.zeros((*shape, queues)),
        np.zeros(shape),
        np.full(shape, np.inf),
        np.full(shape, current),
        np.zeros(shape, dtype=np.bool_),
    )
    plans.outlook[0, current], plans.unbroken[0, current] = 0.0, True
    work = np.empty((2, queues)), np.empty((2, phases))
    _search(crossing, plans, longest, -1 if due is None else due, *work)
    return int(plans.first[-1, plans.outlook[-1].argmin()])


@compiled
def _search(
    crossing: Crossing, plans: _Plans, longest: int, due: int, by_queue: Floats, by_phase: Floats
) -> None:
    """Carry each plan on by a second of its green, and by each change and its minimum green."""
    arrivals, passing, discharge, _, _, min_green, change = crossing
    queue, rate = by_queue[0], by_queue[1]
    for t in range(len(arrivals)):
        for p in range(len(discharge)):
            unbroken = plans.unbroken[t, p]
            for n in range(len(discharge) if plans.outlook[t, p] < np.inf else 0):
                if n == p:
                    green = end = t + 1
                    barred = unbroken and t >= longest
                else:
                    green = t + change[p, n]
                    end = green + min_green[n]
                    barred = change[p, n] == FORBIDDEN or (unbroken and 0 <= due != n)
                if barred or end > len(arrivals):
                    continue
                holding = unbroken and n == p
                for z in range(len(queue)):
                    queue[z] = plans.queues[t, p, z]
                    rate[z] = min(discharge[p, z], discharge[n, z])
                cost = plans.cost[t, p]
                for second in range(t, green):
                    cost += _advance(crossing, queue, second, passing[t] if holding else rate)
                for second in range(green, end):
                    cost += _advance(crossing, queue, second, discharge[n])
                outlook = cost + _to_clear(crossing, queue, n, by_phase)
                if outlook < plans.outlook[end, n] - 1e-9:
                    for z in range(len(queue)):
                        plans.queues[end, n, z] = queue[z]
                    plans.cost[end, n], plans.outlook[end, n] = cost, outlook
                    plans.first[end, n] = plans.first[t, p] if t else n
                    plans.unbroken[end, n] = holding


@compiled
def _advance(crossing: Crossing, queue: Floats, second: int, rate: Floats) -> float:
    cost = 0.0
    for z in range(len(queue)):
        queue[z] = max(0.0, queue[z] + crossing.arrivals[second, z] - rate[z])
        cost += _waiting(crossing, z, queue[z])
    return cost


@compiled
def _waiting(crossing: Crossing, z: int, queue: float) -> float:
    cost: float = crossing.weight[z] * queue * (1 + crossing.crowding[z] * queue)
    return cost


@compiled
def _to_clear(crossing: Crossing, queue: Floats, current: int, work: Floats) -> float:
    """The further cost if `current` and then each other phase cleared its queues in turn.

    Where the order is free, each two phases run in their cheaper order (Smith's rule).
    """
    discharge, min_green, change = crossing.discharge, crossing.min_green, crossing.change
    phases, weight, seconds = len(discharge), work[0], work[1]
    for p in range(phases):
        weight[p], seconds[p] = 0.0, 0.0 if p == current else min_green[p]
    cost = 0.0
    for z in range(len(queue)):
        for k in range(phases if queue[z] else 0):
            p = (current + k) % phases
            if discharge[p, z]:
                waiting, clearing = _waiting(crossing, z, queue[z]), queue[z] / discharge[p, z]
                cost += waiting * clearing / 2
                weight[p] += waiting
                seconds[p] = max(seconds[p], JOINING * clearing)
                break
    for k in range(phases):
        p = (current + k) % phases
        seconds[p] += change[p, (p + 1) % phases]
        for j in range(k):
            before = (current + j) % phases
            behind = weight[p] * seconds[before]
            free = j > 0 and change[p, before] != FORBIDDEN and change[before, p] != FORBIDDEN
            cost += min(behind, weight[before] * seconds[p]) if free else behind
    return cost
