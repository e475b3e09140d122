"""What timing a signal must know of its streets, beyond the paper's model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Lanes:
    """A link, as its signal serves it."""

    in_phase: tuple[float, ...]
    in_change: tuple[float, ...]
    """The share of its saturation flow that passes in each phase, and in the change after it."""
    room: float
    """The vehicles that can queue before they block other traffic."""
    travel_time: float
    shared: Mapping[str, float]
    """The share of each other link's vehicles that use its lanes."""


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A signal."""

    changes: tuple[float, ...]
    """Seconds from the end of each phase to the start of the next."""
    links: Mapping[str, Lanes]
