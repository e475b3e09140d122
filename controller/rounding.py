"""From any wish for greens to whole steps that fill a cycle."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lexmpc.controller.interface import Junction


def whole_greens(wishes: Sequence[float], minimum: Sequence[int], total: int) -> list[int]:
    """Whole numbers that sum to `total`, keep `minimum`, and otherwise scale with `wishes`.

    Wishes that already meet these conditions come back unchanged.
    """
    if not any(wishes):
        wishes = [1.0] * len(wishes)
    top = max(wishes)
    weights = [wish / top for wish in wishes]
    free = set(range(len(weights)))
    exact = [float(least) for least in minimum]
    while free:
        room = total - sum(least for p, least in enumerate(minimum) if p not in free)
        scale = room / sum(weights[p] for p in free)
        short = {p for p in free if weights[p] * scale < minimum[p] - 1e-9}
        if not short:
            for p in free:
                exact[p] = weights[p] * scale
            break
        free -= short
    whole = [math.floor(seconds + 1e-9) for seconds in exact]
    by_remainder = sorted(range(len(whole)), key=lambda p: whole[p] - exact[p])
    for p in by_remainder[: max(0, total - sum(whole))]:
        whole[p] += 1
    return whole


def fill_cycle(junction: Junction, weights: Sequence[float], cycle: float) -> list[float]:
    """Greens in proportion to `weights` that keep the minimums, to the millisecond."""
    least = [round(1000 * seconds) for seconds in junction.min_green]
    return [
        g / 1000 for g in whole_greens(weights, least, round(1000 * (cycle - junction.lost_time)))
    ]
