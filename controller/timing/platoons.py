"""The delay between two signals, for every offset between them, from flow profiles over a cycle."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from lexmpc.controller.interface import State
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.timing.constants import (
    BINS,
    MOST_SATURATED,
    PLATOON_DISPERSION,
    PLATOON_START_SECONDS,
    PLATOON_TRAVEL_FACTOR,
)
from lexmpc.controller.timing.demand import Demand
from lexmpc.controller.timing.streets import Approach, SignalStreets

Pairs = dict[tuple[str, str], Floats]
"""For signals a and b, the vehicle-seconds lost per cycle if b starts k bins after a."""

_BIN = np.arange(BINS)
_SUM, _DIFFERENCE = (_BIN[:, None] + _BIN) % BINS, (_BIN[:, None] - _BIN) % BINS


def pair_delays(
    state: State,
    layouts: Mapping[str, SignalStreets],
    green: Mapping[str, Floats],
    demand: Mapping[str, Demand],
) -> Pairs:
    """Each link releases its queue as its green starts, and the platoon meets the next signal."""
    width = state.cycle / BINS
    lanes: dict[str, Approach] = {}
    passing = {}
    for name, layout in layouts.items():
        lanes.update(layout.links)
        for z, share in _service(layout, green[name]).items():
            passing[z] = share * (state.links[z].saturation_flow or 0.0) * width

    platoons: dict[str, Floats] = defaultdict(lambda: np.zeros(BINS))
    for w in lanes:
        leaving = released(demand[w].arriving, passing[w])
        for z, ratio in state.links[w].turns.items():
            if z in lanes:
                platoons[z] += ratio * leaving

    delays: Pairs = defaultdict(lambda: np.zeros(BINS))
    for z, platoon in platoons.items():
        link = state.links[z]
        if link.source != link.target and platoon.sum() > 0.01:
            arriving = travelled(platoon, lanes[z].travel_time, width)
            waiting = queues_by_offset(arriving + max(link.exogenous[0], 0.0) / BINS, passing[z])
            # A queue that fills its link holds up the signal behind it too.
            weighted = waiting * (1 + waiting / lanes[z].room)
            delays[link.source, link.target] += width * weighted.sum(axis=1)
    return delays


def released(vehicles: float, passing: Floats) -> Floats:
    """Those that leave in each bin, if so many arrive evenly in a cycle and `passing` may pass."""
    even = _within(np.full(BINS, vehicles / BINS), passing)
    waiting = _queue(even, passing)
    leaving: Floats = even + waiting[_BIN - 1] - waiting
    return leaving


def queues_by_offset(arriving: Floats, passing: Floats) -> Floats:
    """Row k has the queue after each bin, if the signal starts k bins later."""
    return _queue(_within(arriving, passing)[_SUM], passing)


def _service(layout: SignalStreets, green: Floats) -> dict[str, Floats]:
    """For each link, the share of its saturation flow that may pass in each bin."""
    lengths = np.column_stack([green, layout.changes]).ravel()
    edges = np.cumsum([0, *lengths]) * BINS / lengths.sum()
    starts = _BIN[:, None]
    overlap = np.maximum(np.minimum(starts + 1, edges[1:]) - np.maximum(starts, edges[:-1]), 0)
    return {
        z: overlap[:, ::2] @ lanes.in_phase + overlap[:, 1::2] @ lanes.in_change
        for z, lanes in layout.links.items()
    }


def _within(arriving: Floats, passing: Floats) -> Floats:
    return arriving * min(1.0, MOST_SATURATED * float(passing.sum()) / (arriving.sum() + 1e-9))


def _queue(arriving: Floats, passing: Floats) -> Floats:
    """The queue after each bin of the second cycle. Bins are the last axis."""
    net = np.cumsum(np.tile(arriving - passing, 2), axis=-1)
    queue: Floats = net - np.minimum(np.minimum.accumulate(net, axis=-1), 0)
    return queue[..., BINS:]


def travelled(platoon: Floats, free_seconds: float, width: float) -> Floats:
    """The platoon at the end of a link, later and spread out. A bin lasts `width` seconds."""
    lag = (PLATOON_TRAVEL_FACTOR * free_seconds + PLATOON_START_SECONDS) / width
    off = (_BIN - lag + BINS / 2) % BINS - BINS / 2
    kernel = np.exp(-((off / (0.5 + PLATOON_DISPERSION * lag)) ** 2) / 2)
    spread: Floats = kernel[_DIFFERENCE] @ platoon / kernel.sum()
    return spread
