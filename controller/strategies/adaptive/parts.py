"""The constants of `adaptive`, and the parts that an ablation can leave out."""

from typing import NamedTuple


class Parts(NamedTuple):
    persons: bool = True
    bays: bool = True
    exits: bool = True
    blocked_wait: float = 10.0
    lead: float = 0.35
    headway: float = 1.9
    moving: float = 0.85
    stop: float = 1.0
    start_up: float = 1.5
    yield_wait: float = 3.0
    yield_factor: float = 1.3
    gap: float = 3.0
    lost: float = 1.0
    haste: float = 0.0
    first_ends: int = 6
    later_ends: int = 4
    crowd: float = 10.0
    crowd_outer: float = 3.0
    power: float = 1.0
    bay: float = 3.0
    back: float = 0.0
    reach: float = 8.0
    floor: float = 0.1
    skip: float = 2.0
    sight: float = 150.0
    outer: float = 1.0
