"""What a second of each road user's delay counts for.

Persons alone would give the least delay now, and leave long queues to block the streets behind.
"""

from __future__ import annotations

from typing import NamedTuple

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Flags, Floats
from lexmpc.controller.strategies.adaptive.parts import Parts
from lexmpc.controller.strategies.adaptive.queues import Crossroads, Queues

CROWDING, ENTRY_CROWDING = 20.0, 14.0
"""The weight that a queue as long as the road in sight adds, on one lane between two signals and
on one from outside. On a wider link it is less, or else the turning lanes would starve."""
SHORTEST, LONGEST = 100.0, 150.0
"""Metres: the range of what counts as the road in sight."""
UNSEEN = 2.0
"""A lane's queue goes on beyond the sight for at most this many times what is seen of it."""
SHORT_BAY, BAY_FACTOR = 80.0, 2.0
"""The queue of a bay under that many metres counts this much more, as it blocks the lane beside."""
HALF_FULL, NEARLY_FULL, SPILLBACK = 0.5, 0.9, 40.0
"""An inner lane gains that weight per share of it that is filled, within this range."""
SHORTEST_BLOCK = 60.0
UNMOTORISED = 8.0
"""Walkers and cyclists form no queue that adds weight. Without this they lose to any few cars."""
DEAD_TIME = 0.3
"""A second in which no lane has green also delays those who are not yet in sight. It costs this
share of a second of everyone who stands."""
QUICK_CHANGES = 6.0
"""A queue thins out as it flows, and would lose its green too soon. Where the changes to that
green and from it take longer than this, its crowding counts more in proportion, up to twice.
Walkers and cyclists count by the square of that, as they also sit out the longer greens."""


class Links(NamedTuple):
    """By movement: what its link is like."""

    inner: Flags
    """Its queue can block a junction."""
    lanes: Floats
    unseen: Floats
    """The vehicles per lane that cannot all be in sight."""


@compiled
def weigh(
    site: Crossroads, links: Links, queues: Queues, n: int, phase: int, parts: Parts
) -> float:
    """Scale each user's weight by its queue. Returns the cost of a second of dead time."""
    standing, hold = 0.0, 1.0
    if parts.dead_time:
        hold = min(max(site.round_trip[phase] / QUICK_CHANGES, 1.0), 2.0)
    for i in range(n):
        m = queues.movement[i]
        seen = queues.lanes[0, queues.lane[i]]
        metres = site.space * (seen + min(links.unseen[m], UNSEEN * seen))
        extra = parts.crowding * (CROWDING if links.inner[m] else ENTRY_CROWDING) / links.lanes[m]
        extra *= metres / min(max(site.in_view[m], SHORTEST), LONGEST)
        if links.inner[m] and parts.spillback:
            filled = metres / max(site.in_view[m], SHORTEST_BLOCK)
            extra *= BAY_FACTOR if site.bay[m] < SHORT_BAY else 1.0
            extra += SPILLBACK * max(0.0, min(filled, NEARLY_FULL) - HALF_FULL)
        extra *= hold if site.green[m, phase] else 1.0
        is_unmotorised = site.on_foot[m] or site.by_cycle[m]
        queues.weight[i] *= UNMOTORISED * hold**2 if is_unmotorised else 1 + extra
        standing += queues.weight[i] * (queues.momentum[i] == 0)
    return parts.dead_time * DEAD_TIME * standing
