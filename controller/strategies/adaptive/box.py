"""A junction that is blocked from within keeps its green.

A driver who cannot leave the junction blocks a crossing stream, whose drivers then stand in it
too. Each further phase adds more, until they wait for each other in a circle that never opens.
"""

from __future__ import annotations

import math

from lexmpc.controller.interface import Signal
from lexmpc.controller.strategies.adaptive.tuning import CLOSING_ROOM, LONG_RED


def is_box_blocked(signal: Signal) -> bool:
    """Whether someone with the right of way stands inside it, and not just for want of room."""
    if signal.elapsed >= LONG_RED or not any(signal.standing_inside):
        return False
    rooms = [min(room, default=math.inf) for room in signal.room]
    full = {m.exit for m, room in zip(signal.movements, rooms, strict=True) if room < 1}
    return any(
        standing
        and signal.phase in m.phases - m.yielding
        and (room > CLOSING_ROOM or full - {m.exit})
        for m, standing, room in zip(signal.movements, signal.standing_inside, rooms, strict=True)
    )
