"""A signal and its road users as arrays, for the compiled planner."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lexmpc.controller.interface import Signal
from lexmpc.controller.problem.topology import Flags, Floats

Records = NDArray[Any]
"""An array of one of the record types below."""

MOST_USERS = 400
"""Those further away are left out of a plan."""
NOBODY = -1


def record(**fields: type) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


MOVEMENT = record(
    served=bool,  # It has green in some phase.
    on_foot=bool,
    by_cycle=bool,
    inner=bool,  # Its queue can block a junction.
    protected=bool,  # It has the right of way in some phase.
    gated=bool,  # Its stop line is a gate that is in use.
    waiting=bool,  # Work space: someone stands at its red.
    free_speed=float,
    turn_speed=float,
    bay=float,
    in_view=float,
    link_lanes=float,
    unseen=float,  # Its link's vehicles per lane that cannot all be in sight.
)
USER = record(
    movement=int,
    lane=int,
    ahead=int,  # The user before it in its lane.
    on_foot=bool,
    standing=bool,
    stuck=bool,  # The present green will not get it across.
    obstructed=bool,  # Its lane's first has long stood at a green, short of the stop line.
    arrival=float,  # Seconds until it would cross if nothing held it up.
    weight=float,
    momentum=float,  # What a stop would cost it, in seconds.
    headway=float,
    lead=float,  # The green may end this long before it crosses, as it can no longer stop.
    soonest=float,  # Work space: when it crosses at the soonest, after the green last ended.
)
LANE = record(
    queued=int,
    last=int,  # The last of those users.
    moved=float,  # When its first user last did not stand at a green, or had a reason to.
)


class Phases(NamedTuple):
    """What the search knows of a signal."""

    green: Flags
    yielding: Flags
    opposed: Flags
    """It yields to oncoming traffic. All three go by movement and phase."""
    oncoming: Flags
    """By movement: those that it then waits for."""
    min_green: Floats
    safe_change: Floats
    """Seconds from the end of one green to the start of another; infinite if it may not follow."""
    change: Floats
    """The same for the plan that is being made, which may be allowed fewer."""
    dead: Floats
    """A change's seconds, less the share in which some lanes keep their green."""
    cost: Floats
    """What those cost in the plan that is being made."""


class Approaches(NamedTuple):
    """The roads that lead to a signal."""

    movements: Records
    lanes: Records
    leads_to: Flags
    """By movement and lane: whether that lane will do for it."""
    space: float
    """Metres of lane that a queueing vehicle takes."""


def phases_of(signal: Signal, *, gaps: bool) -> Phases:
    """Without `gaps`, nobody is taken to wait for oncoming traffic."""
    movements, phases = signal.movements, range(len(signal.phases))
    lanes_in = [
        {x for m in movements if p in m.phases and len(m.phases) < len(phases) for x in m.lanes}
        for p in phases
    ]
    change = np.full((len(phases), len(phases)), math.inf)
    dead = np.zeros(change.shape)
    for (p, n), seconds in signal.changes.items():
        kept = len(lanes_in[p] & lanes_in[n]) / max(1, len(lanes_in[p]), len(lanes_in[n]))
        change[p, n], dead[p, n] = seconds, seconds * (1 - kept)
    yielding = np.array([[p in m.yielding for p in phases] for m in movements])
    oncoming = (
        np.array([[i in m.oncoming for i in range(len(movements))] for m in movements]) & gaps
    )
    return Phases(
        green=np.array([[p in m.phases for p in phases] for m in movements]),
        yielding=yielding,
        opposed=yielding & oncoming.any(axis=1, keepdims=True),
        oncoming=oncoming,
        min_green=np.array(signal.min_green, float),
        safe_change=change,
        change=change.copy(),
        dead=dead,
        cost=dead.copy(),
    )


def approaches_of(signal: Signal, inner: Collection[str]) -> Approaches:
    """`inner` are the links whose queues can block a junction."""
    lanes_of: dict[str | None, set[int]] = defaultdict(set)
    for movement in signal.movements:
        lanes_of[movement.link].update(movement.lanes)
    movements = np.zeros(len(signal.movements), MOVEMENT)
    for row, m in zip(movements, signal.movements, strict=True):
        row["served"], row["inner"] = bool(m.phases), m.link in inner
        row["link_lanes"] = len(lanes_of[m.link]) if m.link else 1
        row["protected"] = bool(m.phases - m.yielding)
        for name in ("on_foot", "by_cycle", "free_speed", "turn_speed", "bay", "in_view"):
            row[name] = getattr(m, name)
    pairs = [(i, lane) for i, m in enumerate(signal.movements) for lane in m.lanes]
    lanes = np.zeros(1 + max(lane for _, lane in pairs), LANE)
    leads_to = np.zeros((len(movements), len(lanes)), bool)
    leads_to[tuple(zip(*pairs, strict=True))] = True
    return Approaches(movements, lanes, leads_to, float(signal.vehicle_space))
