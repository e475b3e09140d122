"""Sharing a junction's green by what it saves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from lexmpc.controller.interface import Junction, State
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.timing.demand import FULL, Demand
from lexmpc.controller.timing.layout import Layout

MOVES = (1.0, 3.0, 9.0)
"""Seconds that one phase may hand to another in a step of the search."""
UNSEEN = 0.3
"""Vehicles per cycle that may come to a link beyond those measured."""
LEFT_OVER = 3.0
"""The cycles of delay that a vehicle costs if it misses its green: the queue stays for a while."""
UNMET, BINDING = 1.0, 100.0
"""The same, added for each vehicle by which the greens fall short of the planned outflow:
on real streets, and where the model is exact."""
SIDE_ROADS, MOST_BESIDE = 0.2, 3.0
"""For each of its own vehicles, a queue beyond its room holds up one at the signal behind it, or
`SIDE_ROADS` if there is none; and those of its road's other links, up to `MOST_BESIDE`."""


def least_delay(
    state: State,
    junction: Junction,
    layout: Layout,
    demand: Mapping[str, Demand],
    start: Sequence[float],
    *,
    binding: bool = False,
) -> list[float]:
    """The greens with the least delay, found by handing seconds from phase to phase.

    A link's delay is Webster's uniform term, plus `LEFT_OVER` for each vehicle that Poisson
    arrivals are expected to leave behind, and for each that its queue holds up on other links.
    """
    names, lanes = list(layout.links), layout.links.values()
    if not names:
        return list(start)
    flow = np.array([state.links[z].saturation_flow for z in names])
    in_phases = flow * np.array([x.in_phase for x in lanes]).T
    in_changes = flow * (np.array([x.in_change for x in lanes]) @ layout.changes)
    in_model = flow * [[z in phase for z in names] for phase in junction.phases]
    room = FULL * np.array([x.room for x in lanes])
    sharing = np.eye(len(names)) + np.array([[z in x.shared for z in names] for x in lanes])
    own, waiting, planned = np.array([demand[z] for z in names]).T
    own = own + UNSEEN
    arriving, load = sharing @ own, sharing @ (own + waiting)
    behind = [1.0 if state.links[z].source in state.junctions else SIDE_ROADS for z in names]
    beside = np.array([[z in x.beside for z in names] for x in lanes]) @ own
    blocking = behind + np.minimum(beside / own, MOST_BESIDE)
    weight = own / (1 - np.minimum(arriving / (flow * state.cycle), 0.7)) / 2
    spread = np.sqrt(arriving + 0.5) / 1.7  # At this scale the logistic is close to the normal.

    shortfall = BINDING if binding else UNMET

    def delay(greens: Floats) -> Floats:
        passing = greens @ in_phases + in_changes
        red = 1 - passing / (flow * state.cycle)
        left = spread * np.logaddexp(0, (load - passing) / spread)
        spilt = np.maximum(left + arriving * red - room, 0)
        unmet = np.maximum(planned - greens @ in_model, 0)
        total = (weight * red**2 + LEFT_OVER * (left + blocking * spilt) + shortfall * unmet).sum(
            axis=1
        )
        return np.where((greens >= np.array(junction.min_green) - 1e-3).all(axis=1), total, np.inf)

    pairs = list(permutations(np.eye(len(start)), 2))
    moves = np.array([np.zeros(len(start)), *(s * (a - b) for s in MOVES for a, b in pairs)])
    green = np.array(start, dtype=float)
    while (delays := delay(green + moves)).min() < delays[0] - 1e-6:
        green += moves[delays.argmin()]
    return [float(seconds) for seconds in green]
