"""Sharing a junction's green by what it saves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from lexmpc.controller.interface import Junction, State
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.timing.constants import (
    BLOCKING_SHARE,
    HELD_ON_SIDE_ROADS,
    MISSED_GREEN_COST,
    MOST_FLOW_RATIO,
    MOST_HELD_BESIDE,
    SPLIT_MOVES,
    UNMET_EXACT_PLAN_COST,
    UNMET_PLAN_COST,
    UNSEEN_ARRIVALS,
)
from lexmpc.controller.timing.demand import Demand
from lexmpc.controller.timing.streets import SignalStreets


def least_delay(
    state: State,
    junction: Junction,
    layout: SignalStreets,
    demand: Mapping[str, Demand],
    start: Sequence[float],
    *,
    binding: bool = False,
) -> list[float]:
    """The greens with the least delay, found by handing seconds from phase to phase.

    A link's delay is Webster's uniform term, plus `MISSED_GREEN_COST` for each vehicle that Poisson
    arrivals are expected to leave behind, and for each that its queue holds up on other links.
    """
    names, lanes = list(layout.links), layout.links.values()
    if not names:
        return list(start)
    flow = np.array([state.links[z].saturation_flow for z in names])
    in_phases = flow * np.array([x.in_phase for x in lanes]).T
    in_changes = flow * (np.array([x.in_change for x in lanes]) @ layout.changes)
    in_model = flow * [[z in phase for z in names] for phase in junction.phases]
    room = BLOCKING_SHARE * np.array([x.room for x in lanes])
    sharing = np.eye(len(names)) + np.array([[z in x.shared for z in names] for x in lanes])
    own, waiting, planned = np.array([demand[z] for z in names]).T
    own = own + UNSEEN_ARRIVALS
    arriving, load = sharing @ own, sharing @ (own + waiting)
    behind = [
        1.0 if state.links[z].source in state.junctions else HELD_ON_SIDE_ROADS for z in names
    ]
    beside = np.array([[z in x.beside for z in names] for x in lanes]) @ own
    blocking = behind + np.minimum(beside / own, MOST_HELD_BESIDE)
    weight = own / (1 - np.minimum(arriving / (flow * state.cycle), MOST_FLOW_RATIO)) / 2
    spread = np.sqrt(arriving + 0.5) / 1.7  # At this scale the logistic is close to the normal.

    shortfall = UNMET_EXACT_PLAN_COST if binding else UNMET_PLAN_COST

    def delay(greens: Floats) -> Floats:
        passing = greens @ in_phases + in_changes
        red = 1 - passing / (flow * state.cycle)
        left = spread * np.logaddexp(0, (load - passing) / spread)
        spilt = np.maximum(left + arriving * red - room, 0)
        unmet = np.maximum(planned - greens @ in_model, 0)
        total = (
            weight * red**2 + MISSED_GREEN_COST * (left + blocking * spilt) + shortfall * unmet
        ).sum(axis=1)
        return np.where((greens >= np.array(junction.min_green) - 1e-3).all(axis=1), total, np.inf)

    pairs = list(permutations(np.eye(len(start)), 2))
    moves = np.array([np.zeros(len(start)), *(s * (a - b) for s in SPLIT_MOVES for a, b in pairs)])
    green = np.array(start, dtype=float)
    while (delays := delay(green + moves)).min() < delays[0] - 1e-6:
        green += moves[delays.argmin()]
    return [float(seconds) for seconds in green]
