"""What a street's sensors report each second, and all that an estimator may know of the traffic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple


class Detector(NamedTuple):
    """An induction loop, or an area detector, on a lane of SUMO's."""

    lane: str
    position: float
    """Metres from the lane's start to its own."""
    length: float
    is_area: bool = False


class Pulse(NamedTuple):
    """One detector's report."""

    passed: int = 0
    """The vehicles that have left it since the last."""
    speed: float = 0.0
    """Theirs. In an area, the mean of those who are in it."""
    present: int = 0
    """The vehicles on it now. A loop tells only 0 from 1."""


class Sighting(NamedTuple):
    """A vehicle in a camera's picture, or a probe's report."""

    track: int
    """The same for as long as it is followed."""
    lane: str
    position: float
    speed: float
    persons: float
    """The usual load of such a vehicle."""


class LeadsTo(NamedTuple):
    """A stop line that a lane of SUMO's leads to."""

    signal: str
    links: tuple[str, ...]
    """Those of the road, whichever lanes they use."""
    metres: float
    """From the lane's start."""


@dataclass(frozen=True, kw_only=True)
class Readings:
    """One second. The last two fields never change."""

    time: float
    pulses: Mapping[str, Pulse]
    """By detector, failed ones included."""
    sightings: Sequence[Sighting]
    buttons: Set[tuple[str, int]]
    """The signal and the movement of each crossing whose button is pressed."""
    lights: Mapping[str, str]
    """The state that each signal shows."""
    detectors: Mapping[str, Detector]
    lanes: Mapping[str, LeadsTo]
    """The lanes of each main road to a stop line."""
