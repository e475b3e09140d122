"""What the simple per-second rules make of the traffic at a signal."""

from __future__ import annotations

from collections.abc import Iterator

from lexmpc.controller.interface import Seen, Signal
from lexmpc.controller.settings import Detection, option

STANDING = 0.3
START_TIME = 3.0
START_WAVE = 5.0
"""A queue has started within that many seconds, and then at least this many metres a second."""
PERMISSIVE = 0.3
"""What a vehicle counts for in a phase in which it must yield."""


class Nearby(Detection):
    sight: float = option(50.0, "How far from the stop line it sees, in m.", ge=10, le=500)


def is_stuck(signal: Signal, user: Seen) -> bool:
    """It stands at a green although the queue's start has reached it: it yields, or is blocked."""
    return (
        user.speed < STANDING
        and signal.elapsed > START_TIME + user.distance / START_WAVE
        and signal.phase in signal.movements[user.movement].phases
    )


def able_to_go(signal: Signal) -> Iterator[tuple[Seen, frozenset[int]]]:
    """Each road user, with the phases in which neither it nor anyone ahead has red or is stuck."""
    open_in: dict[int, frozenset[int]] = {}
    for user in signal.traffic:
        movement = signal.movements[user.movement]
        own = movement.phases - {signal.phase} if is_stuck(signal, user) else movement.phases
        phases = own & open_in.get(user.lane, own)
        is_leaving = user.lane not in movement.lanes and user.speed >= STANDING
        if user.lane >= 0 and not is_leaving and not movement.on_foot:
            open_in[user.lane] = phases
        yield user, phases


def share(signal: Signal, movement: int, phase: int) -> float:
    return PERMISSIVE if phase in signal.movements[movement].yielding else 1.0
