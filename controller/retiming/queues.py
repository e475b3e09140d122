"""A quick stand-in for SUMO: each vehicle queues at the end of each lane of its route.

A vehicle leaves its lane once it has driven its length, the one ahead is a headway gone, its light
lets it pass, it has a gap in the traffic that it gives way to, and the next lane has room. Room
that opens at a lane's end takes a while to reach its start. That is Newell's kinematic wave, from
one event to the next.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Floats, Ints

RESTART_SECONDS = 2.5
"""What a vehicle that had to stop loses on the next lane, as it gets up to speed."""
AFTER_FOE_SECONDS = 1.0
"""From a vehicle with priority to the one that waited for it."""
SEEN_FOES = 3
"""The first vehicles of a lane that a driver who gives way looks at."""
RETRY_SECONDS = 1.0
"""Until a vehicle looks again at a full lane whose own first vehicle is overdue."""

PASSING, _GIVING_WAY = tuple(b"GgsoO"), tuple(b"gsoyY")


class Streets(NamedTuple):
    """Lanes, and turns: the ways out of a lane."""

    room: Ints
    wave: Floats
    """By lane: the vehicles that fit, and the seconds that room takes to get to its start."""
    lane: Ints
    light: Ints
    """By turn. -1 is no light."""
    inside: NDArray[np.bool_]
    """It starts within the junction, where its light says only whether to give way."""
    headway: Floats
    gap: Floats
    first_foe: Ints
    foes: Ints
    """The turns that it gives way to are those from its `first_foe` to the next turn's."""


class Lights(NamedTuple):
    """By light, and by the second of its `period`."""

    period: Ints
    wait: NDArray[np.int32]
    """The seconds until it lets traffic pass."""
    minor: NDArray[np.bool_]
    """Whether its traffic gives way."""


class Traffic(NamedTuple):
    """Trips in the order in which they are due. A step is a trip's way along one lane."""

    due: Floats
    bulk: Floats
    """A factor on the vehicle's headways."""
    first: Ints
    """Each trip's first step, and last the number of steps."""
    turn: Ints
    free: Floats
    """By step: the seconds that it takes on an empty road."""


class _State(NamedTuple):
    place: Ints
    """Each lane's first place in `driver` and `left`, which list its vehicles as they enter."""
    entered: Ints
    gone: Ints
    when: Floats
    """When its first vehicle tries to leave."""
    open_at: Floats
    held: Ints
    """Whether that vehicle waits for room or for a gap."""
    heap: Ints
    driver: Ints
    left: Floats
    step: Ints
    ready: Floats
    """By trip: when it reaches the end of its lane."""
    passed: Floats
    """By turn: when it was last taken."""


def drive(streets: Streets, lights: Lights, traffic: Traffic, end: float) -> tuple[Floats, Floats]:
    """For each step, when it ends and the seconds that it loses. Time stops at `end`."""
    lanes, steps, trips = len(streets.room), len(traffic.turn), len(traffic.due)
    state = _State(
        place=np.zeros(lanes + 1, np.int64),
        entered=np.zeros(lanes, np.int64),
        gone=np.zeros(lanes, np.int64),
        when=np.zeros(lanes),
        open_at=np.zeros(lanes),
        held=np.zeros(lanes, np.int64),
        heap=np.empty(lanes, np.int64),
        driver=np.empty(steps, np.int64),
        left=np.empty(steps),
        step=traffic.first[:-1].copy(),
        ready=np.empty(trips),
        passed=np.full(len(streets.lane), -np.inf),
    )
    ends, lost = np.full(steps, float(end)), np.empty(steps)
    _drive(streets, lights, traffic, state, float(end), ends)
    count_losses(traffic, ends, lost)
    return ends, lost


@compiled
def count_losses(traffic: Traffic, ends: Floats, lost: Floats) -> None:
    for trip in range(len(traffic.due)):
        since = traffic.due[trip]
        for step in range(traffic.first[trip], traffic.first[trip + 1]):
            lost[step] = max(0.0, ends[step] - since - traffic.free[step])
            since = max(since, ends[step])


@compiled
def _drive(
    streets: Streets, lights: Lights, traffic: Traffic, state: _State, end: float, ends: Floats
) -> None:
    heap, when, place = state.heap, state.when, state.place
    for step in range(len(traffic.turn)):
        place[streets.lane[traffic.turn[step]] + 1] += 1
    for lane in range(len(when)):
        place[lane + 1] += place[lane]
    size = coming = 0
    while size or coming < len(traffic.due):
        if coming < len(traffic.due) and (not size or traffic.due[coming] <= when[heap[0]]):
            size = _enter(streets, lights, traffic, state, coming, traffic.due[coming], size)
            coming += 1
            continue
        lane = heap[0]
        now = when[lane]
        if now >= end:
            return
        trip = state.driver[place[lane] + state.gone[lane]]
        step = state.step[trip]
        turn, goes_on = traffic.turn[step], step + 1 < traffic.first[trip + 1]
        clear = _gap_at(streets, lights, traffic, state, turn, now)
        if goes_on:
            clear = max(clear, _room_at(streets, state, streets.lane[traffic.turn[step + 1]], now))
        if clear > now:
            when[lane], state.held[lane] = _green_at(streets, lights, turn, clear), 1
            _sink(heap, when, size)
            continue
        ends[step] = state.passed[turn] = state.left[place[lane] + state.gone[lane]] = now
        state.gone[lane] += 1
        state.open_at[lane] = now + streets.headway[turn] * traffic.bulk[trip]
        if state.gone[lane] < state.entered[lane]:
            _call_first(streets, lights, traffic, state, lane)
        else:
            size -= 1
            heap[0] = heap[size]
        _sink(heap, when, size)
        if goes_on:
            state.step[trip] += 1
            restart = min(max(now - state.ready[trip] - RESTART_SECONDS, 0.0), RESTART_SECONDS)
            size = _enter(streets, lights, traffic, state, trip, now + restart, size)


@compiled
def _enter(
    streets: Streets,
    lights: Lights,
    traffic: Traffic,
    state: _State,
    trip: int,
    now: float,
    size: int,
) -> int:
    """Put a trip at the start of its step's lane. Returns the heap's new size."""
    step, heap = state.step[trip], state.heap
    lane = streets.lane[traffic.turn[step]]
    state.ready[trip] = now + traffic.free[step]
    state.driver[state.place[lane] + state.entered[lane]] = trip
    state.entered[lane] += 1
    if state.entered[lane] > state.gone[lane] + 1:
        return size
    _call_first(streets, lights, traffic, state, lane)
    at = size
    while at and state.when[heap[(at - 1) // 2]] > state.when[lane]:
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = lane
    return size + 1


@compiled
def _call_first(
    streets: Streets, lights: Lights, traffic: Traffic, state: _State, lane: int
) -> None:
    trip = state.driver[state.place[lane] + state.gone[lane]]
    earliest = max(state.ready[trip], state.open_at[lane])
    state.when[lane] = _green_at(streets, lights, traffic.turn[state.step[trip]], earliest)
    state.held[lane] = 0


@compiled
def _green_at(streets: Streets, lights: Lights, turn: int, now: float) -> float:
    light = streets.light[turn]
    if light < 0 or streets.inside[turn]:
        return now
    wait = lights.wait[light, int(now) % lights.period[light]]
    return float(int(now) + wait) if wait else now


@compiled
def _room_at(streets: Streets, state: _State, lane: int, now: float) -> float:
    ahead = state.entered[lane] - streets.room[lane]
    if ahead < 0:
        return now
    if ahead < state.gone[lane]:
        return float(state.left[state.place[lane] + ahead] + streets.wave[lane])
    return float(max(state.when[lane] + streets.wave[lane], now + RETRY_SECONDS))


@compiled
def _gap_at(
    streets: Streets, lights: Lights, traffic: Traffic, state: _State, turn: int, now: float
) -> float:
    light, clear = streets.light[turn], now
    if streets.first_foe[turn] == streets.first_foe[turn + 1]:
        return now
    if light >= 0 and not lights.minor[light, int(now) % lights.period[light]]:
        return now
    for k in range(streets.first_foe[turn], streets.first_foe[turn + 1]):
        foe = streets.foes[k]
        lane = streets.lane[foe]
        clear = max(clear, state.passed[foe] + AFTER_FOE_SECONDS)
        if state.held[lane]:
            continue
        comes = state.when[lane]
        for rank in range(state.gone[lane], min(state.gone[lane] + SEEN_FOES, state.entered[lane])):
            trip = state.driver[state.place[lane] + rank]
            own = traffic.turn[state.step[trip]]
            comes = _green_at(streets, lights, own, max(comes, state.ready[trip]))
            if comes >= now + streets.gap[turn]:
                break
            if own == foe:
                clear = max(clear, comes + AFTER_FOE_SECONDS)
            comes += streets.headway[own]
    return clear


@compiled
def _sink(heap: Ints, when: Floats, size: int) -> None:
    """Move the heap's top down to its place."""
    at, lane = 0, heap[0]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and when[heap[child + 1]] < when[heap[child]]:
            child += 1
        if when[heap[child]] >= when[lane]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = lane


@compiled
def set_lights(lights: Lights, first: int, shown: NDArray[np.uint8]) -> None:
    """Give a signal's rows, from `first` on, what it shows. Drivers follow a second late."""
    count, period = shown.shape
    for i in range(count):
        lights.period[first + i] = period
        wait = 1_000_000
        for second in range(2 * period - 1, -1, -1):
            letter = shown[i, (second - 1) % period]
            wait = 0 if letter in PASSING else wait + 1
            lights.wait[first + i, second % period] = wait
            lights.minor[first + i, second % period] = letter in _GIVING_WAY
