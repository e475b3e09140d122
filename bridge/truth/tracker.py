"""Following every vehicle from link to link.

A vehicle counts towards the link of its next turn, whichever lane it is in. One that is parked
or at a scheduled stop counts towards none, and nor does a cyclist whose turn has a lane for them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from lexmpc.bridge.sensing.calls import direct
from lexmpc.bridge.truth.waits import GateWaits
from lexmpc.scenarios.network.model import Movement, Network

STANDSTILL = 300.0
HALTING = 0.1
"""The speed under which SUMO takes a vehicle to stand."""
REMEMBERED_ROUTES = 4096


@dataclass(slots=True)
class Vehicle:
    route_id: str
    route: tuple[str, ...]
    places: list[str | None]
    """The lane group that it counts towards on each edge of its route."""
    index: int
    edge: str
    since: float
    """When it reached its present lane group."""
    cycles: bool


@dataclass
class Flows:
    """Vehicles in one cycle."""

    turned: Counter[tuple[str, str]] = field(default_factory=Counter)
    """They crossed a stop line from one link to another."""
    appeared: Counter[str] = field(default_factory=Counter)
    """They reached a link otherwise: from outside, a side road or the trip's start."""
    left: Counter[str] = field(default_factory=Counter)
    """They crossed each link's stop line."""


class Tracker:
    """Counts of lane groups and movements. SUMO is asked about a vehicle only on a new edge."""

    def __init__(self, api: Any, network: Network) -> None:
        self._api, self._network, self._groups = api, network, network.groups
        self._on_edge = direct(api, "edge", "getLastStepVehicleIDs")
        self._index = direct(api, "vehicle", "getRouteIndex")
        self._route_id = direct(api, "vehicle", "getRouteID")
        self._group_of = {m: g.id for g in self._groups.values() for m in g.movements}
        fed_last = {m: self._groups[network.following[m][-1]] for m in self._group_of}
        self._exit_after = {m: group for m, group in fed_last.items() if not group.movements}
        self._gate_of = {name: gate.id for gate in network.gates.values() for name in gate.groups}
        loaded = set(api.edge.getIDList())  # SUMO can run without the edges inside junctions.
        self._edges = dict.fromkeys(
            sorted(loaded & {e for g in self._groups.values() for e in g.edges})
        )
        self._on_gate_edges: dict[str, tuple[str, ...]] = dict.fromkeys(
            sorted(loaded & {e for g in self._gate_of for e in self._groups[g].edges}), ()
        )
        self._lengths = {name: edge.length for name, edge in network.roads.edges.items()}
        self._places = lru_cache(REMEMBERED_ROUTES)(self._places_along)
        self._cycle_lanes = _with_cycle_lanes(api, network, self._group_of)
        self._vehicles: dict[str, Vehicle] = {}
        self.departed: dict[str, Vehicle] = {}
        self.arrived: tuple[str, ...] = ()
        """Those of the last step. Before the first, the vehicles of a saved state have departed."""
        self.pending: dict[str, str | None] = {}
        """As of the last `count`: each vehicle that waits to be inserted, and its first group."""
        self.stopped: set[str] = set()
        """The vehicles that are parked or at a scheduled stop."""
        self.type_modes: dict[str, str] = {}
        """After `finish`: each vehicle type's class."""
        self._now = 0.0
        self._flows = Flows()
        self.last_cycle = Flows()
        """What happened between the last two calls of `end_cycle`."""
        self.served = 0
        self.on_road = api.vehicle.getIDCount()
        self.metres = 0.0
        """Driven inside the perimeter."""
        self.admitted: Counter[str] = Counter()
        self._waits = GateWaits(api)
        self.gate_waits = self._waits.by_vehicle
        """By vehicle: its first gate, and the time it lost behind gates."""
        self.counts: Counter[str | None] = Counter()
        self.backlog: Counter[str | None] = Counter()
        """As of the last `count`: vehicles on each group, and waiting to be inserted on it."""
        tells_stops = api.simulation.getOption("mesosim") != "true"
        for name in api.vehicle.getIDList():  # From a saved state.
            self._depart(name)
            if tells_stops and api.vehicle.isStopped(name):
                self._stop(name)

    def follow(self, now: float) -> None:
        """Take in a simulation step: departures, arrivals, and vehicles at the gates."""
        api, self._now = self._api, now
        self.departed = {}
        arrived = self.arrived = api.simulation.getArrivedIDList()
        for name in api.simulation.getDepartedIDList():
            self.on_road += 1
            if name not in arrived:
                self._depart(name)
        self._follow_stops(arrived)
        self.served += len(arrived)
        self.on_road -= len(arrived)
        for name in arrived:
            if vehicle := self._vehicles.pop(name, None):
                self._advance(name, vehicle, len(vehicle.route))
        self._watch_gates()

    def follow_stops(self) -> None:
        """In place of `follow`, where nothing is counted: keep only `stopped` up to date."""
        self._follow_stops(self._api.simulation.getArrivedIDList())

    def _follow_stops(self, arrived: tuple[str, ...]) -> None:
        api = self._api
        for name in api.simulation.getStopEndingVehiclesIDList() if self.stopped else ():
            if name in self.stopped and name not in arrived:
                self._resume(name)
        for name in api.simulation.getStopStartingVehiclesIDList():
            if name not in arrived and api.vehicle.isStopped(name):
                self._stop(name)
        self.stopped.difference_update(arrived)

    def _watch_gates(self) -> None:
        """Locate the vehicles that have entered or left the roads behind the gates."""
        on_edge, crossed = self._on_edge, set[str]()
        for edge, before in self._on_gate_edges.items():
            if (now := on_edge(edge)) != before:
                self._on_gate_edges[edge] = now
                crossed.symmetric_difference_update(before)
                crossed.symmetric_difference_update(now)
        for name in crossed:
            if name in self._vehicles and (road := self._road(name)) is not None:
                self._locate(name, self._vehicles[name], road)

    def count(self) -> None:
        """Update `counts` and `backlog`."""
        self._notice_removals()
        on_edge, route_id, vehicles = self._on_edge, self._route_id, self._vehicles
        edges: Iterable[str] = self._edges
        if 2 * len(vehicles) < len(self._edges):  # It is quicker to learn which edges are empty.
            edges = sorted(self._edges.keys() & map(self._road, list(vehicles)))
        places, stopped = [], self.stopped
        for edge in edges:
            for name in on_edge(edge):
                if (vehicle := vehicles.get(name)) and name not in stopped:
                    if vehicle.edge != edge or route_id(name) != vehicle.route_id:
                        self._locate(name, vehicle, edge)
                    places.append(vehicle.places[vehicle.index])
        self.counts = Counter(places)

        known = self.pending
        self.pending = {
            name: known[name]
            if name in known
            else self._places(self._api.vehicle.getRoute(name), self._cycles(name))[0]
            for name in self._api.simulation.getPendingVehicles()
        }
        before, self.backlog = self.backlog, Counter(self.pending.values())
        for group in before.keys() | self.backlog.keys():
            if group:  # Demand is what arrived, whether or not it found room.
                self._flows.appeared[group] += self.backlog[group] - before[group]

    def held(self) -> int:
        """The vehicles that have had to stand or creep behind a gate, and are still there."""
        return sum(
            self._waits.is_held(name)
            for names in self._on_gate_edges.values()
            for name in names
            if name not in self.stopped
            and (vehicle := self._vehicles.get(name))
            and vehicle.places[vehicle.index] in self._gate_of
        )

    def behind_gates(self) -> set[str]:
        """The vehicles that `count` has found behind a gate."""
        return {
            name
            for name, v in self._vehicles.items()
            if name not in self.stopped
            and v.places[v.index] in self._gate_of
            and v.edge in self._edges
        }

    def end_cycle(self) -> None:
        self.last_cycle, self._flows = self._flows, Flows()

    def overstayers(self) -> Counter[str]:
        """The vehicles on each group that were at its stop line's queue for a whole cycle."""
        cycle = self._network.cycle
        return Counter(
            place
            for name, v in self._vehicles.items()
            if self._now - v.since > cycle
            and name not in self.stopped
            and (place := v.places[v.index])
            and v.edge in self._groups[place].edges
            and self._now - v.since > cycle + self._groups[place].travel_time
        )

    def place(self, name: str, edge: str) -> str | None:
        """The lane group of a vehicle that is on `edge`."""
        if (vehicle := self._vehicles.get(name)) is None:
            return None
        if vehicle.edge != edge:
            self._locate(name, vehicle, edge)
        return vehicle.places[vehicle.index]

    def is_bound_for(self, name: str, groups: tuple[str, ...]) -> bool:
        vehicle = self._vehicles.get(name)
        return vehicle is not None and vehicle.places[vehicle.index] in groups

    def finish(self) -> int:
        """Note the waits of those still behind a gate. Returns how many stand still inside."""
        stuck = 0
        for name, vehicle in self._vehicles.items():
            if gate := self._gate_of.get(vehicle.places[vehicle.index] or ""):
                self._waits.end(name, gate, on_road=True)
            elif name not in self.stopped:
                stuck += self._api.vehicle.getWaitingTime(name) >= STANDSTILL
        for name, place in self.pending.items():
            if gate := self._gate_of.get(place or ""):
                self.gate_waits[name] = gate, 0.0
        types = self._api.vehicletype
        self.type_modes = {name: types.getVehicleClass(name) for name in types.getIDList()}
        return stuck

    def _notice_removals(self) -> None:
        """SUMO tells of no arrival when a script removes a vehicle between steps."""
        running = int(self._api.simulation.getParameter("", "stats.vehicles.running"))
        if running != self.on_road:
            self.served += max(0, self.on_road - running)
            self.on_road = running
            for name in list(self._vehicles):
                self._road(name)
            self.stopped.intersection_update(self._api.vehicle.getIDList())

    def _road(self, name: str) -> str | None:
        """A vehicle's edge. One that SUMO no longer knows is forgotten."""
        try:
            road: str = self._api.vehicle.getRoadID(name)
        except Exception as error:
            if type(error).__name__ != "TraCIException":
                raise
            del self._vehicles[name]
            return None
        return road

    def _cycles(self, name: str) -> bool:
        return bool(self._api.vehicle.getVehicleClass(name) == "bicycle")

    def _depart(self, name: str) -> None:
        route, index = self._api.vehicle.getRoute(name), max(0, self._index(name))
        cycles = self._cycles(name)
        places = self._places(route, cycles)
        self._vehicles[name] = self.departed[name] = Vehicle(
            self._route_id(name), route, places, index, route[index], self._now, cycles
        )
        if first := places[index]:
            self._flows.appeared[first] += 1

    def _stop(self, name: str) -> None:
        """Take a vehicle out of its link's demand, unless its stop is only a point to pass."""
        if name not in self.stopped and self._api.vehicle.getSpeed(name) <= HALTING:
            self.stopped.add(name)
            if place := self.place(name, self._api.vehicle.getRoadID(name)):
                self._flows.appeared[place] -= 1

    def _resume(self, name: str) -> None:
        self.stopped.remove(name)
        if vehicle := self._vehicles.get(name):
            vehicle.since = self._now
            if place := vehicle.places[vehicle.index]:
                self._flows.appeared[place] += 1

    def _locate(self, name: str, vehicle: Vehicle, edge: str) -> None:
        index, route_id = self._index(name), self._route_id(name)
        if route_id != vehicle.route_id:
            route, driven = self._api.vehicle.getRoute(name), vehicle.index + 1
            before = vehicle.places[vehicle.index]
            if route[:driven] != vehicle.route[:driven]:
                vehicle.index = index
            vehicle.route_id, vehicle.route = route_id, route
            vehicle.places = self._places(route, vehicle.cycles)
            for place, change in ((before, -1), (vehicle.places[vehicle.index], 1)):
                if place and name not in self.stopped:
                    self._flows.appeared[place] += change
        # Inside a junction the index is still that of the edge before it.
        if edge.startswith(":") and vehicle.route[index : index + 2] in self._group_of:
            index += 1
        vehicle.edge = edge
        if index > vehicle.index:
            self._advance(name, vehicle, index)

    def _advance(self, name: str, vehicle: Vehicle, index: int) -> None:
        """Count what the vehicle did on its way to `index`, which is past the end on arrival."""
        route, places, network = vehicle.route, vehicle.places, self._network
        for i in range(vehicle.index, index):
            here, there = places[i], places[i + 1] if i + 1 < len(route) else None
            if here in network.protected or not (network.gates or (vehicle.cycles and not here)):
                self.metres += self._lengths[route[i]]
            fed = network.following.get(route[i : i + 2], ())  # type: ignore[arg-type]
            if fed and here:
                self._flows.left[here] += 1
                self._flows.turned[here, there if there and there in fed else fed[-1]] += 1
                if gate := self._gate_of.get(here):
                    self.admitted[gate] += 1
                    self._waits.end(name, gate, on_road=name in self._vehicles)
            if there and (fed or there != here):
                vehicle.since = self._now
                self._flows.appeared[there] += not (here and there in fed)
                if there in self._gate_of and name in self._vehicles:
                    self._waits.begin(name)
        vehicle.index = index

    def _places_along(self, route: tuple[str, ...], cycles: bool) -> list[str | None]:
        places: list[str | None] = [None] * max(1, len(route))
        ahead = None
        for i in reversed(range(len(route) - 1)):
            movement = route[i], route[i + 1]
            if cycles and movement in self._cycle_lanes:
                ahead = None
            elif crossing := self._group_of.get(movement):
                ahead = places[i] = crossing
                if leaving := self._exit_after.get(movement):
                    for k in range(i + 1, len(route)):
                        if places[k] or route[k] not in leaving.edges:
                            break
                        places[k] = leaving.id
            elif ahead and route[i] in self._groups[ahead].edges:
                places[i] = ahead
            else:
                ahead = None
        return places


def _with_cycle_lanes(api: Any, network: Network, movements: Container[Movement]) -> set[Movement]:
    """Those of the movements that cyclists can make from a lane without cars."""
    found = set()
    for connections in network.roads.signalled.values():
        for c in connections:
            lane, onto = (
                network.roads.edges[edge].lanes[number]
                for edge, number in ((c.source, c.lane), (c.target, c.target_lane))
            )
            if (
                (c.source, c.target) in movements
                and not lane.cars
                and all("bicycle" not in api.lane.getDisallowed(x.id) for x in (lane, onto))
            ):
                found.add((c.source, c.target))
    return found
