"""What one detector's reports add up to, and whether to believe them."""

from __future__ import annotations

import math

from lexmpc.controller.readings import Pulse
from lexmpc.controller.reckoning import constants as c


class Flow:
    """Vehicles a second, with the past fading away."""

    def __init__(self) -> None:
        self._vehicles = self._time = 0.0

    def add(self, vehicles: float, time: float) -> None:
        self._vehicles, self._time = self.vehicles(time) + vehicles, time

    def vehicles(self, time: float) -> float:
        return self._vehicles * math.exp((self._time - time) / c.MEMORY)

    def at(self, time: float) -> float:
        return self.vehicles(time) / (c.MEMORY * -math.expm1(-max(time, 60.0) / c.MEMORY))


class Loop:
    """A detector whose ends are `near` and `far` metres before a stop line.

    One that is dead stays free, and one that is stuck stays occupied. Either is believed again
    as soon as it changes.
    """

    def __init__(self, name: str, near: float, far: float) -> None:
        self.id, self.near, self.far = name, near, far
        self.pulse = Pulse()
        self.works = True
        self.partners: list[Loop] = []
        """Those that the same vehicles pass."""
        self.free_for = math.inf
        self.occupied_for = 0.0
        """Both in seconds, by one vehicle."""
        self._changed, self._has_worked, self._unheard = 0.0, False, 0

    def read(self, pulse: Pulse, time: float, seconds: float) -> None:
        if pulse.passed or (self.pulse.present != pulse.present and time > seconds):
            self._changed, self._has_worked, self._unheard, self.works = time, True, 0, True
            for partner in self.partners:
                partner._unheard += pulse.passed
        elif self.works:
            new = c.NEVER_FREE if pulse.present else c.NEVER_HEARD
            limit = c.LONG_SILENT if self._has_worked else new
            # A lane that stands still may have a neighbour that flows past its partner.
            is_missed = self._unheard >= c.UNHEARD_VEHICLES * (1 + 2 * self._has_worked)
            self.works = time - self._changed < limit and not is_missed
        self.pulse = pulse
        self.free_for = 0.0 if pulse.present or pulse.passed else self.free_for + seconds
        self.occupied_for = self.occupied_for + seconds if pulse.present > pulse.passed else 0.0

    @property
    def is_broken(self) -> bool:
        """Otherwise one that does not seem to work may only lie where nobody drives."""
        return not self.works and (bool(self.pulse.present) or self._unheard >= c.UNHEARD_VEHICLES)

    @property
    def is_covered(self) -> bool:
        return self.occupied_for >= c.COVERED

    @property
    def has_gap(self) -> bool:
        return self.free_for >= c.GAP
