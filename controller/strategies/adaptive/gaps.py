"""Drivers who turn across oncoming traffic cross in its gaps, and freely once it has dried up.

So a green that is held a little beyond the oncoming queue serves theirs too. One that ended with
that queue would let only those through who already wait inside the junction.
"""

from __future__ import annotations

from lexmpc.controller.compiled import compiled
from lexmpc.controller.strategies.adaptive.crossroads import NOBODY, Approaches, Phases, Records
from lexmpc.controller.strategies.adaptive.tuning import CRITICAL_GAP, LONG_RED, QUEUE_GAP, START_UP


@compiled
def wait_for_gaps(
    roads: Approaches, phases: Phases, users: Records, phase: int, elapsed: float, now: float
) -> None:
    """Such a driver who stands at a green is stuck only as a lane's first, and after a while.

    The while begins when the oncoming traffic ends, unless the turn has a phase of its own.
    """
    for user in users:
        if not (user.stuck and phases.opposed[user.movement, phase]):
            continue
        lane, is_first = roads.lanes[user.lane], user.ahead == NOBODY
        must_wait = is_first and not roads.movements[user.movement].protected
        if must_wait and _is_anyone_coming(phases, users, user.movement, phase):
            lane.moved = now
        user.stuck = is_first and min(now - lane.moved, elapsed) > QUEUE_GAP


@compiled
def _is_anyone_coming(phases: Phases, users: Records, movement: int, phase: int) -> bool:
    found = False
    for user in users:
        is_oncoming = (
            phases.oncoming[movement, user.movement] and phases.green[user.movement, phase]
        )
        found |= is_oncoming and user.arrival < QUEUE_GAP and not user.standing
    return found


@compiled
def is_deadlocked(
    roads: Approaches, phases: Phases, phase: int, elapsed: float, now: float
) -> bool:
    """Whether such a turn's lane has long stood at its green, with no oncoming traffic.

    Two drivers who turn from opposite sides can wait for each other until the lights change.
    """
    found = False
    for number in range(len(roads.lanes)):
        if min(now - roads.lanes[number].moved, elapsed) > LONG_RED:
            for m in range(len(roads.movements)):
                found |= roads.leads_to[m, number] and phases.opposed[m, phase]
    return found


@compiled
def first_gap(
    phases: Phases, users: Records, passages: Records, movement: int, time: float
) -> float:
    """The first time from `time` on at which the oncoming `passages` let a driver turn."""
    before = -1.0
    while time > before:
        before = time
        for i in range(len(users)):
            crossing = passages[i].crossing
            is_near = crossing < time + CRITICAL_GAP and time < crossing + START_UP
            if is_near and phases.oncoming[movement, users[i].movement]:
                time = crossing + START_UP
    return time
