"""An overloaded junction keeps its program's order of phases.

A plan ends when everyone in sight has crossed, so it cannot tell what a detour through the phases
costs a queue that reaches further. The program's own round loses the least time.
"""

from __future__ import annotations

import math

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Flags, Floats
from lexmpc.controller.strategies.adaptive.crossroads import Phases, Records
from lexmpc.controller.strategies.adaptive.tuning import LONG_RED


@compiled
def keep_order(
    movements: Records, phases: Phases, own: Flags, users: Records, phase: int, red: Floats
) -> None:
    """Forbid the changes from `phase` that pass over one which is due.

    `own` are each movement's protected phases, or all if it has none. `red` is by phase.
    """
    for movement in movements:
        movement.waiting = False
    for user in users:
        if user.standing and not phases.green[user.movement, phase]:
            movements[user.movement].waiting = True
    for m in range(len(movements)):
        for p in range(len(red)):
            if own[m, p] and red[p] < LONG_RED:
                movements[m].waiting = False
    has_passed = False
    for step in range(1, len(red)):
        p = (phase + step) % len(red)
        if has_passed:
            phases.change[phase, p] = math.inf
        has_passed |= _is_due(movements, own, p)


@compiled
def _is_due(movements: Records, own: Flags, phase: int) -> bool:
    """Someone waits for it, and no other phase serves all of those and more."""
    called = False
    for m in range(len(movements)):
        called |= movements[m].waiting and own[m, phase]
    for other in range(own.shape[1] if called else 0):
        fewer = more = False
        for m in range(len(movements)):
            fewer |= movements[m].waiting and own[m, phase] and not own[m, other]
            more |= movements[m].waiting and own[m, other] and not own[m, phase]
        if more and not fewer:
            return False
    return called
