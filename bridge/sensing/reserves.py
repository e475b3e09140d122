"""Noticing those with lights or lanes of their own: cyclists, walkers, buses and trams."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from lexmpc.scenarios.network.model import Network

SHORT_LANE = 10.0
"""Metres. Whoever waits at the end of a shorter lane may stand on the one before it."""


class Calls:
    """Watches the lanes that cars may not use, and the kerbs of crossings."""

    def __init__(self, api: Any, network: Network) -> None:
        self._api = api
        self._lanes: dict[str, set[tuple[str, int]]] = defaultdict(set)
        self._kerbs: dict[str, set[tuple[str, int]]] = defaultdict(set)
        self.last: dict[tuple[str, int], float] = {}
        """By signal and phase: when somebody was last seen to come for it."""
        edges, loaded = network.roads.edges, set(api.edge.getIDList())
        used = {(group.signal, p) for group in network.groups.values() for p in group.phases}
        short = set()
        for name, signal in network.signals.items():
            for c in network.roads.signalled[name]:
                serving = [p for p, g in enumerate(signal.greens) if g.state[c.index] in "Gg"]
                lane = edges[c.source].lanes[c.lane]
                if lane.cars or c.source not in loaded or len(serving) in (0, len(signal.greens)):
                    continue
                # One phase will do. Of equally long ones, take one that traffic can use too.
                best = max(serving, key=lambda p: (signal.greens[p].duration, (name, p) in used))
                phases = {(name, best)}
                if edges[c.target].function == "crossing":
                    for kerb in (c.source, *self._far_kerbs(c.target)):
                        self._kerbs[kerb] |= phases
                else:
                    self._lanes[lane.id] |= phases
                    if lane.length < SHORT_LANE:
                        short.add(edges[c.source].source)
        self._watch_approaches(network, short)

    def watch(self, time: float) -> None:
        for places, occupied in (
            (self._lanes, self._api.lane.getLastStepVehicleNumber),
            (self._kerbs, self._api.edge.getLastStepPersonIDs),
        ):
            for place, phases in places.items():
                if occupied(place):
                    self.last.update(dict.fromkeys(phases, time))

    def note(self, lanes: Iterable[str], kerbs: Iterable[str], time: float) -> None:
        """In place of `watch`: sensors say that someone is on these."""
        for places, names in ((self._lanes, lanes), (self._kerbs, kerbs)):
            for name in names:
                self.last.update(dict.fromkeys(places.get(name, ()), time))

    def _watch_approaches(self, network: Network, nodes: set[str]) -> None:
        """Add the lanes without cars that lead over these nodes into a watched lane."""
        watched = dict(self._lanes)
        for edge in network.roads.edges.values():
            for lane in edge.lanes if edge.target in nodes else ():
                for link in () if lane.cars else self._api.lane.getLinks(lane.id):
                    if link[0] in watched:
                        self._lanes[lane.id] |= watched[link[0]]

    def _far_kerbs(self, crossing: str) -> list[str]:
        lanes = self._api.lane
        return [lanes.getEdgeID(link[0]) for link in lanes.getLinks(f"{crossing}_0")]
