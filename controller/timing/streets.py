"""What timing a signal must know of its streets, beyond the paper's model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Approach:
    """A link, as its signal serves it."""

    in_phase: tuple[float, ...]
    in_change: tuple[float, ...]
    """The share of its saturation flow that passes in each phase, and in the change after it."""
    room: float
    """The vehicles that can queue before they block other traffic."""
    travel_time: float
    beside: frozenset[str]
    """The other links of its road."""
    shared: frozenset[str]
    """Those of them that have no lane but its own."""


@dataclass(frozen=True, kw_only=True)
class SignalStreets:
    """A signal's changes and approaches."""

    changes: tuple[float, ...]
    """Seconds from the end of each phase to the start of the next."""
    links: Mapping[str, Approach]

    def seconds(self, link: str, green: Sequence[float], changes: Sequence[float] = ()) -> float:
        """The seconds of saturation flow that a round with these greens gives the link."""
        lanes = self.links[link]
        stages = zip(
            (*lanes.in_phase, *lanes.in_change), (*green, *(changes or self.changes)), strict=True
        )
        return sum(share * length for share, length in stages)
