"""Reading SUMO's own time loss and stops of each vehicle as it passes through signals.

A vehicle is read as it enters an approach, as its back clears the stop line, and as it leaves the
junction, each time in the first *round* of looks after that. Far from those marks it is left alone
for as long as it would need at top speed. Near one, its edge is watched until it is gone, which
takes one call for a whole queue.

A *place* on a route is twice an edge's index, and one more inside the junction after that edge.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from lexmpc.bridge.sensing.calls import direct
from lexmpc.bridge.truth.tracker import REMEMBERED_ROUTES, Tracker
from lexmpc.results.store.trips import Logged
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.approaches import Approaches, Leg, Turn

ROUND = 2.0
"""Seconds between rounds. A late reading moves a fraction of a second from one part of a trip to
the next; reading in every step would cost twice as much."""
SPEEDING = 1.15
"""The factor on the speed limit that few drivers exceed."""
BRAKING = 4.5
"""Metres a second, each second: SUMO's default for cars."""
LONGEST_UNSEEN = 20.0
"""Seconds after which a vehicle is looked at in any case, since its route may have changed."""

_STOPS = "device.tripinfo.waitingCount"
_NEVER = 1 << 30


class Passage(NamedTuple):
    """One vehicle at one signal. The delays are seconds."""

    turn: Turn
    again: bool
    """It comes straight from another stop line of the same signal."""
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
    """Where each edge begins, if junctions had no length."""
    stride: float
    """The most metres that a vehicle drives in a round."""


@dataclass(slots=True)
class _Vehicle:
    course: _Course
    route_id: str
    start: int
    place: int
    readings: array[float] = field(default_factory=lambda: array("d"))
    """Place, time, time loss and stops, one reading after another."""
    mark: int = 0
    """The number of the next one."""
    shift: int = 0
    """From SUMO's route index to ours, which goes on counting where a new route starts anew."""
    arrival: float | None = None


class Passages:
    """Follows motor vehicles and trams. Cyclists have no part in the tables of junctions."""

    def __init__(self, api: Any, setup: Setup, approaches: Approaches, tracker: Tracker) -> None:
        self._api, self._approaches, self._tracker = api, approaches, tracker
        self._road = direct(api, "vehicle", "getRoadID")
        self._index = direct(api, "vehicle", "getRouteIndex")
        self._route_id = direct(api, "vehicle", "getRouteID")
        self._position = direct(api, "vehicle", "getLanePosition")
        self._speed = direct(api, "vehicle", "getSpeed")
        self._length = direct(api, "vehicle", "getLength")
        self._time_loss = direct(api, "vehicle", "getTimeLoss")
        self._parameter: Any = direct(api, "vehicle", "getParameter")
        self._on_edge = direct(api, "edge", "getLastStepVehicleIDs")
        edges = setup.network.roads.edges
        self._lengths = {name: edge.length for name, edge in edges.items()}
        self._limits = {name: max(x.speed for x in edge.lanes) for name, edge in edges.items()}
        self._course = lru_cache(REMEMBERED_ROUTES)(self._course_along)
        self._round_steps = max(1, int(ROUND / setup.step))
        self.round = self._round_steps * setup.step
        """The seconds from one to the next."""
        self._longest_sleep = round(LONGEST_UNSEEN / self.round)
        self._steps, self._rounds, self._now = 0, 0, 0.0
        self._driving: dict[str, _Vehicle] = {}
        self._vehicles: dict[str, _Vehicle] = {}
        self._alarms: dict[int, list[str]] = defaultdict(list)
        """By round, the vehicles to look at then."""
        self._watched: dict[str, set[str]] = defaultdict(set)
        """By edge, the vehicles to look at once they have left it."""
        self.bound_for: dict[str, Turn | None] = {}
        """The movement of each vehicle that is on an approach."""
        self._restored = set(tracker.departed)
        """The vehicles of a saved state."""
        self._take_departures()

    def follow(self, now: float) -> None:
        """Take in a simulation step, after the tracker."""
        self._steps, self._now = self._steps + 1, now
        for name in self._tracker.arrived:
            if vehicle := self._driving.pop(name, None):
                vehicle.arrival = now
                self.bound_for.pop(name, None)
        if self._steps % self._round_steps == 0:
            self._go_round()
        if self._tracker.departed:
            self._take_departures()

    def finish(self) -> None:
        """Read everyone for the last time, and meet those that have found no room to start."""
        for name, vehicle in list(self._driving.items()):
            self._look(name, vehicle)
        ask = self._api.vehicle
        for name in self._api.simulation.getPendingVehicles():
            if ask.getVehicleClass(name) != "bicycle":
                self._vehicles[name] = _Vehicle(self._course(ask.getRoute(name)), "", 0, 0)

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
        for turn, first, stop, beyond, again in vehicle.course.legs:
            if 2 * first > reached:
                return
            if 2 * stop < vehicle.start:
                continue
            entered = 4 * bisect_left(places, 2 * first)
            crossed = 4 * bisect_right(places, 2 * stop)
            left = 4 * bisect_left(places, 2 * beyond)
            yield Passage(
                turn,
                again and 2 * first > vehicle.start,
                readings[crossed + 1] if reached > 2 * stop else None,
                held if 2 * first <= vehicle.start else 0.0,
                max(0.0, readings[crossed + 2] - readings[entered + 2]),
                max(0.0, readings[left + 2] - readings[crossed + 2]),
                readings[left + 3] - readings[entered + 3],
            )

    def _go_round(self) -> None:
        self._rounds += 1
        due, watched = self._alarms.pop(self._rounds, []), self._watched
        for edge, names in list(watched.items()):
            if gone := names.difference(self._on_edge(edge)):
                due += gone
                names -= gone
                if not names:
                    del watched[edge]
        for name in due:
            if vehicle := self._driving.get(name):
                self._look(name, vehicle)

    def _take_departures(self) -> None:
        for name, new in self._tracker.departed.items():
            if not new.cycles:
                course, place = self._course(new.route), 2 * new.index
                vehicle = _Vehicle(course, new.route_id, place, place)
                self._vehicles[name] = self._driving[name] = vehicle
                if name in self._restored:
                    self._look(name, vehicle)
                    continue
                vehicle.readings.extend((place, self._now, 0, 0))
                self._aim(name, vehicle, place)
                self._put_off(name, vehicle, new.edge)

    def _look(self, name: str, vehicle: _Vehicle) -> None:
        """Read the vehicle if it has reached its mark."""
        try:
            road = self._road(name)
        except Exception as error:
            if type(error).__name__ != "TraCIException":
                raise
            del self._driving[name]  # A script has removed it.
            return
        if not road:  # It is being teleported.
            self._alarms[self._rounds + 1].append(name)
            return
        index = self._index(name)
        if self._route_id(name) != vehicle.route_id:
            self._reroute(name, vehicle, index)
        place = vehicle.place = 2 * (index + vehicle.shift) + (road[0] == ":")
        if place >= (mark := vehicle.course.marks[vehicle.mark]):
            at_line = place == mark and place % 2
            if at_line and self._may_stop_on_line(name):
                self._alarms[self._rounds + 1].append(name)
                return
            stops = (
                0.0 if at_line else float(self._parameter(name, _STOPS))
            )  # Slow, and unused there.
            vehicle.readings.extend((place, self._now, self._time_loss(name), stops))
            self._aim(name, vehicle, place)
        self._put_off(name, vehicle, road)

    def _may_stop_on_line(self, name: str) -> bool:
        """As a driver may who waits inside the junction to turn."""
        reach = self._position(name) + self._speed(name) ** 2 / (2 * BRAKING)
        return bool(reach < self._length(name))

    def _aim(self, name: str, vehicle: _Vehicle, read_at: float) -> None:
        vehicle.mark = bisect_right(vehicle.course.marks, read_at)
        self.bound_for[name] = vehicle.course.bound_for[vehicle.mark]

    def _put_off(self, name: str, vehicle: _Vehicle, road: str) -> None:
        """Decide when to look at it again."""
        _, _, marks, _, metres, stride = vehicle.course
        mark, place, rounds = marks[vehicle.mark], vehicle.place, self._longest_sleep
        if mark != _NEVER:
            ahead = metres[(mark + 1) // 2] - metres[place // 2 + 1]
            if not place % 2:
                if ahead < stride:
                    self._watched[road].add(name)
                    return
                ahead += self._lengths[road] - self._position(name)
            rounds = min(rounds, int(ahead / stride) + 1)
        self._alarms[self._rounds + rounds].append(name)

    def _reroute(self, name: str, vehicle: _Vehicle, index: int) -> None:
        old, route = vehicle.course.route, self._api.vehicle.getRoute(name)
        known = vehicle.place // 2
        if vehicle.shift or route[: known + 1] != old[: known + 1]:  # SUMO has dropped its past.
            joint = old.index(route[index], known) if route[index] in old[known:] else known + 1
            route, vehicle.shift = old[:joint] + route[index:], joint - index
        vehicle.course, vehicle.route_id = self._course(route), self._route_id(name)
        self._aim(name, vehicle, vehicle.readings[-4] if vehicle.readings else -1)

    def _course_along(self, route: tuple[str, ...]) -> _Course:
        legs = list(self._approaches.legs(route))
        marks: dict[int, Turn | None] = {}
        for turn, first, last, beyond, _ in legs:
            marks |= {2 * first: None, 2 * last + 1: turn, 2 * beyond: None}
        marks[_NEVER] = None
        metres = list(accumulate(map(self._lengths.__getitem__, route), initial=0.0))
        stride = SPEEDING * max(1.0, *map(self._limits.__getitem__, route)) * self.round
        return _Course(route, legs, list(marks), list(marks.values()), metres, stride)
