"""An overloaded junction keeps its program's order of phases.

A plan ends when everyone in sight has crossed, so it cannot tell what a detour through the phases
costs a queue that reaches further. The program's own round loses the least time.
"""

from __future__ import annotations

import math

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Flags, Floats
from lexmpc.controller.strategies.adaptive.queues import Crossroads, Queues

LONG_RED = 50.0
"""Seconds of red from which a phase is no longer passed over."""


@compiled
def keep_order(site: Crossroads, queues: Queues, n: int, phase: int, red: Floats) -> None:
    """Forbid the changes from `phase` that pass over one which is due. `red` is by phase."""
    phases, waiting = len(red), queues.waiting
    for m in range(len(waiting)):
        waiting[m] = False
    for i in range(n):
        m = queues.movement[i]
        waiting[m] |= queues.standing[i] and not site.green[m, phase]
    for m in range(len(waiting)):
        for p in range(phases):
            waiting[m] &= red[p] >= LONG_RED or not site.own[m, p]
    has_passed = False
    for step in range(1, phases):
        p = (phase + step) % phases
        if has_passed:
            site.change[phase, p] = math.inf
        has_passed |= _is_due(site.own, waiting, p)


@compiled
def _is_due(own: Flags, waiting: Flags, phase: int) -> bool:
    """Someone waits for it, and no other phase serves all of those and more."""
    called = False
    for m in range(len(waiting)):
        called |= waiting[m] and own[m, phase]
    for other in range(own.shape[1] if called else 0):
        fewer = more = False
        for m in range(len(waiting)):
            fewer |= waiting[m] and own[m, phase] and not own[m, other]
            more |= waiting[m] and own[m, other] and not own[m, phase]
        if more and not fewer:
            return False
    return called
