"""Times as SUMO's files write them."""

from __future__ import annotations

import math


def parse_time(text: str) -> float:
    """Seconds, from seconds or `[days:]hours:minutes:seconds`. Raises `ValueError` otherwise."""
    parts = [float(part) for part in reversed(text.split(":"))]
    if len(parts) not in (1, 3, 4) or not all(map(math.isfinite, parts)):
        raise ValueError(f"{text!r} is not a time")
    return sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
