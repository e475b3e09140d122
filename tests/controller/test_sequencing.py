"""The search for the next greens, against trying every plan."""

import numpy as np

from lexmpc.controller.strategies.adaptive.sequencing import FORBIDDEN, Crossing, best_next

HORIZON, PHASES, CHANGE, MIN_GREEN, RATE = 28, 3, 3, 5, 0.6


def least_cost(arrivals, second, phase, queue, first=None):
    """Of all plans that go on from here; `first` fixes the next phase."""
    if second == HORIZON:
        return np.inf if queue.any() else 0.0
    costs = [np.inf]
    for following in range(PHASES) if first is None else [first]:
        shown = [phase] if following == phase else [None] * CHANGE + [following] * MIN_GREEN
        if second + len(shown) <= HORIZON:
            left, cost = queue, 0.0
            for t, green in enumerate(shown, start=second):
                served = RATE if second or green != phase else 99
                left = np.maximum(0, left + arrivals[t] - served * (np.arange(PHASES) == green))
                cost += left.sum()
            costs.append(cost + least_cost(arrivals, second + len(shown), following, left))
    return min(costs)


def test_it_orders_the_queues_as_the_best_of_all_plans_does():
    draw, chosen = np.random.default_rng(1), set()
    change = np.where(np.eye(PHASES), FORBIDDEN, CHANGE)
    for _ in range(12):
        arrivals = np.zeros((HORIZON, PHASES))
        arrivals[0, 1:] = draw.uniform(0.5, 5, 2)
        arrivals[0, 0] = draw.uniform(0, 3)
        crossing = Crossing(
            arrivals=arrivals,
            passing=np.tile([99.0, 0, 0], (HORIZON, 1)),
            discharge=RATE * np.eye(PHASES),
            weight=np.ones(PHASES),
            crowding=np.zeros(PHASES),
            min_green=np.full(PHASES, MIN_GREEN),
            change=change,
        )
        if draw.random() < 0.6:
            arrivals[0, 0] = 0
        costs = [least_cost(arrivals, 0, 0, np.zeros(PHASES), first) for first in range(PHASES)]
        choice = best_next(crossing, 0, 30, None)
        assert costs[choice] <= 1.02 * min(costs) < np.inf
        chosen.add(choice)
    assert chosen == {0, 1, 2}
