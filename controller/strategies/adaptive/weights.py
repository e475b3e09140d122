"""What a second of each road user's delay counts for.

Persons alone would give the least delay now, and leave long queues to block the streets behind.
"""

from __future__ import annotations

from typing import Any

from lexmpc.controller.compiled import compiled
from lexmpc.controller.problem.topology import Flags
from lexmpc.controller.strategies.adaptive.crossroads import Approaches, Records
from lexmpc.controller.strategies.adaptive.parts import Parts
from lexmpc.controller.strategies.adaptive.tuning import (
    BAY_CROWDING,
    CROWDING,
    DEAD_TIME,
    GATE_CROWDING,
    LONG_ROAD,
    QUICK_CHANGES,
    SHORT_ROAD,
    SHORTEST_BLOCK,
    SPILLBACK,
    SPILLBACK_FROM,
    UNMOTORISED,
    UNMOTORISED_NEAR,
    UNSEEN_QUEUE,
)


@compiled
def weigh(
    roads: Approaches, users: Records, green: Flags, round_trip: float, parts: Parts
) -> float:
    """Scale each driver's weight by its queue, and the others' by the drivers' mean.

    `green` is by movement, and `round_trip` the seconds of the changes to that green and from it.
    Returns the cost of a second of dead time.
    """
    hold = min(max(round_trip / QUICK_CHANGES, 1.0), 2.0)
    total, drivers = 1.0, 1  # As if there were one more, who has no queue.
    for user in users:
        movement = roads.movements[user.movement]
        if not (movement.on_foot or movement.by_cycle):
            seen = roads.lanes[user.lane].queued
            metres = roads.space * (seen + min(movement.unseen, UNSEEN_QUEUE * seen))
            urgency = 1 + _threat(movement, metres, parts) * (hold if green[user.movement] else 1.0)
            user.weight *= urgency
            total, drivers = total + urgency, drivers + 1
    standing = 0.0
    for user in users:
        movement = roads.movements[user.movement]
        if movement.on_foot or movement.by_cycle:
            is_near = user.arrival < UNMOTORISED_NEAR
            user.weight *= (UNMOTORISED if is_near else 1.0) * total / drivers
        # Those behind an obstruction lose nothing by a change.
        standing += user.weight * (user.momentum == 0 and not user.obstructed)
    return parts.dead_time * DEAD_TIME * standing


@compiled
def _threat(movement: Any, metres: float, parts: Parts) -> float:
    """The weight that a queue adds. On a wide link it is less, or turning lanes would starve."""
    road = min(max(movement.in_view, SHORT_ROAD), LONG_ROAD)
    crowding: float = parts.crowding * metres / road / movement.link_lanes
    if movement.gated:
        return GATE_CROWDING * crowding
    if not (movement.inner and parts.spillback):
        return CROWDING * crowding
    crowding *= BAY_CROWDING if movement.bay < SHORT_ROAD else 1.0
    filled: float = min(metres / max(movement.in_view, SHORTEST_BLOCK), 1.0)
    spillback = max(0.0, filled - SPILLBACK_FROM) / (1 - SPILLBACK_FROM)
    return CROWDING * crowding + SPILLBACK * spillback
