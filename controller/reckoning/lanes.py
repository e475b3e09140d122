"""One lane at a stop line: its light, its turns, and how its queue would look to a camera."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, repeat

from lexmpc.controller.interface import Seen
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Flow, Loop
from lexmpc.controller.reckoning.sites import LaneSite, Turn

AT_THE_LINE = 1.0
"""Metres before it at which the first vehicle waits."""


class Lane:
    def __init__(self, site: LaneSite) -> None:
        self.site = site
        self.first = 0
        """1 while a vehicle is on the stop line's loop."""
        self.counted = 0.0
        """Those behind it whom a sensor has counted."""
        self.unseen = 0.0
        """Those in the queue whom no sensor has counted."""
        self.beyond = 0.0
        """Those who queue past the last sensor."""
        self.gone = 0
        """Those of them all who have crossed the line, but no sensor yet."""
        self.loop: Loop | None = None
        self.crossed = self.crossed_at = 0.0
        """The vehicles since the run began, and when the last did."""
        self.flow, self.unseen_flow = Flow(), Flow()
        self.usual_flow = c.LEAST_FLOW
        """What is taken to come while no sensor tells."""
        self.green_for, self.red_for = 0.0, math.inf
        """Seconds for which most of its traffic has had green, or has not."""
        self._crossed_at_red = 0.0
        self.is_held = False
        """Its first vehicle stands, although it may seem to have green."""
        self.has_full_exit = False
        """As the next signal has told it, if it has no loop at the line."""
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
        self.red_for = 0.0 if self._is_green else self.red_for + seconds
        if not self.green_for:
            self._crossed_at_red = self.crossed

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
    def has_working_loop(self) -> bool:
        """At the stop line."""
        return bool(self.loop and self.loop.works)

    @property
    def sees_first(self) -> bool:
        """Whether a working loop lies under the first vehicle that waits."""
        loop = self.loop
        return bool(loop and loop.works and loop.far > AT_THE_LINE and self.site.holds_first)

    @property
    def is_empty(self) -> bool:
        """Whether its loop shows that nobody waits."""
        return self.sees_first and bool(self.loop and self.loop.has_gap)

    @property
    def has_right_of_way(self) -> bool:
        """Whichever turn its first vehicle takes."""
        return all(self._lights[i] == "G" for turn in self.site.turns for i in turn.lights)

    @property
    def first_turn(self) -> Turn:
        return self._first or self.turn

    def cross(self, vehicles: float, time: float) -> None:
        self.crossed += vehicles
        self.crossed_at = time
        self.flow.add(vehicles, time)

    @property
    def queue(self) -> float:
        return self.first + self.counted + self.unseen + self.beyond

    def traffic(
        self, dues: Iterable[float], time: float, sight: float, blocked: tuple[float, float]
    ) -> Iterator[Seen]:
        """Each drives freely until it meets the queue, whose start travels back (Newell's model).

        `dues` are the times of the counted vehicles. Those from the first figure of `blocked` on
        stand no nearer than the second. The others come last.
        """
        site, turn, top = self.site, self.first_turn, min(self.site.turn_speed, c.QUEUE_SPEED)
        started = 0.0 if self.is_held else self.green_for
        started -= c.REACTION * (self.crossed - self._crossed_at_red)
        others = repeat(-math.inf, round(self.unseen + self.beyond))
        place = AT_THE_LINE - site.space
        queue = list(chain([-math.inf] * self.first, dues, others))
        for number, due in enumerate(queue[sum(due <= time for due in queue[: self.gone]) :]):
            speed = max(0.0, min(top, c.ACCELERATION * (started - c.REACTION * number)))
            if due >= blocked[0]:
                place, started, speed = max(place, blocked[1]), 0.0, 0.0
            place += site.space + c.REACTION * speed * (number >= self.first)
            if (gap := (due - time) * site.speed - place) > 0:
                braking = math.inf if started else math.sqrt(c.DECELERATION * gap)
                place, speed = place + gap, min(site.speed, braking)
            if place > sight:
                return
            yield Seen(place, speed, site.number, turn.movement, site.persons)
            turn = self.turn
