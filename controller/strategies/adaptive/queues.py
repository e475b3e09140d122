"""From what the cameras see to queues: when each road user could cross, and whom it must follow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lexmpc.controller.compiled import compiled
from lexmpc.controller.demand import STANDING, START_TIME, START_WAVE
from lexmpc.controller.interface import VEHICLE_SPACE, Signal
from lexmpc.controller.problem.topology import Flags, Floats, Ints
from lexmpc.controller.strategies.adaptive.parts import Parts

MOST_USERS = 400
"""Those further away are left out of a plan."""
NOBODY = -1
ACCELERATION, DECELERATION = 2.2, 4.5
LONE_GAP = 30.0
"""One who stands this many metres behind the next is held by something other than this signal."""


class Layout(NamedTuple):
    """A signal as arrays, by movement or phase."""

    green: Flags
    yielding: Flags
    """By movement and phase."""
    uses: Flags
    """By movement and lane."""
    on_foot: Flags
    free_speed: Floats
    turn_speed: Floats
    bay: Floats
    in_view: Floats
    exit: Ints
    """By movement and lane: its place among the numbers of `Signal.room`."""
    min_green: Floats
    change: Floats
    """Seconds from the end of one green to the start of another; infinite if it may not follow."""


class Queues(NamedTuple):
    """By road user, nearest first. Times are seconds from now."""

    movement: Ints
    lane: Ints
    arrival: Floats
    """When it would cross if nothing held it up."""
    weight: Floats
    momentum: Floats
    """What a stop would cost it, in seconds."""
    headway: Floats
    lead: Floats
    """The green may end this long before it crosses, as it can no longer stop."""
    ahead: Ints
    """The user before it in its lane."""
    blocker: Ints
    """One in another lane that must cross before it can get past the mouth of a bay."""
    room: Floats
    """What is left for it beyond the junction."""
    stuck: Flags
    """It stands at the present green."""
    by_lane: Ints
    """Work space: each lane's users in order."""
    lanes: Ints
    """Work space: by lane, its count and its latest blocker."""


def layout_of(signal: Signal) -> Layout:
    movements, phases = signal.movements, range(len(signal.phases))
    lanes = range(1 + max(lane for m in movements for lane in m.lanes))
    exits = [(i, lane) for i, m in enumerate(movements) for lane in m.lanes]
    exit = np.zeros((len(movements), len(lanes)), int)
    exit[tuple(zip(*exits, strict=True))] = range(len(exits))
    change = np.full((len(phases), len(phases)), math.inf)
    for pair, seconds in signal.changes.items():
        change[pair] = seconds
    return Layout(
        green=np.array([[p in m.phases for p in phases] for m in movements]),
        yielding=np.array([[p in m.yielding for p in phases] for m in movements]),
        uses=np.array([[lane in m.lanes for lane in lanes] for m in movements]),
        on_foot=np.array([m.on_foot for m in movements]),
        free_speed=np.array([m.free_speed for m in movements], float),
        turn_speed=np.array([m.turn_speed for m in movements], float),
        bay=np.array([m.bay for m in movements], float),
        in_view=np.array([m.in_view for m in movements], float),
        exit=exit,
        min_green=np.array(signal.min_green, float),
        change=change,
    )


def empty_queues(layout: Layout) -> Queues:
    lanes = layout.uses.shape[1]
    movement, lane, ahead, blocker = np.zeros((4, MOST_USERS), np.int64)
    arrival, weight, momentum, headway, lead, room = np.zeros((6, MOST_USERS))
    return Queues(
        movement=movement,
        lane=lane,
        arrival=arrival,
        weight=weight,
        momentum=momentum,
        headway=headway,
        lead=lead,
        ahead=ahead,
        blocker=blocker,
        room=room,
        stuck=np.zeros(MOST_USERS, bool),
        by_lane=np.zeros((lanes, MOST_USERS), np.int64),
        lanes=np.zeros((2, lanes), np.int64),
    )


@compiled
def line_up(
    layout: Layout,
    seen: Floats,
    room: Floats,
    phase: int,
    elapsed: float,
    parts: Parts,
    queues: Queues,
    rear: Floats,
) -> int:
    """Fill `queues` from the rows of `Seen`, and return their number. Uses `room` up."""
    counts, blockers = queues.lanes[0], queues.lanes[1]
    for lane in range(len(counts)):
        counts[lane], blockers[lane], rear[lane] = 0, NOBODY, 0.0
    n = 0
    for row in range(len(seen)):
        distance, speed, own, m = seen[row, 0], seen[row, 1], int(seen[row, 2]), int(seen[row, 3])
        green, standing = layout.green[m, phase], speed < STANDING
        lane = _lane_for(layout, m, own, counts)
        lone = standing and distance > max(rear[lane], rear[max(own, 0)]) + LONE_GAP
        if n == MOST_USERS or (lone and own < 0):
            continue
        if green and (layout.on_foot[m] or distance < _braking_distance(speed)):
            rear[lane] = distance
            continue
        queues.movement[n], queues.lane[n], queues.room[n] = m, lane, math.inf
        queues.weight[n] = seen[row, 4] if parts.persons else 1.0
        queues.ahead[n] = queues.by_lane[lane, counts[lane] - 1] if counts[lane] else NOBODY
        queues.blocker[n] = blockers[own] if own >= 0 and parts.bays else NOBODY
        queues.stuck[n] = green and standing and elapsed > START_TIME + distance / START_WAVE
        _time(layout, queues, n, distance, speed, parts)
        queues.by_lane[lane, counts[lane]] = n
        counts[lane] += 1
        rear[lane] = distance

        if own >= 0 and own != lane and parts.bays and (standing or layout.bay[m] < distance):
            # It is in another lane than it needs. Each lane's queue can block the other's.
            fit = int(min(layout.bay[m], distance) / VEHICLE_SPACE)
            if counts[own] > fit:
                queues.blocker[n] = queues.by_lane[own, counts[own] - fit - 1]
            if counts[lane] > max(fit, 1):
                blockers[own] = queues.by_lane[lane, counts[lane] - max(fit, 1) - 1]
            rear[own] = distance
        if parts.exits and not layout.on_foot[m]:
            queues.room[n] = room[layout.exit[m, lane]]
            room[layout.exit[m, lane]] -= 1
            if queues.room[n] < 1 or lone:
                queues.arrival[n] = max(queues.arrival[n], parts.blocked_wait)
        n += 1
    return n


@compiled
def _lane_for(layout: Layout, movement: int, own: int, counts: Ints) -> int:
    """Its own lane if that will do, or else the emptiest that will."""
    if own >= 0 and layout.uses[movement, own]:
        return own
    best = NOBODY
    for lane in range(len(counts)):
        if layout.uses[movement, lane] and (best == NOBODY or counts[lane] < counts[best]):
            best = lane
    return best


@compiled
def _braking_distance(speed: float) -> float:
    """As SUMO moves vehicles: the speed drops at the start of each second."""
    steps = int(speed / DECELERATION)
    return steps * speed - DECELERATION * steps * (steps + 1) / 2


@compiled
def _time(
    layout: Layout, queues: Queues, n: int, distance: float, speed: float, parts: Parts
) -> None:
    """It speeds up to the limit, and slows down for its turn."""
    m = queues.movement[n]
    top, turn = max(layout.free_speed[m], speed, 1.0), layout.turn_speed[m]
    reached = min(top, math.sqrt(speed**2 + 2 * ACCELERATION * max(distance, 0.0)))
    rest = max(0.0, distance - (reached**2 - speed**2) / (2 * ACCELERATION))
    braking = max(0.0, reached - turn) ** 2 / (2 * DECELERATION * max(reached, 1.0))
    queues.arrival[n] = (reached - speed) / ACCELERATION + rest / top + braking
    queues.lead[n] = parts.lead * min(reached, turn) / DECELERATION
    queues.headway[n] = (
        0.0 if layout.on_foot[m] else max(parts.headway, 1 + VEHICLE_SPACE / max(turn, 4.0))
    )
    queues.momentum[n] = parts.stop * min(speed, turn) / (2 * ACCELERATION)
