"""Green for those with lights of their own: cyclists, walkers, buses and trams."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from lexmpc.controller.interface import State
from lexmpc.controller.rounding import fill_cycle
from lexmpc.scenarios.network.model import Network

RESERVED = 2 / 3
"""Of the share of the cycle that a phase has in the signal's own program."""
MEMORY = 600.0
"""Seconds for which a phase keeps its reserve after somebody has come for it."""


class Reserves:
    """Watches the lanes that cars may not use, and the kerbs of crossings."""

    def __init__(self, api: Any, network: Network) -> None:
        self._api, self._network = api, network
        self._lanes: dict[str, set[tuple[str, int]]] = defaultdict(set)
        self._kerbs: dict[str, set[tuple[str, int]]] = defaultdict(set)
        self._called: dict[tuple[str, int], float] = {}
        edges, loaded = network.roads.edges, set(api.edge.getIDList())
        for name, signal in network.signals.items():
            for c in network.roads.signalled[name]:
                phases = {
                    (name, p) for p, g in enumerate(signal.greens) if g.state[c.index] in "Gg"
                }
                lane = edges[c.source].lanes[c.lane]
                if lane.cars or c.source not in loaded or len(phases) == len(signal.greens):
                    continue
                if edges[c.target].function == "crossing":
                    for kerb in (c.source, *self._far_kerbs(c.target)):
                        self._kerbs[kerb] |= phases
                else:
                    self._lanes[lane.id] |= phases

    def watch(self, time: float) -> None:
        for places, occupied in (
            (self._lanes, self._api.lane.getLastStepVehicleNumber),
            (self._kerbs, self._api.edge.getLastStepPersonIDs),
        ):
            for place, phases in places.items():
                if occupied(place):
                    self._called.update(dict.fromkeys(phases, time))

    def add_to(self, state: State) -> State:
        """The state with `Junction.reserved_green` at the signals where somebody has come."""
        junctions = dict(state.junctions)
        for name, junction in state.junctions.items():
            since = [self._called.get((name, p), -math.inf) for p in range(len(junction.phases))]
            if state.time - max(since) <= MEMORY:
                own = [stage.duration for stage in self._network.signals[name].greens]
                reserved = tuple(
                    max(least, math.floor(RESERVED * g)) if state.time - time <= MEMORY else least
                    for least, g, time in zip(
                        junction.min_green,
                        fill_cycle(junction, own, state.cycle),
                        since,
                        strict=True,
                    )
                )
                junctions[name] = replace(junction, reserved_green=reserved)
        return replace(state, junctions=junctions)

    def _far_kerbs(self, crossing: str) -> list[str]:
        lanes = self._api.lane
        return [lanes.getEdgeID(link[0]) for link in lanes.getLinks(f"{crossing}_0")]
