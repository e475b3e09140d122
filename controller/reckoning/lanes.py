"""One lane's queue: the vehicles that a sensor has seen, and a number of others behind them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from lexmpc.controller.interface import Seen
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Flow, Loop
from lexmpc.controller.reckoning.sites import LaneSite, Turn

AT_THE_LINE = 1.0
"""Metres before it at which the first vehicle waits."""
_BRAKED = c.DECELERATION * c.REACTION


@dataclass(slots=True, eq=False)
class Vehicle:
    distance: float
    speed: float
    due: float
    """When it would reach the stop line if nothing held it up."""
    origin: int = -1
    """The upstream loop that counted it."""


class Lane:
    def __init__(self, site: LaneSite) -> None:
        self.site = site
        self.vehicles: list[Vehicle] = []
        """Nearest first."""
        self.unseen = 0.0
        """Those in the queue whom no sensor has counted."""
        self.beyond = 0.0
        """Those who queue past the last sensor."""
        self.loop: Loop | None = None
        self.crossed = self.crossed_at = 0.0
        """The vehicles since the run began, and when the last did."""
        self.flow, self.unseen_flow = Flow(), Flow()
        self.usual_flow = c.LEAST_FLOW
        """What is taken to come while no sensor tells."""
        self.green_for = 0.0
        """Seconds for which most of its traffic has had green."""
        self.is_held = False
        """Its first vehicle stands, although it may seem to have green."""
        self.taken = [0.0] * len(site.turns)
        """By turn: the vehicles that were lately seen to take it."""
        self._lights, self._open = "", [False] * len(site.turns)
        self._is_green = False
        self._first: Turn | None = None
        self.set_shares([turn.prior for turn in site.turns])

    def set_shares(self, weights: list[float]) -> None:
        """A vehicle is taken for the turn whose greens serve most of the lane's traffic."""
        turns, total = self.site.turns, sum(weights)
        self.shares = [weight / total for weight in weights]
        self.links: dict[str, float] = defaultdict(float)
        for turn, share in zip(turns, self.shares, strict=True):
            if turn.link:
                self.links[turn.link] += share

        def serves(i: int) -> tuple[float, float]:
            own = turns[i].phases
            served = (s for t, s in zip(turns, self.shares, strict=True) if own and own <= t.phases)
            return round(sum(served) - 0.1 * bool(turns[i].yielding), 6), self.shares[i]

        self.turn = turns[max(range(len(turns)), key=serves)]

    def show(self, lights: str, seconds: float) -> None:
        if lights != self._lights:
            self._lights = lights
            self._open = [any(lights[i] in "Ggs" for i in t.lights) for t in self.site.turns]
            self._is_green = sum(s for s, o in zip(self.shares, self._open, strict=True) if o) > 0.5
        self.green_for = self.green_for + seconds if self._is_green else 0.0

    def hold(self, is_held: bool) -> None:
        """One who stands at a green probably wants a turn that has red, or must give way."""
        self.is_held = is_held
        if not is_held:
            self._first = None
        elif self.green_for > c.COVERED or (any(self._open) and not self.green_for):
            turns, lights = self.site.turns, self._lights

            def reason(i: int) -> tuple[bool, float]:
                return not any(lights[k] == "G" for k in turns[i].lights), self.shares[i]

            self._first = turns[max(range(len(turns)), key=reason)]

    @property
    def sees_first(self) -> bool:
        """Whether a working loop lies under the first vehicle that waits."""
        loop = self.loop
        return bool(loop and loop.works and loop.far > AT_THE_LINE and self.site.holds_first)

    @property
    def first_turn(self) -> Turn:
        return self._first or self.turn

    @property
    def flowing_speed(self) -> float:
        """Of a queue at the stop line."""
        return 0.0 if self.is_held else min(self.site.turn_speed, c.ACCELERATION * self.green_for)

    def cross(self, vehicles: float, time: float) -> None:
        self.crossed += vehicles
        self.crossed_at = time
        self.flow.add(vehicles, time)

    def drive(self, seconds: float, *, stays: bool) -> None:
        """Move each vehicle as far as is safe. If it `stays`, the first cannot pass the line."""
        top, space, gained = self.site.speed, self.site.space, c.ACCELERATION * seconds
        if self.green_for and not self.is_held:
            limit, least, ahead = -math.inf, 0.0 if stays else -math.inf, top
        else:
            limit, least, ahead = AT_THE_LINE, AT_THE_LINE, 0.0
        for vehicle in self.vehicles:
            gap = max(vehicle.distance - limit, 0.0)
            safe = math.sqrt(_BRAKED**2 + ahead**2 + 2 * c.DECELERATION * gap) - _BRAKED
            speed = min(vehicle.speed + gained, max(top, vehicle.speed), safe)
            # The next driver reacts to this one as it was before the step.
            ahead, behind = vehicle.speed, vehicle.distance + space
            vehicle.distance, vehicle.speed = max(vehicle.distance - speed * seconds, least), speed
            limit, least = behind, vehicle.distance + space

    def insert(self, vehicle: Vehicle) -> None:
        """Behind all who are due before it."""
        place = sum(other.due <= vehicle.due for other in self.vehicles)
        if place:
            leader = self.vehicles[place - 1]
            if vehicle.distance < leader.distance + self.site.space:
                vehicle.distance, vehicle.speed = leader.distance + self.site.space, leader.speed
        self.vehicles.insert(place, vehicle)

    @property
    def queue(self) -> float:
        return len(self.vehicles) + self.unseen + self.beyond

    def traffic(self, sight: float) -> Iterator[Seen]:
        site, turn = self.site, self.first_turn
        for vehicle in self.vehicles:
            if vehicle.distance > sight:
                return
            yield Seen(vehicle.distance, vehicle.speed, site.number, turn.movement, site.persons)
            turn = self.turn
        last = self.vehicles[-1] if self.vehicles else None
        yield from self.tail(last.distance if last else None, last.speed if last else 0.0, sight)

    def tail(self, distance: float | None, speed: float, sight: float) -> Iterator[Seen]:
        """Those who are only a number, as a queue behind the last vehicle, if there is one."""
        site, turn, count = self.site, self.turn, round(self.unseen + self.beyond)
        if count and distance is None:
            speed = self.flowing_speed
            distance, count = AT_THE_LINE + speed, count - 1
            yield Seen(distance, speed, site.number, self.first_turn.movement, site.persons)
        for _ in range(count):
            distance = (distance or 0.0) + site.space + c.REACTION * speed
            if distance > sight:
                return
            yield Seen(distance, speed, site.number, turn.movement, site.persons)
