"""The order and lengths of a junction's next greens that cost its road users the least delay.

The present green's end and the next two greens are searched, with bounds. A greedy rule then
serves everyone who is left, so that all plans are compared on the same users.
"""

from __future__ import annotations

import math
from typing import Any

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.strategies.adaptive.crossroads import NOBODY, Phases, Records
from lexmpc.controller.strategies.adaptive.timeline import (
    FIRST,
    NEVER,
    REST,
    SECOND,
    THIRD,
    Work,
    time_green,
)
from lexmpc.controller.strategies.adaptive.tuning import CROWD, PLATOON_GAP, QUEUE_GAP, TRIED_ENDS

_GREEDY_GREENS = 16


@compiled
def best_plan(
    phases: Phases, users: Records, phase: int, owed: float, work: Work
) -> tuple[float, int]:
    """For how many more seconds the present green should last, and the phase to follow it.

    While its traffic flows, it lasts at least `owed` more seconds.
    """
    passages = work.passages[FIRST, : len(users)]
    for passage in passages:
        passage.crossed = NEVER
    time_green(phases, users, work, FIRST, phase, phase, 0.0, 0.0)
    least, hold, following = math.inf, NEVER, phase
    earliest = max(0.0, min(owed, _flowing(passages, 0.0, QUEUE_GAP)))
    for a in range(_ends(passages, work.ends[FIRST], earliest, TRIED_ENDS)):
        end = work.ends[FIRST, a]
        cost, bound = _commit(phases, users, work, FIRST, phase, end)
        if bound < 0 and cost < least:
            least, hold, following = cost, max(end, 1.0), phase
        for p in range(len(phases.min_green) if 0 <= bound < least - cost else 0):
            start = _begin(phases, users, work, SECOND, phase, p, end)
            if start >= NEVER:
                continue
            total = cost + phases.cost[phase, p]
            total += _best_from(phases, users, work, p, start, least - total)
            if total < least - 1e-6:
                least, hold, following = total, end, p
    return hold, following


@compiled
def _best_from(
    phases: Phases, users: Records, work: Work, phase: int, start: float, least: float
) -> float:
    """The least cost from the second green on, or `least` if that is not beaten."""
    passages, earliest = work.passages[SECOND, : len(users)], start + phases.min_green[phase]
    for a in range(_ends(passages, work.ends[SECOND], earliest, TRIED_ENDS - 2)):
        end = work.ends[SECOND, a]
        cost, bound = _commit(phases, users, work, SECOND, phase, end)
        if bound < 0:
            least = min(least, cost)
        for p in range(len(phases.min_green) if 0 <= bound < least - cost else 0):
            begins = _begin(phases, users, work, THIRD, phase, p, end)
            if begins < NEVER:
                total = cost + phases.cost[phase, p]
                least = min(least, total + _greedy(phases, users, work, p, begins, least - total))
    return least


@compiled
def _greedy(
    phases: Phases, users: Records, work: Work, phase: int, start: float, least: float
) -> float:
    """Each green lasts until its traffic gaps out, and the most rewarding phase follows."""
    total, level = 0.0, THIRD
    for _ in range(_GREEDY_GREENS):
        end = _gap_out(work.passages[level, : len(users)], start + phases.min_green[phase])
        cost, bound = _commit(phases, users, work, level, phase, end)
        total, level = total + cost, REST
        if bound < 0 or total + bound >= least:
            break
        following = _most_rewarding(phases, users, work, phase, end)
        start = end + phases.change[phase, following]
        time_green(phases, users, work, level, phase, following, end, start)
        total, phase = total + phases.cost[phase, following], following
    return total + max(bound, 0.0)


@compiled
def _begin(
    phases: Phases, users: Records, work: Work, level: int, before: int, phase: int, end: float
) -> float:
    """When `phase` would start after `end`; `NEVER` if it may not, or would be of no use."""
    if phases.change[before, phase] >= NEVER:
        return NEVER
    start: float = end + phases.change[before, phase]
    if time_green(phases, users, work, level, before, phase, end, start):
        return start
    for other in range(len(phases.min_green)):
        if other != before and phases.change[before, other] >= NEVER:
            return start  # It may lie on the way to one that is.
    return NEVER


@compiled
def _gap_out(passages: Records, earliest: float) -> float:
    """The end of a green that serves someone, and then all who follow closely."""
    first = NEVER
    for passage in passages:
        first = min(first, passage.needs)
    return _flowing(passages, max(earliest, first if first < NEVER else 0.0), PLATOON_GAP)


@compiled
def _flowing(passages: Records, end: float, gap: float) -> float:
    """From `end` on, until nobody needs the green within `gap` seconds."""
    before = -1.0
    while end > before:
        before = end
        for passage in passages:
            if end < passage.needs <= end + gap:
                end = passage.needs
    return end


@compiled
def _ends(passages: Records, ends: Floats, earliest: float, most: int) -> int:
    """List the ends worth trying: the earliest, after each of the next users, and the gap-out."""
    count = 1
    most -= 2 * (len(passages) > CROWD)
    ends[0] = earliest
    while count < most:
        following = NEVER
        for passage in passages:
            if ends[count - 1] < passage.needs < following:
                following = passage.needs
        if following >= NEVER:
            return count
        ends[count] = following
        if count >= most // 2:
            ends[count] = _gap_out(passages, following)
        count += 1
    return count


@compiled
def _commit(
    phases: Phases, users: Records, work: Work, level: int, phase: int, end: float
) -> tuple[float, float]:
    """End a level's green. Returns the delay of those who cross in it, and the least delay of
    those who are left, which is negative if there are none."""
    cost, bound, left, into = 0.0, 0.0, False, min(level + 1, REST)
    change = NEVER
    for p in range(len(phases.min_green)):
        change = min(change, phases.change[phase, p])
    for i in range(len(users)):
        user, passage = users[i], work.passages[level, i]
        crossed = soonest = passage.crossed
        if crossed >= NEVER:
            if passage.needs <= end:
                crossed = soonest = passage.crossing
                cost += _delay(user, crossed)
            else:
                is_green = phases.green[user.movement, phase]
                soonest = max(end if is_green else end + change, user.arrival)
                if user.ahead != NOBODY:
                    soonest = max(soonest, users[user.ahead].soonest + user.headway)
                bound, left = bound + _delay(user, soonest), True
        work.passages[into, i].crossed, user.soonest = crossed, soonest
    return cost, bound if left else -1.0


@compiled
def _delay(user: Any, crossing: float) -> float:
    wait = max(0.0, crossing - user.arrival)
    cost: float = user.weight * (wait + min(wait, user.momentum))
    return cost


@compiled
def _most_rewarding(phases: Phases, users: Records, work: Work, before: int, end: float) -> int:
    """Smith's rule: the phase that serves the most weight per second that it takes."""
    count, scores = len(phases.min_green), work.scores
    weight, seconds = scores.shape[1] - 2, scores.shape[1] - 1
    for p in range(count):
        for column in range(scores.shape[1]):
            scores[p, column] = 0.0
    for i in range(len(users)):
        if work.passages[REST, i].crossed < NEVER:
            continue
        lane = users[i].lane
        for p in range(count):
            if scores[p, lane] < 0:
                continue
            if not phases.green[users[i].movement, p]:
                scores[p, lane] = -1.0
                continue
            time = max(
                scores[p, lane] + users[i].headway,
                users[i].arrival - end - phases.change[before, p],
            )
            if scores[p, weight] and time > scores[p, seconds] + PLATOON_GAP:
                scores[p, lane] = -1.0
                continue
            scores[p, lane], scores[p, seconds] = time, max(scores[p, seconds], time)
            scores[p, weight] += users[i].weight
    best, most = (before + 1) % count, 0.0
    for p in range(count):
        takes = phases.change[before, p] + max(phases.min_green[p], scores[p, seconds])
        if scores[p, weight] / takes > most:
            best, most = p, scores[p, weight] / takes
    return best
