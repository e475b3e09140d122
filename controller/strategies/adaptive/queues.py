"""From what a signal sees to queues: when each road user could cross, and whom it must follow."""

from __future__ import annotations

import math
from typing import Any

from lexmpc.controller.compiled import compiled
from lexmpc.controller.demand import STANDING, START_TIME, START_WAVE
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.strategies.adaptive.crossroads import (
    MOST_USERS,
    NOBODY,
    Approaches,
    Phases,
    Records,
)
from lexmpc.controller.strategies.adaptive.tuning import (
    ACCELERATION,
    BLOCKED_WAIT,
    DECELERATION,
    EARLY_END,
    HEADWAY,
    LANE_CHANGE_WAIT,
)


@compiled
def line_up(
    roads: Approaches,
    phases: Phases,
    seen: Floats,
    phase: int,
    elapsed: float,
    now: float,
    by_persons: bool,
    users: Records,
) -> int:
    """Fill `users` from the rows of `Seen`, and return their number."""
    lanes, n = roads.lanes, 0
    for lane in lanes:
        lane.queued, lane.last = 0, NOBODY
    for row in range(len(seen)):
        distance, speed, own, m = seen[row, 0], seen[row, 1], int(seen[row, 2]), int(seen[row, 3])
        movement, needed = roads.movements[m], _lane_for(roads, m, own)
        lane = lanes[needed]
        green, standing = phases.green[m, phase], speed < STANDING and not movement.on_foot
        if (
            n == MOST_USERS
            or not movement.served
            or (green and distance < _braking_distance(speed))
        ):
            continue
        user = users[n]
        user.movement, user.lane, user.on_foot = m, needed, movement.on_foot
        user.standing, user.weight = speed < STANDING, seen[row, 4] if by_persons else 1.0
        user.ahead, lane.last, lane.queued = lane.last, n, lane.queued + 1
        _time(user, movement, roads.space, distance, speed)

        user.stuck = green and standing and elapsed > START_TIME + distance / START_WAVE
        if user.ahead == NOBODY and not user.stuck:
            lane.moved = now
        user.obstructed = user.ahead != NOBODY and users[user.ahead].obstructed
        if user.stuck and not phases.yielding[m, phase]:
            _hold_up(user, distance < 2 * roads.space, min(now - lane.moved, elapsed))
        n += 1
    for lane in lanes:
        if not lane.queued:
            lane.moved = now
    return n


@compiled
def _hold_up(user: Any, at_stop_line: bool, stood: float) -> None:
    """It stands at a green with the right of way, so no other phase would help it.

    At the stop line its exit is blocked. Further back someone is changing lanes, or else the lane
    is obstructed, which is taken to last as long again as its first user has `stood`.
    """
    user.stuck = at_stop_line
    if at_stop_line:
        user.arrival += BLOCKED_WAIT
    elif user.ahead == NOBODY:
        user.arrival += LANE_CHANGE_WAIT + stood
        user.obstructed = stood > BLOCKED_WAIT
    else:
        user.arrival += LANE_CHANGE_WAIT


@compiled
def _lane_for(roads: Approaches, movement: int, own: int) -> int:
    """Its own lane if that will do, or else the emptiest that will."""
    if own >= 0 and roads.leads_to[movement, own]:
        return own
    best, lanes = NOBODY, roads.lanes
    for lane in range(len(lanes)):
        will_do = roads.leads_to[movement, lane]
        if will_do and (best == NOBODY or lanes[lane].queued < lanes[best].queued):
            best = lane
    return best


@compiled
def _braking_distance(speed: float) -> float:
    """As SUMO moves vehicles: the speed drops at the start of each second."""
    steps = int(speed / DECELERATION)
    return steps * speed - DECELERATION * steps * (steps + 1) / 2


@compiled
def _time(user: Any, movement: Any, space: float, distance: float, speed: float) -> None:
    """It speeds up to the limit, and slows down for its turn."""
    top, turn = max(movement.free_speed, speed, 1.0), movement.turn_speed
    reached = min(top, math.sqrt(speed**2 + 2 * ACCELERATION * max(distance, 0.0)))
    rest = max(0.0, distance - (reached**2 - speed**2) / (2 * ACCELERATION))
    braking = max(0.0, reached - turn) ** 2 / (2 * DECELERATION * max(reached, 1.0))
    user.arrival = (reached - speed) / ACCELERATION + rest / top + braking
    user.lead = EARLY_END * min(reached, turn) / DECELERATION
    user.headway = 0.0 if movement.on_foot else max(HEADWAY, 1 + space / max(turn, 4.0))
    user.momentum = min(speed, turn) / (2 * ACCELERATION)
