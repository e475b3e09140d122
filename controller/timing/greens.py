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
    UNMET_PLAN_COST,
    UNSEEN_ARRIVALS,
)
from lexmpc.controller.timing.demand import Demand
from lexmpc.controller.timing.streets import SignalStreets


class DelayModel:
    """A signal's delay per cycle, in vehicle-cycles, if a round of its phases takes `seconds`.

    A link's delay is Webster's uniform term, plus a cost for each vehicle that Poisson arrivals
    are expected to leave behind, for each that its queue holds up on other links, and `unmet` for
    each by which the greens fall short of the planned outflow.
    """

    def __init__(
        self,
        state: State,
        junction: Junction,
        streets: SignalStreets,
        demand: Mapping[str, Demand],
        seconds: float,
        unmet: float = UNMET_PLAN_COST,
    ) -> None:
        names, links = list(streets.links), streets.links.values()
        self._min_green, self._unmet = np.array(junction.min_green), unmet
        self._cycles = seconds / state.cycle
        flow = np.array([state.links[z].saturation_flow for z in names])
        self._all_green = flow * state.cycle
        rate = flow / self._cycles
        self._in_phases = rate * np.array([x.in_phase for x in links]).T
        self._in_changes = rate * (np.array([x.in_change for x in links]) @ streets.changes)
        self._in_model = rate * [[z in phase for z in names] for phase in junction.phases]
        self._room = BLOCKING_SHARE * np.array([x.room for x in links])

        sharing = np.eye(len(names)) + np.array([[z in x.shared for z in names] for x in links])
        own, waiting, self._planned = np.array([demand[z] for z in names]).T
        own = own + UNSEEN_ARRIVALS
        self._arriving, self._load = sharing @ own, sharing @ (own + waiting)
        behind = [
            1.0 if state.links[z].source in state.junctions else HELD_ON_SIDE_ROADS for z in names
        ]
        beside = np.array([[z in x.beside for z in names] for x in links]) @ own
        self._blocking = behind + np.minimum(beside / own, MOST_HELD_BESIDE)
        ratio = np.minimum(self._arriving / self._all_green, MOST_FLOW_RATIO)
        self._uniform = self._cycles * own / (1 - ratio) / 2
        # At this scale the logistic is close to the normal.
        self._spread = np.sqrt(self._arriving + 0.5) / 1.7

    def of(self, green: Sequence[float]) -> float:
        return float(self._delays(np.array([green]))[0])

    def least(self, start: Sequence[float]) -> list[float]:
        """The greens with the least delay, found by handing seconds from phase to phase."""
        pairs = list(permutations(np.eye(len(start)), 2))
        handed = (seconds * (a - b) for seconds in SPLIT_MOVES for a, b in pairs)
        moves, green = np.array([np.zeros(len(start)), *handed]), np.array(start, dtype=float)
        while (delays := self._delays(green + moves)).min() < delays[0] - 1e-6:
            green += moves[delays.argmin()]
        return [float(seconds) for seconds in green]

    def _delays(self, greens: Floats) -> Floats:
        passing = greens @ self._in_phases + self._in_changes
        red = 1 - passing / self._all_green
        left = self._spread * np.logaddexp(0, (self._load - passing) / self._spread)
        spilt = np.maximum(left + self._cycles * self._arriving * red - self._room, 0)
        unmet = np.maximum(self._planned - greens @ self._in_model, 0)
        missed = MISSED_GREEN_COST * (left + self._blocking * spilt)
        total = (self._uniform * red**2 + missed + self._unmet * unmet).sum(axis=1)
        return np.where((greens >= self._min_green - 1e-3).all(axis=1), total, np.inf)
