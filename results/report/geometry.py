"""Lines on a map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def beside(shape: Sequence[Sequence[float]], metres: float) -> NDArray[np.float64]:
    """A line of two points or more, moved to its right so that a road's directions stay apart."""
    points = np.array(shape, dtype=float)
    east, north = np.gradient(points, axis=0).T
    length = np.maximum(np.hypot(east, north), 1e-9)
    points += metres * np.column_stack([north / length, -east / length])
    return points
