"""When each road user would cross in one green of a plan."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.strategies.adaptive.crossroads import (
    MOST_USERS,
    NOBODY,
    Phases,
    Records,
    record,
)
from lexmpc.controller.strategies.adaptive.gaps import first_gap
from lexmpc.controller.strategies.adaptive.tuning import FLOWING_HEADWAY, START_UP, TRIED_ENDS

NEVER = 1e9
LEVELS = 4
FIRST, SECOND, THIRD, REST = cast(list[int], list(np.arange(LEVELS)))
"""Three greens that are searched, and the greedy rule's. Numba would compile a function anew for
each plain `int` that it is called with."""

PASSAGE = record(
    crossed=float,  # When a user crosses in the greens before this one; `NEVER` if it does not.
    crossing=float,  # When it would cross if this green lasted.
    needs=float,  # Until when it needs this green.
)


class Work(NamedTuple):
    passages: Records
    """By level of the search, and by user."""
    ends: Floats
    """By level: the ends of its green that are tried."""
    scores: Floats
    """By phase: when each lane is served, then the weight served and the seconds that it takes."""


def work_for(phases: int, lanes: int) -> Work:
    return Work(
        np.zeros((LEVELS, MOST_USERS), PASSAGE),
        np.zeros((LEVELS, TRIED_ENDS)),
        np.zeros((phases, lanes + 2)),
    )


@compiled
def time_green(
    phases: Phases,
    users: Records,
    work: Work,
    level: int,
    before: int,
    phase: int,
    ended: float,
    start: float,
) -> bool:
    """When each user who is left would cross in this green, and whether any would.

    If some must wait for oncoming traffic, that is timed first, and then everyone again.
    """
    passages, anyone = work.passages[level], False
    for knows_oncoming in (False, True):
        anyone = some_wait = False
        for i in range(len(users)):
            user, passage, m = users[i], passages[i], users[i].movement
            passage.crossing = passage.needs = NEVER
            is_left_behind = not phases.green[m, phase] or (level == FIRST and user.stuck)
            if passage.crossed < NEVER or is_left_behind:
                continue
            time, need, headway = ended, 0.0, user.headway
            if not phases.green[m, before]:
                time = start + START_UP * (not user.on_foot)
            elif user.stuck:
                time = start
            if level == FIRST and not user.obstructed:
                headway *= FLOWING_HEADWAY
            if user.ahead != NOBODY:
                ahead = passages[user.ahead]
                time = max(time, min(ahead.crossed, ahead.crossing) + headway)
                need = ahead.needs if ahead.crossed >= NEVER else 0.0
            if time < NEVER:
                time, anyone = max(time, user.arrival), True
                if phases.opposed[m, phase]:
                    some_wait = True
                    time = first_gap(phases, users, passages, m, time) if knows_oncoming else time
                passage.crossing = time
                passage.needs = max(need, math.floor(max(time - user.lead, 0.0)) + 1.0)
        if not some_wait:
            break
    return anyone
