"""Each vehicle's distance and speed near a stop line, as a camera or radar gives them."""

from __future__ import annotations

import random
from collections import defaultdict
from typing import Any

from lexmpc.bridge.sensing.sensors import noise_factor
from lexmpc.bridge.sensing.tracker import Tracker
from lexmpc.controller.interface import Seen
from lexmpc.scenarios.network.model import LaneGroup, Network

RANGE = 300.0
"""Metres from the stop line."""


class Cameras:
    """With `noise`, each link's camera counts wrong by a factor that lasts until the next `drift`,
    so it misses vehicles or sees them twice. Every distance and speed is off by its own factor."""

    def __init__(
        self, api: Any, network: Network, tracker: Tracker, noise: float, seed: int
    ) -> None:
        self._api, self._tracker, self._noise = api, tracker, noise
        self._draw = random.Random(f"{seed} cameras")
        self._miscount: dict[str, float] = {}
        self._lanes: dict[str, dict[str, tuple[str, int, float, dict[str, float]]]] = defaultdict(
            dict
        )
        """By signal and lane: its edge, index and length, and its end's distance to each link."""
        self.free_speed: dict[str, float] = {}
        self.in_view: dict[str, float] = {}
        """By link: the metres of its main road that are in range."""
        loaded = set(api.edge.getIDList())
        for group in network.groups.values():
            if group.signal not in network.signals:
                continue
            self.free_speed[group.id] = max(
                x.speed for x in network.roads.edges[group.chain[-1]].lanes
            )
            length = sum(network.roads.edges[edge].length for edge in group.chain)
            self.in_view[group.id] = min(RANGE, length)
            for edge, distance in _distances(network, group).items():
                for index, lane in enumerate(network.roads.edges[edge].lanes):
                    if lane.motor and edge in loaded:
                        entry = self._lanes[group.signal].setdefault(
                            lane.id, (edge, index, lane.length, {})
                        )
                        entry[3][group.id] = distance

    def look(self, signal: str) -> dict[str, list[Seen]]:
        """The vehicles bound for each of the signal's links, nearest first."""
        position, speed = self._api.vehicle.getLanePosition, self._api.vehicle.getSpeed
        on_lane, place = self._api.lane.getLastStepVehicleIDs, self._tracker.place
        seen: dict[str, list[Seen]] = defaultdict(list)
        for lane, (edge, index, length, beyond) in self._lanes[signal].items():
            for name in reversed(on_lane(lane)):
                if (link := place(name, edge)) in beyond:
                    distance = beyond[link] + length - position(name)
                    if distance > RANGE:
                        break
                    seen[link].append(Seen(distance, speed(name), index))
        if self._noise:
            seen = {link: self._misread(link, vehicles) for link, vehicles in seen.items()}
        for vehicles in seen.values():
            vehicles.sort()
        return seen

    def drift(self) -> None:
        """Draw each camera's error of counting anew."""
        self._miscount = {link: self._factor() for link in self.in_view}

    def _misread(self, link: str, vehicles: list[Seen]) -> list[Seen]:
        return [
            Seen(distance * self._factor(), speed * self._factor(), lane)
            for distance, speed, lane in vehicles
            for _ in range(int(self._miscount[link] + self._draw.random()))
        ]

    def _factor(self) -> float:
        return noise_factor(self._draw, self._noise)


def _distances(network: Network, group: LaneGroup) -> dict[str, float]:
    """From the end of each of the group's edges in range to its stop line."""
    edges, found, frontier = network.roads.edges, {group.chain[-1]: 0.0}, [group.chain[-1]]
    for edge in frontier:
        start = found[edge] + edges[edge].length
        for c in network.roads.incoming[edge] if start < RANGE else ():
            if c.source in group.edges and (c.source, edge) not in network.following:
                inside = edges[c.via].length if c.via in group.edges else 0.0
                if inside:
                    found.setdefault(c.via, start)
                if c.source not in found:
                    found[c.source] = start + inside
                    frontier.append(c.source)
    return found
