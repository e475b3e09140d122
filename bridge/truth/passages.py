"""Reading SUMO's own time loss and stops of each vehicle as it passes through signals.

A vehicle is read as it enters an approach, as its back clears the stop line, and as it leaves the
junction. Far from those marks it is left alone for as long as it would need at top speed. Near
one, its edge is watched until it is gone, which takes one call for a whole queue.

A *place* on a route is twice an edge's index, and one more inside the junction after that edge.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from lexmpc.bridge.sensing.calls import direct
from lexmpc.bridge.truth.tracker import REMEMBERED_ROUTES
from lexmpc.results.store.trips import Logged
from lexmpc.scenarios.network.approaches import Approaches, Leg, Turn
from lexmpc.scenarios.network.roads import Roads

LONGEST_UNSEEN = 20.0
"""Seconds after which a vehicle is looked at in any case, since its route may have changed."""

_STOPS = "device.tripinfo.waitingCount"
_NEVER = 1 << 30


class Passage(NamedTuple):
    """One vehicle at one signal. The delays are seconds."""

    turn: Turn
    crossed: float | None
    """When it crossed the stop line, if it has."""
    entry_wait: float
    """For room to start its trip on the approach."""
    approach_delay: float
    inside_delay: float
    stops: float


class _Course(NamedTuple):
    route: tuple[str, ...]
    legs: list[Leg]
    marks: list[int]
    """The places at which to read a vehicle. The last is never reached."""
    bound_for: list[Turn | None]
    """For each mark, the movement whose approach the vehicle is on before it."""
    metres: list[float]
    """Where each place begins, if junctions had no length."""
    top_speed: float


@dataclass(slots=True)
class _Vehicle:
    course: _Course
    route_id: str
    haste: float
    """The metres that it drives in a step, for each m/s of the limit."""
    length: float
    start: int
    place: int
    readings: array[float]
    """Place, time, time loss and stops, one reading after another."""
    mark: int = 0
    """The number of the next one."""
    shift: int = 0
    """From SUMO's route index to ours, which goes on counting where a new route starts anew."""
    arrival: float | None = None


class Passages:
    """Follows motor vehicles and trams. Cyclists have no part in the tables of junctions."""

    def __init__(self, api: Any, roads: Roads, approaches: Approaches, step: float) -> None:
        self._api, self._approaches, self._step = api, approaches, step
        self._road = direct(api, "vehicle", "getRoadID")
        self._index = direct(api, "vehicle", "getRouteIndex")
        self._route_id = direct(api, "vehicle", "getRouteID")
        self._position = direct(api, "vehicle", "getLanePosition")
        self._time_loss = direct(api, "vehicle", "getTimeLoss")
        self._parameter: Any = direct(api, "vehicle", "getParameter")
        self._on_edge = direct(api, "edge", "getLastStepVehicleIDs")
        self._edges = roads.edges
        self._course = lru_cache(REMEMBERED_ROUTES)(self._course_along)
        self._longest_sleep = round(LONGEST_UNSEEN / step)
        self._steps, self._now = 0, 0.0
        self._driving: dict[str, _Vehicle] = {}
        self._vehicles: dict[str, _Vehicle] = {}
        self._alarms: dict[int, list[str]] = defaultdict(list)
        """By step, the vehicles to look at then."""
        self._watched: dict[str, set[str]] = defaultdict(set)
        """By edge, the vehicles to look at once they have left it."""
        self._seen: dict[str, tuple[str, ...]] = {}
        self.bound_for: dict[str, Turn | None] = {}
        """The movement of each vehicle that is on an approach."""
        for name in api.vehicle.getIDList():  # From a saved state.
            self._depart(name)
        self._restored = set(self._vehicles)

    def follow(self, now: float) -> None:
        """Take in a simulation step."""
        self._steps, self._now = self._steps + 1, now
        simulation, driving = self._api.simulation, self._driving
        arrived = simulation.getArrivedIDList()
        for name in arrived:
            if vehicle := driving.pop(name, None):
                vehicle.arrival = now
                self.bound_for.pop(name, None)
        due = self._alarms.pop(self._steps, [])
        on_edge, watched, seen = self._on_edge, self._watched, self._seen
        for edge in list(watched):
            if (there := on_edge(edge)) != seen.get(edge):
                seen[edge] = there
                if gone := watched[edge].difference(there):
                    due += gone
                    watched[edge] -= gone
                    if not watched[edge]:
                        del watched[edge], seen[edge]
        for name in due:
            if vehicle := driving.get(name):
                self._look(name, vehicle)
        for name in simulation.getDepartedIDList():
            if name not in arrived:
                self._depart(name)

    def finish(self) -> None:
        """Note the routes of those that have found no room to start."""
        for name in self._api.simulation.getPendingVehicles():
            self._meet(name, 0)

    def of(self, name: str, trip: Logged) -> Iterator[Passage]:
        """A vehicle's passages. `trip`, from SUMO's trip output, has its last reading."""
        if (vehicle := self._vehicles.get(name)) is None:
            return
        readings = vehicle.readings
        places = readings[::4]
        arrived = trip.arrival is not None and not trip.removed
        reached = _NEVER if arrived else vehicle.place
        until = vehicle.arrival or self._now
        readings = readings + array("d", (reached, until, trip.lost, trip.stops))
        held = 0.0 if name in self._restored else trip.held
        for turn, first, stop, beyond in vehicle.course.legs:
            if 2 * first > reached:
                return
            if 2 * stop < vehicle.start:
                continue
            entered = 4 * bisect_left(places, 2 * first)
            crossed = 4 * bisect_right(places, 2 * stop)
            left = 4 * bisect_left(places, 2 * beyond)
            yield Passage(
                turn,
                readings[crossed + 1] if reached > 2 * stop else None,
                held if 2 * first <= vehicle.start else 0.0,
                max(0.0, readings[crossed + 2] - readings[entered + 2]),
                max(0.0, readings[left + 2] - readings[crossed + 2]),
                readings[left + 3] - readings[entered + 3],
            )

    def _depart(self, name: str) -> None:
        if vehicle := self._meet(name, max(0, self._index(name))):
            self._driving[name] = vehicle
            self._look(name, vehicle)

    def _meet(self, name: str, index: int) -> _Vehicle | None:
        ask = self._api.vehicle
        if ask.getVehicleClass(name) == "bicycle":
            return None
        vehicle = self._vehicles[name] = _Vehicle(
            course=self._course(ask.getRoute(name)),
            route_id=self._route_id(name),
            haste=max(1.0, ask.getSpeedFactor(name)) * self._step,
            length=ask.getLength(name),
            start=2 * index,
            place=2 * index,
            readings=array("d"),
        )
        return vehicle

    def _look(self, name: str, vehicle: _Vehicle) -> None:
        """Read the vehicle if it has reached its mark, and decide when to look again."""
        try:
            road = self._road(name)
        except Exception as error:
            if type(error).__name__ != "TraCIException":
                raise
            del self._driving[name]  # A script has removed it.
            return
        if not road:  # It is being teleported.
            self._alarms[self._steps + 1].append(name)
            return
        index = self._index(name)
        if self._route_id(name) != vehicle.route_id:
            self._reroute(name, vehicle, index)
        _, _, marks, bound_for, metres, top_speed = vehicle.course
        place = vehicle.place = 2 * (index + vehicle.shift) + (road[0] == ":")
        if place >= (mark := marks[vehicle.mark]):
            if place == mark and place % 2 and self._position(name) < vehicle.length:
                self._alarms[self._steps + 1].append(name)
                return
            stops = float(self._parameter(name, _STOPS))
            vehicle.readings.extend((place, self._now, self._time_loss(name), stops))
            vehicle.mark = bisect_right(marks, place)
            self.bound_for[name] = bound_for[vehicle.mark]
        if (mark := marks[vehicle.mark]) == _NEVER:
            self._alarms[self._steps + self._longest_sleep].append(name)
            return
        stride = top_speed * vehicle.haste
        if (ahead := metres[mark] - metres[place + 1]) < stride:
            self._watched[road].add(name)
            return
        if not place % 2:
            ahead = metres[mark] - metres[place] - self._position(name)
        self._alarms[self._steps + min(self._longest_sleep, int(ahead / stride) + 1)].append(name)

    def _reroute(self, name: str, vehicle: _Vehicle, index: int) -> None:
        old, new, known = vehicle.course.route, self._api.vehicle.getRoute(name), vehicle.place // 2
        if new[: known - vehicle.shift + 1] == old[vehicle.shift : known + 1] and not vehicle.shift:
            route = new
        else:  # SUMO has dropped or replaced the edges behind it.
            joint = old.index(new[index], known) if new[index] in old[known:] else known + 1
            route, vehicle.shift = old[:joint] + new[index:], joint - index
        vehicle.course, vehicle.route_id = self._course(route), self._route_id(name)
        last_read = vehicle.readings[-4] if vehicle.readings else -1
        vehicle.mark = bisect_right(vehicle.course.marks, last_read)
        self.bound_for[name] = vehicle.course.bound_for[vehicle.mark]

    def _course_along(self, route: tuple[str, ...]) -> _Course:
        legs, edges = list(self._approaches.legs(route)), [self._edges[name] for name in route]
        marks: dict[int, Turn | None] = {}
        for turn, first, last, beyond in legs:
            marks |= {2 * first: None, 2 * last + 1: turn, 2 * beyond: None}
        marks[_NEVER] = None
        metres = list(accumulate((x for edge in edges for x in (edge.length, 0.0)), initial=0.0))
        top_speed = max(lane.speed for edge in edges for lane in edge.lanes)
        return _Course(route, legs, list(marks), list(marks.values()), metres, max(1.0, top_speed))
