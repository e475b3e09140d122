"""Metering: a gate's light ends its green when the cycle's quota has passed."""

from __future__ import annotations

import math
from typing import Any

from lexmpc.bridge.actuation.lights import Light
from lexmpc.bridge.sensing.seeing import Sensing
from lexmpc.scenarios.network.model import GateSite, Network

NEAREST = 3
"""Vehicles per lane that can be too close to stop."""


class Meter:
    """What a gate admits over or under its quota is made up for in the next cycles."""

    def __init__(
        self,
        api: Any,
        network: Network,
        site: GateSite,
        light: Light,
        sensors: Sensing,
        step: float,
    ) -> None:
        self._sensors, self._step = sensors, step
        self._site, self._light = site, light
        self._indices = [i for name in site.groups for i in network.groups[name].indices]
        self._lanes = network.roads.edges[site.edge].traffic_lanes
        self._mesoscopic = api.simulation.getOption("mesosim") == "true"
        signalled = network.roads.signalled[site.signal]
        self._own = set(self._indices) - {c.index for c in signalled if c.source != site.edge}
        """The lights that no other approach shares."""
        stages = network.signals[site.signal].stages if site.at_stop_line else ()
        self._turn_on_red = {
            i for i in self._own if {"s"} < {stage.state[i] for stage in stages} & set("Ggs")
        }
        """Those that have a green, and let drivers go after a stop besides."""
        self._had_green = set(self._indices)
        self._may_hold: set[int] = set()
        self._quota: float | None = None
        self._allowance = math.inf
        self._owed = 0.0
        self._admitted_before = 0.0
        self.closed = False
        self.allowed = self.passed = 0.0
        """The sum of its quotas, and the vehicles that it admitted under them."""

    @property
    def admitted(self) -> float:
        """Vehicles that have passed in this cycle."""
        return self._sensors.admitted(self._site.id) - self._admitted_before

    @property
    def left(self) -> float:
        """Vehicles that may still pass in this cycle."""
        return self._allowance - self.admitted

    def begin(self, quota: float | None, now: int) -> None:
        """Start a cycle. Without a quota the gate stays open."""
        if self._quota is not None:
            self.allowed, self.passed = self.allowed + self._quota, self.passed + self.admitted
        if self._quota is None or quota is None:
            self._owed = 0.0
        elif self.closed:
            self._owed += self._quota - self.admitted
        else:  # Too little traffic came; that earns no credit.
            self._owed = min(0.0, self._owed + self._quota - self.admitted)
        # At a junction, traffic is held for one whole cycle at most: drivers stop obeying.
        self._may_hold, self._had_green = self._own & self._had_green, set()
        self._admitted_before += self.admitted
        half = len(self._lanes) / 2
        self._quota = quota
        self._allowance = math.inf if quota is None else quota + min(max(self._owed, -half), half)
        # Any green lets a vehicle through on every lane.
        self.closed = False
        self._light.lift(self._indices)
        self._light.forbid_turn_on_red(self._turn_on_red, forbidden=quota is not None)
        if self._allowance < half and (self._may_hold or not self._site.at_stop_line):
            self._close(now)
        elif not self._site.at_stop_line:
            self._light.release()

    @property
    def held(self) -> set[int]:
        """The lights that get no further green in this cycle."""
        return self._may_hold if self.closed else set()

    def watch(self, now: int) -> None:
        """Close now if waiting one more step would miss the allowance by more."""
        shown = self._light.shown
        green = {i for i in self._indices if shown[i : i + 1] in ("G", "g")}
        if not green <= self._had_green:
            self._had_green |= green
            self._may_hold |= green & self._own
            self._hold()
        if self.closed or not green:
            return
        if (left := self.left) > (NEAREST + 1) * len(self._lanes):
            return
        committed, soon = (0, 0) if self._mesoscopic else self._too_close_to_stop()
        if left <= (committed + soon) / 2 + 0.25:
            self._close(now)

    def _close(self, now: int) -> None:
        self.closed = True
        self._light.cut(self._indices, now)
        self._hold()

    def _hold(self) -> None:
        if self._site.at_stop_line:
            self._light.hold(self.held)

    def _too_close_to_stop(self) -> tuple[int, int]:
        """The vehicles that would run a yellow shown now, and one shown a step later."""
        step, committed, soon = self._step, 0, 0
        for gap, speed, limit, accel, decel in self._sensors.approaching(self._site, NEAREST):
            faster = min(speed + accel * step, max(speed, limit))
            committed += gap < _braking_distance(speed, decel, step)
            soon += gap - faster * step < _braking_distance(faster, decel, step)
        return committed, max(committed, soon)


def _braking_distance(speed: float, decel: float, step: float) -> float:
    """As SUMO moves vehicles: the speed drops at the start of each step."""
    steps = int(speed / (decel * step))
    return step * (steps * speed - decel * step * steps * (steps + 1) / 2)
