"""From what the cameras see to queues: when each road user could cross, and whom it must follow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lexmpc.controller.compiled import compiled
from lexmpc.controller.demand import STANDING, START_TIME, START_WAVE
from lexmpc.controller.interface import Signal
from lexmpc.controller.problem.topology import Flags, Floats, Ints
from lexmpc.controller.strategies.adaptive.parts import Parts

MOST_USERS = 400
"""Those further away are left out of a plan."""
NOBODY = -1
ACCELERATION, DECELERATION = 2.2, 4.5
HEADWAY = 1.9
"""Seconds between two vehicles of a queue, unless the turn is slow."""
LEAD = 0.35
"""The share of its braking time by which a vehicle's green may end before it crosses."""
BLOCKED_WAIT, LANE_CHANGE_WAIT = 10.0, 4.0
"""Seconds that a full exit, and a lane change in a queue, are taken to last."""
LONE_GAP = 30.0
"""One who stands this many metres behind the next is held by something other than this signal."""


class Crossroads(NamedTuple):
    """A signal as arrays, by movement or phase."""

    green: Flags
    yielding: Flags
    own: Flags
    """By movement and phase. Its own phases are the protected ones, if it has any."""
    uses: Flags
    """By movement and lane."""
    served: Flags
    """It has green in some phase."""
    on_foot: Flags
    by_cycle: Flags
    free_speed: Floats
    turn_speed: Floats
    bay: Floats
    in_view: Floats
    exit: Ints
    """By movement and lane: its place among the numbers of `Signal.room`."""
    min_green: Floats
    safe_change: Floats
    """Seconds from the end of one green to the start of another; infinite if it may not follow."""
    change: Floats
    """The same for the plan that is being made, which may be allowed fewer."""
    round_trip: Floats
    """By phase: the shortest change to it plus the shortest from it."""
    dead: Floats
    """A change's seconds, less the share in which some lanes keep their green."""
    space: float
    """Metres of lane that a queueing vehicle takes."""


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
    standing: Flags
    stuck: Flags
    """It stands at the present green."""
    waiting: Flags
    """Work space: by movement."""
    by_lane: Ints
    """Work space: each lane's users in order."""
    lanes: Ints
    """Work space: by lane, its count and its latest blocker."""
    rear: Floats
    """Work space: by lane, the distance of its last user so far."""


def crossroads_of(signal: Signal) -> Crossroads:
    movements, phases = signal.movements, range(len(signal.phases))
    lanes = range(1 + max(lane for m in movements for lane in m.lanes))
    exits = [(i, lane) for i, m in enumerate(movements) for lane in m.lanes]
    exit = np.zeros((len(movements), len(lanes)), int)
    exit[tuple(zip(*exits, strict=True))] = range(len(exits))
    lanes_in = [
        {x for m in movements if p in m.phases and len(m.phases) < len(phases) for x in m.lanes}
        for p in phases
    ]
    change = np.full((len(phases), len(phases)), math.inf)
    dead = np.zeros(change.shape)
    for (p, n), seconds in signal.changes.items():
        kept = len(lanes_in[p] & lanes_in[n]) / max(1, len(lanes_in[p]), len(lanes_in[n]))
        change[p, n], dead[p, n] = seconds, seconds * (1 - kept)
    return Crossroads(
        green=np.array([[p in m.phases for p in phases] for m in movements]),
        yielding=np.array([[p in m.yielding for p in phases] for m in movements]),
        own=np.array(
            [[p in (m.phases - m.yielding or m.phases) for p in phases] for m in movements]
        ),
        uses=np.array([[lane in m.lanes for lane in lanes] for m in movements]),
        served=np.array([bool(m.phases) for m in movements]),
        by_cycle=np.array([m.by_cycle for m in movements]),
        on_foot=np.array([m.on_foot for m in movements]),
        free_speed=np.array([m.free_speed for m in movements], float),
        turn_speed=np.array([m.turn_speed for m in movements], float),
        bay=np.array([m.bay for m in movements], float),
        in_view=np.array([m.in_view for m in movements], float),
        exit=exit,
        min_green=np.array(signal.min_green, float),
        safe_change=change,
        change=change.copy(),
        round_trip=change.min(axis=0) + change.min(axis=1),
        dead=dead,
        space=float(signal.vehicle_space),
    )


def empty_queues(site: Crossroads) -> Queues:
    lanes = site.uses.shape[1]
    movement, lane, ahead, blocker = np.zeros((4, MOST_USERS), np.int64)
    arrival, weight, momentum, headway, lead = np.zeros((5, MOST_USERS))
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
        standing=np.zeros(MOST_USERS, bool),
        stuck=np.zeros(MOST_USERS, bool),
        waiting=np.zeros(len(site.served), bool),
        by_lane=np.zeros((lanes, MOST_USERS), np.int64),
        lanes=np.zeros((2, lanes), np.int64),
        rear=np.zeros(lanes),
    )


@compiled
def line_up(
    site: Crossroads,
    seen: Floats,
    room: Floats,
    phase: int,
    elapsed: float,
    parts: Parts,
    queues: Queues,
) -> int:
    """Fill `queues` from the rows of `Seen`, and return their number. Uses `room` up."""
    counts, blockers, rear = queues.lanes[0], queues.lanes[1], queues.rear
    for lane in range(len(counts)):
        counts[lane], blockers[lane], rear[lane] = 0, NOBODY, 0.0
    n = 0
    for row in range(len(seen)):
        distance, speed, own, m = seen[row, 0], seen[row, 1], int(seen[row, 2]), int(seen[row, 3])
        green, standing = site.green[m, phase], speed < STANDING and not site.on_foot[m]
        lane = _lane_for(site, m, own, counts)
        lone = standing and distance > max(rear[lane], rear[max(own, 0)]) + LONE_GAP
        if n == MOST_USERS or (lone and own < 0):
            continue
        rear[lane] = distance
        if not site.served[m] or (green and distance < _braking_distance(speed)):
            continue
        queues.movement[n], queues.lane[n], queues.standing[n] = m, lane, speed < STANDING
        queues.weight[n] = seen[row, 4] if parts.persons else 1.0
        queues.ahead[n] = queues.by_lane[lane, counts[lane] - 1] if counts[lane] else NOBODY
        queues.blocker[n] = blockers[own] if own >= 0 else NOBODY
        queues.by_lane[lane, counts[lane]] = n
        counts[lane] += 1
        _time(site, queues, n, distance, speed)

        queues.stuck[n] = green and standing and elapsed > START_TIME + distance / START_WAVE
        if queues.stuck[n] and not site.yielding[m, phase]:
            # No other phase would help it: its exit is blocked, or someone is changing lanes.
            queues.stuck[n] = distance < 2 * site.space
            queues.arrival[n] += BLOCKED_WAIT if queues.stuck[n] else LANE_CHANGE_WAIT
        if parts.bays and 0 <= own != lane and (standing or site.bay[m] < distance):
            _entangle(queues, n, own, int(min(site.bay[m], distance) / site.space))
            rear[own] = distance
        if parts.exits and not site.on_foot[m]:
            room[site.exit[m, lane]] -= 1
            if room[site.exit[m, lane]] < 0 or lone:
                queues.arrival[n] = max(queues.arrival[n], BLOCKED_WAIT)
        n += 1
    return n


@compiled
def _entangle(queues: Queues, n: int, own: int, fit: int) -> None:
    """It is in another lane than it needs, with space for `fit` vehicles before the stop line.

    It stays in that lane while more queue ahead, and blocks it while more queue in its own.
    """
    counts, blockers, lane = queues.lanes[0], queues.lanes[1], queues.lane[n]
    if counts[own] > fit:
        queues.blocker[n] = queues.by_lane[own, counts[own] - fit - 1]
    if counts[lane] > max(fit, 1):
        blockers[own] = queues.by_lane[lane, counts[lane] - max(fit, 1) - 1]


@compiled
def _lane_for(site: Crossroads, movement: int, own: int, counts: Ints) -> int:
    """Its own lane if that will do, or else the emptiest that will."""
    if own >= 0 and site.uses[movement, own]:
        return own
    best = NOBODY
    for lane in range(len(counts)):
        if site.uses[movement, lane] and (best == NOBODY or counts[lane] < counts[best]):
            best = lane
    return best


@compiled
def _braking_distance(speed: float) -> float:
    """As SUMO moves vehicles: the speed drops at the start of each second."""
    steps = int(speed / DECELERATION)
    return steps * speed - DECELERATION * steps * (steps + 1) / 2


@compiled
def _time(site: Crossroads, queues: Queues, n: int, distance: float, speed: float) -> None:
    """It speeds up to the limit, and slows down for its turn."""
    m = queues.movement[n]
    top, turn = max(site.free_speed[m], speed, 1.0), site.turn_speed[m]
    reached = min(top, math.sqrt(speed**2 + 2 * ACCELERATION * max(distance, 0.0)))
    rest = max(0.0, distance - (reached**2 - speed**2) / (2 * ACCELERATION))
    braking = max(0.0, reached - turn) ** 2 / (2 * DECELERATION * max(reached, 1.0))
    queues.arrival[n] = (reached - speed) / ACCELERATION + rest / top + braking
    queues.lead[n] = LEAD * min(reached, turn) / DECELERATION
    queues.headway[n] = 0.0 if site.on_foot[m] else max(HEADWAY, 1 + site.space / max(turn, 4.0))
    queues.momentum[n] = min(speed, turn) / (2 * ACCELERATION)
