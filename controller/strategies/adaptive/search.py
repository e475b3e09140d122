"""The order and lengths of a junction's next greens that cost its road users the least delay.

The present green's end and the next two greens are searched, with bounds. A greedy rule then
serves everyone who is left, so that all plans are compared on the same users.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.strategies.adaptive.queues import MOST_USERS, NOBODY, Crossroads, Queues

NEVER = 1e9
LEVELS = 4
"""Three greens that are searched, and the greedy rule's."""
FIRST_ENDS, LATER_ENDS = 6, 4
"""The ends that are tried for the present green, and for the one after it."""
CROWD = 30
"""With more users than this, one of them matters little, and two ends fewer are tried."""
GAP = 2.0
"""Seconds without a crossing after which a green has served its platoon."""
LOOSE_GAP = 5.0
"""The same, for a green that has not yet paid for its changes."""
START_UP = 1.5
"""Seconds from the start of a green until its first vehicle crosses."""
MOVING = 0.85
"""A factor on the headways of those who are under way in the present green."""
YIELD_WAIT, YIELD_FACTOR = 3.0, 1.3
"""Where it must give way, a queue starts that many seconds later, and at these headways."""
TYPICAL_CHANGE = 3.0
_GREEDY_GREENS = 16


class Work(NamedTuple):
    """By level of the search."""

    crossed: Floats
    """When each user crosses in the greens before this level; `NEVER` if it does not."""
    crossing: Floats
    """When each other user would cross if this level's green lasted."""
    needs: Floats
    """Until when that user needs it."""
    ends: Floats
    scores: Floats
    soonest: Floats
    """When each user crosses at the soonest, after the green that was last ended."""


def work_for(site: Crossroads) -> Work:
    phases, lanes = len(site.min_green), site.uses.shape[1]
    crossed, crossing, needs = np.zeros((3, LEVELS, MOST_USERS))
    return Work(
        crossed,
        crossing,
        needs,
        np.zeros((LEVELS, FIRST_ENDS)),
        np.zeros((phases, lanes + 2)),
        np.zeros(MOST_USERS),
    )


@compiled
def best_plan(
    site: Crossroads,
    queues: Queues,
    n: int,
    phase: int,
    owed: float,
    change_cost: float,
    work: Work,
) -> tuple[float, int]:
    """For how many more seconds the present green should last, and the phase to follow it.

    While its traffic flows, it lasts at least `owed` more seconds.
    `change_cost` is the cost of a second of dead time.
    """
    phases = len(site.min_green)
    for i in range(n):
        work.crossed[0, i] = NEVER
    _timeline(site, queues, n, work, 0, phase, phase, 0.0, 0.0)
    least, hold, following = math.inf, NEVER, phase
    earliest = max(0.0, min(owed, _flowing(n, work, 0, 0.0, LOOSE_GAP)))
    for a in range(_ends(n, work, 0, earliest, FIRST_ENDS)):
        end = work.ends[0, a]
        cost, bound = _commit(site, queues, n, work, 0, phase, end)
        if bound < 0 and cost < least:
            least, hold, following = cost, max(end, 1.0), phase
        for p in range(phases if 0 <= bound < least - cost else 0):
            start = _begin(site, queues, n, work, 1, phase, p, end)
            if start >= NEVER:
                continue
            total = cost + change_cost * site.dead[phase, p]
            total += _best_from(site, queues, n, work, p, start, least - total, change_cost)
            if total < least - 1e-6:
                least, hold, following = total, end, p
    return hold, following


@compiled
def _best_from(
    site: Crossroads,
    queues: Queues,
    n: int,
    work: Work,
    phase: int,
    start: float,
    least: float,
    change_cost: float,
) -> float:
    """The least cost from the second green on, or `least` if that is not beaten."""
    earliest = start + site.min_green[phase]
    for a in range(_ends(n, work, 1, earliest, LATER_ENDS)):
        end = work.ends[1, a]
        cost, bound = _commit(site, queues, n, work, 1, phase, end)
        if bound < 0:
            least = min(least, cost)
        for p in range(len(site.min_green) if 0 <= bound < least - cost else 0):
            begins = _begin(site, queues, n, work, 2, phase, p, end)
            if begins < NEVER:
                total = cost + change_cost * site.dead[phase, p]
                total += _greedy(site, queues, n, work, p, begins, least - total, change_cost)
                least = min(least, total)
    return least


@compiled
def _greedy(
    site: Crossroads,
    queues: Queues,
    n: int,
    work: Work,
    phase: int,
    start: float,
    least: float,
    change_cost: float,
) -> float:
    """Each green lasts until its traffic gaps out, and the most rewarding phase follows."""
    total, level = 0.0, 2
    for _ in range(_GREEDY_GREENS):
        end = _gap_out(n, work, level, start + site.min_green[phase])
        cost, bound = _commit(site, queues, n, work, level, phase, end)
        total, level = total + cost, 3
        if bound < 0 or total + bound >= least:
            break
        following = _most_rewarding(site, queues, n, work, phase, end)
        start = end + site.change[phase, following]
        _timeline(site, queues, n, work, level, phase, following, end, start)
        total, phase = total + change_cost * site.dead[phase, following], following
    return total + max(bound, 0.0)


@compiled
def _begin(
    site: Crossroads,
    queues: Queues,
    n: int,
    work: Work,
    level: int,
    before: int,
    phase: int,
    end: float,
) -> float:
    """When `phase` would start after `end`; `NEVER` if it may not, or would be of no use."""
    if site.change[before, phase] >= NEVER:
        return NEVER
    start: float = end + site.change[before, phase]
    if _timeline(site, queues, n, work, level, before, phase, end, start):
        return start
    for other in range(len(site.min_green)):
        if other != before and site.change[before, other] >= NEVER:
            return start  # It may lie on the way to one that is.
    return NEVER


@compiled
def _timeline(
    site: Crossroads,
    queues: Queues,
    n: int,
    work: Work,
    level: int,
    before: int,
    phase: int,
    ended: float,
    start: float,
) -> bool:
    """When each user who is left would cross in this green, and whether any would."""
    crossed, crossing, needs = work.crossed[level], work.crossing[level], work.needs[level]
    anyone = False
    for i in range(n):
        m = queues.movement[i]
        crossing[i] = needs[i] = NEVER
        if crossed[i] < NEVER or not site.green[m, phase] or (level == 0 and queues.stuck[i]):
            continue
        time, need, headway = ended, 0.0, queues.headway[i]
        if not site.green[m, before]:
            time = start + START_UP * (not site.on_foot[m])
        elif queues.stuck[i]:
            time = start
        if level == 0:
            headway *= MOVING
        elif site.yielding[m, phase] and not site.on_foot[m]:
            time, headway = (
                time + YIELD_WAIT * (1 + queues.stuck[i]),
                headway * YIELD_FACTOR,
            )
        for j in (queues.ahead[i], queues.blocker[i]):
            if j != NOBODY:
                time = max(time, min(crossed[j], crossing[j]) + headway)
                need = max(need, needs[j] if crossed[j] >= NEVER else 0.0)
        if time < NEVER:
            crossing[i] = max(time, queues.arrival[i])
            needs[i] = max(need, math.floor(max(crossing[i] - queues.lead[i], 0.0)) + 1.0)
            anyone = True
    return anyone


@compiled
def _gap_out(n: int, work: Work, level: int, earliest: float) -> float:
    """The end of a green that serves someone, and then all who follow closely."""
    needs, first = work.needs[level], NEVER
    for i in range(n):
        first = min(first, needs[i])
    return _flowing(n, work, level, max(earliest, first if first < NEVER else 0.0), GAP)


@compiled
def _flowing(n: int, work: Work, level: int, end: float, gap: float) -> float:
    """From `end` on, until nobody needs the green within `gap` seconds."""
    needs, before = work.needs[level], -1.0
    while end > before:
        before = end
        for i in range(n):
            if end < needs[i] <= end + gap:
                end = needs[i]
    return end


@compiled
def _ends(n: int, work: Work, level: int, earliest: float, most: int) -> int:
    """List the ends worth trying: the earliest, after each of the next users, and the gap-out."""
    needs, ends, count = work.needs[level], work.ends[level], 1
    most -= 2 * (n > CROWD)
    ends[0] = earliest
    while count < most:
        following = NEVER
        for i in range(n):
            if ends[count - 1] < needs[i] < following:
                following = needs[i]
        if following >= NEVER:
            return count
        ends[count] = following
        if count >= most // 2:
            ends[count] = _gap_out(n, work, level, following)
        count += 1
    return count


@compiled
def _commit(
    site: Crossroads, queues: Queues, n: int, work: Work, level: int, phase: int, end: float
) -> tuple[float, float]:
    """End a level's green. Returns the delay of those who cross in it, and the least delay of
    those who are left, which is negative if there are none."""
    cost, bound, left, into = 0.0, 0.0, False, min(level + 1, LEVELS - 1)
    change = NEVER
    for p in range(len(site.min_green)):
        change = min(change, site.change[phase, p])
    for i in range(n):
        crossed = soonest = work.crossed[level, i]
        if crossed >= NEVER:
            if work.needs[level, i] <= end:
                crossed = soonest = work.crossing[level, i]
                cost += _delay(queues, i, crossed)
            else:
                is_green = site.green[queues.movement[i], phase]
                soonest = max(end if is_green else end + change, queues.arrival[i])
                if queues.ahead[i] != NOBODY:
                    soonest = max(soonest, work.soonest[queues.ahead[i]] + queues.headway[i])
                bound, left = bound + _delay(queues, i, soonest), True
        work.crossed[into, i], work.soonest[i] = crossed, soonest
    return cost, bound if left else -1.0


@compiled
def _delay(queues: Queues, i: int, crossing: float) -> float:
    wait = max(0.0, crossing - queues.arrival[i])
    cost: float = queues.weight[i] * (wait + min(wait, queues.momentum[i]))
    return cost


@compiled
def _most_rewarding(
    site: Crossroads, queues: Queues, n: int, work: Work, before: int, end: float
) -> int:
    """Smith's rule: the phase that serves the most weight per second that it takes."""
    phases, scores = len(site.min_green), work.scores
    weight, seconds = scores.shape[1] - 2, scores.shape[1] - 1
    for p in range(phases):
        for column in range(scores.shape[1]):
            scores[p, column] = 0.0
    for i in range(n):
        if work.crossed[3, i] < NEVER:
            continue
        lane, j = queues.lane[i], queues.blocker[i]
        for p in range(phases):
            if scores[p, lane] < 0:
                continue
            m = queues.movement[i]
            if not site.green[m, p] or (
                j != NOBODY
                and work.crossed[3, j] >= NEVER
                and not site.green[queues.movement[j], p]
            ):
                scores[p, lane] = -1.0
                continue
            time = max(
                scores[p, lane] + queues.headway[i], queues.arrival[i] - end - TYPICAL_CHANGE
            )
            if scores[p, weight] and time > scores[p, seconds] + GAP:
                scores[p, lane] = -1.0
                continue
            scores[p, lane], scores[p, seconds] = time, max(scores[p, seconds], time)
            scores[p, weight] += queues.weight[i]
    best, most = (before + 1) % phases, 0.0
    for p in range(phases):
        takes = site.change[before, p] + max(site.min_green[p], scores[p, seconds])
        if scores[p, weight] / takes > most:
            best, most = p, scores[p, weight] / takes
    return best
