"""Lines on a map."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

Line = NDArray[np.float64]
"""Two points or more, one in each row."""


def beside(shape: ArrayLike, distance: float) -> Line:
    """A line moved to its right, so that the two directions of a road stay apart."""
    points = np.array(shape, dtype=float)
    east, north = np.gradient(points, axis=0).T
    step = np.maximum(np.hypot(east, north), 1e-9)
    points += distance * np.column_stack([north / step, -east / step])
    return points


def length(line: Line) -> float:
    return float(_distances(line)[-1])


def along(line: Line, shares: ArrayLike) -> Line:
    """The points at these shares of the line's length."""
    distances = _distances(line)
    wanted = np.multiply(shares, distances[-1])
    return np.column_stack([np.interp(wanted, distances, axis) for axis in line.T])


def _distances(line: Line) -> NDArray[np.float64]:
    return np.append(0.0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))
