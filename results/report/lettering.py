"""Finding room on a map for labels, so that none covers another. Lengths are in points."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lexmpc.results.report.geometry import Line, along, length

FONT_SIZE = 6.5
_LETTER = 0.602 * FONT_SIZE
"""The width of each letter of DejaVu Sans Mono."""
_CELL = 2.0


class Spot(NamedTuple):
    """The middle of a label, and its angle in radians."""

    x: float
    y: float
    angle: float = 0.0


def width_of(text: str) -> float:
    return _LETTER * len(text)


class Lettering:
    def __init__(self) -> None:
        self._lines: set[tuple[int, int]] = set()
        self._taken: set[tuple[int, int]] = set()

    def avoid(self, line: Line) -> None:
        """A label crosses this line only if it fits nowhere else."""
        shares = np.linspace(0, 1, 2 + int(length(line) / _CELL))
        self._lines |= _cells(along(line, shares))

    def reserve(self, spot: Spot, size: float) -> None:
        self._taken |= _box(spot, size, size)

    def place(self, text: str, spots: Iterable[Spot]) -> Spot | None:
        """Take the first of `spots` that is free, if any is."""
        crossing = None
        for spot in spots:
            box = _box(spot, width_of(text) + _CELL, FONT_SIZE)
            if box.isdisjoint(self._taken):
                if box.isdisjoint(self._lines):
                    self._taken |= box
                    return spot
                crossing = crossing or (spot, box)
        if crossing is None:
            return None
        self._taken |= crossing[1]
        return crossing[0]


def around(x: float, y: float, text: str) -> Iterator[Spot]:
    """The corners round a point, the nearest first."""
    for gap in (6, 10, 16, 24):
        for east, north in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
            yield Spot(x + east * (gap + width_of(text) / 2), y + north * (gap + FONT_SIZE / 2))


def alongside(line: Line, side: int) -> Iterator[Spot]:
    """Upright spots on a line's right (1) or left (-1), from its middle outwards."""
    shares = np.array([0.5, 0.4, 0.6, 0.3, 0.7, 0.15, 0.85])
    behind, ahead = along(line, shares - 0.1), along(line, shares + 0.1)
    for gap in (side * (FONT_SIZE + 0.5), side * (2 * FONT_SIZE + 3)):
        for (x, y), (east, north) in zip(along(line, shares), ahead - behind, strict=True):
            angle = math.atan2(north, east)
            upright = (angle + math.pi / 2 - 0.05) % math.pi - math.pi / 2 + 0.05
            yield Spot(x + gap * math.sin(angle), y - gap * math.cos(angle), upright)


def _box(spot: Spot, width: float, height: float) -> set[tuple[int, int]]:
    u, v = (
        np.linspace(-size / 2, size / 2, 2 + int(1.5 * size / _CELL)) for size in (width, height)
    )
    points = complex(spot.x, spot.y) + np.add.outer(u, 1j * v).ravel() * np.exp(1j * spot.angle)
    return _cells(np.column_stack([points.real, points.imag]))


def _cells(points: Line) -> set[tuple[int, int]]:
    return set(zip(*(points // _CELL).astype(int).T.tolist(), strict=True))
