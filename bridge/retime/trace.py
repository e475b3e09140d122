"""Following every vehicle of a run from lane to lane, and every signal from state to state."""

from __future__ import annotations

import gzip
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass
class Journey:
    """Times are seconds since the run's begin."""

    due: float
    entered: float | None
    route: list[str]
    speed_factor: float
    top_speed: float
    length: float
    """With the gap that it keeps in a queue."""
    seen: list[tuple[int, str, float]] = field(default_factory=list)
    """Each lane that it was seen on: the place in its route, the lane, and since when."""
    stops: list[tuple[int, float, float | None]] = field(default_factory=list)
    """At a bus stop or to park: the place in its route, from when and until when."""
    arrived: float | None = None


@dataclass
class Trace:
    end: float = 0.0
    journeys: list[Journey] = field(default_factory=list)
    lights: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    """Each signal's states, with the time at which each began."""
    offsets: dict[str, str] = field(default_factory=dict)
    """Of the programs that ran first."""
    positions: list[tuple[float, str, str, float]] = field(default_factory=list)
    """On the watched edges: the time, the vehicle, the edge, and the metres along it."""

    def write(self, path: Path) -> None:
        content = vars(self) | {"journeys": [vars(journey) for journey in self.journeys]}
        path.write_bytes(gzip.compress(json.dumps(content).encode(), 1, mtime=0))

    @classmethod
    def read(cls, path: Path) -> Trace:
        content = json.loads(gzip.decompress(path.read_bytes()))
        return cls(**content | {"journeys": [Journey(**x) for x in content["journeys"]]})


class Tracer:
    """Call `follow` after each step. Without `vehicles`, it follows only the lights and, within
    the `windows` of time, the vehicles on the `watched` edges."""

    def __init__(
        self,
        api: Any,
        signals: Collection[str],
        *,
        vehicles: bool,
        watched: Sequence[str] = (),
        windows: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._api, self._vehicles, self._watched, self._windows = api, vehicles, watched, windows
        self._under_way: dict[str, Journey] = {}
        self._lanes: dict[str, str] = {}
        offsets = {name: api.trafficlight.getParameter(name, "offset") for name in signals}
        self._trace = Trace(lights={name: [] for name in signals}, offsets=offsets)

    def follow(self, now: float) -> None:
        """`now` is the time at which the step began, as in SUMO's outputs."""
        api, trace = self._api, self._trace
        for name, states in trace.lights.items():
            state = api.trafficlight.getRedYellowGreenState(name)
            if not states or states[-1][1] != state:
                states.append((now, state))
        if any(begin <= now <= end for begin, end in self._windows):
            trace.positions += [
                (now, vehicle, edge, round(api.vehicle.getLanePosition(vehicle), 1))
                for edge in self._watched
                for vehicle in api.edge.getLastStepVehicleIDs(edge)
            ]
        if self._vehicles:
            self._follow_vehicles(now)

    def finish(self, end: float) -> Trace:
        for name in self._api.simulation.getPendingVehicles() if self._vehicles else ():
            self._begin(name, end - self._api.vehicle.getDepartDelay(name), None)
        self._trace.end = end
        return self._trace

    def _follow_vehicles(self, now: float) -> None:
        simulation, vehicle, lanes = self._api.simulation, self._api.vehicle, self._lanes
        names = vehicle.getIDList()
        for name, lane in zip(names, map(vehicle.getLaneID, names), strict=True):
            if lane and lane != lanes.get(name):
                lanes[name] = lane
                journey = self._under_way.get(name) or self._begin(
                    name, now - vehicle.getDepartDelay(name), now
                )
                place, edge = vehicle.getRouteIndex(name), lane.rpartition("_")[0]
                if lane[0] != ":" and journey.route[place : place + 1] != [edge]:
                    journey.route = list(vehicle.getRoute(name))
                journey.seen.append((place, lane, now))
        for name in self._under_way.keys() & simulation.getStopStartingVehiclesIDList():
            self._under_way[name].stops.append((vehicle.getRouteIndex(name), now, None))
        for name in self._under_way.keys() & simulation.getStopEndingVehiclesIDList():
            if stops := self._under_way[name].stops:
                stops[-1] = (*stops[-1][:2], now)
        for name in self._under_way.keys() & simulation.getArrivedIDList():
            self._under_way.pop(name).arrived = now
            del lanes[name]

    def _begin(self, name: str, due: float, entered: float | None) -> Journey:
        vehicle = self._api.vehicle
        factor, top_speed = vehicle.getSpeedFactor(name), vehicle.getMaxSpeed(name)
        if entered is not None:  # A cyclist's own wish shows only as a lower limit.
            limit = factor * self._api.lane.getMaxSpeed(vehicle.getLaneID(name))
            if (allowed := vehicle.getAllowedSpeed(name)) < 0.99 * limit:
                top_speed = allowed
        self._under_way[name] = journey = Journey(
            due=round(max(due, 0.0), 3),
            entered=entered,
            route=list(vehicle.getRoute(name)),
            speed_factor=round(factor, 3),
            top_speed=round(top_speed, 2),
            length=round(vehicle.getLength(name) + vehicle.getMinGap(name), 2),
        )
        self._trace.journeys.append(journey)
        return journey
