"""A junction that is blocked from within keeps its green.

A driver who cannot leave the junction blocks the crossing streams, whose drivers then stand in it
too. A further green for the first road would close the circle, and each would wait for the next.
"""

from __future__ import annotations

from lexmpc.controller.interface import Signal
from lexmpc.controller.strategies.adaptive.tuning import CLOSING_ROOM, LONG_RED


def is_box_blocked(signal: Signal) -> bool:
    """Whether someone stands inside the junction with the right of way, and with room ahead."""
    return signal.elapsed < LONG_RED and any(
        standing and signal.phase in m.phases - m.yielding and min(signal.room[i]) > CLOSING_ROOM
        for i, (m, standing) in enumerate(
            zip(signal.movements, signal.standing_inside, strict=True)
        )
    )
