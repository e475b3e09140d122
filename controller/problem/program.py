"""One cycle's problem as numbers: the limits of its rows, and its levels of priority."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lexmpc.controller.problem.topology import Flags, Floats, Ints

NEGLIGIBLE = 1e-3
"""Vehicles. A constraint that is exceeded by less does not make a cycle "relaxed"."""
CLEAR_PRICE = 1e-4
EXCHANGE_RATE = 1e6
"""The tolerance between levels. A limit whose multiplier is above `CLEAR_PRICE` stays met in the
later levels. In all that this leaves free, they add `EXCHANGE_RATE` times the level's cost."""


class Decisions(NamedTuple):
    """By link, gate or phase, and then by step."""

    outflow: Floats
    inflow: Floats
    green: Floats


class Limits(NamedTuple):
    """Each row stays between `floor` and `ceiling`, and should stay between `low` and `high`."""

    floor: Floats
    low: Floats
    high: Floats
    ceiling: Floats

    @classmethod
    def hard(cls, low: Floats, high: Floats) -> Limits:
        return cls(low, low, high, high)

    def uncrossed(self) -> Limits:
        """Where `low` is above `high`, all that lies between them violates equally little."""
        low = np.maximum(np.minimum(self.low, self.high), self.floor)
        return Limits(self.floor, low, np.maximum(self.low, self.high), self.ceiling)

    def violated(self, z: Floats) -> bool:
        return bool((np.maximum(z - self.high, 0) + np.maximum(self.low - z, 0) > NEGLIGIBLE).any())

    def face(self, price: Floats) -> tuple[Floats, Floats]:
        """The range of each row over all minimisers of a linear stage, from its multiplier alone.

        A row with a price stays at its limit. One at the full price of violation may lie beyond it.
        """
        (floor, low, high, ceiling), clear = self, CLEAR_PRICE
        upper, lower = (price > clear) & (high < np.inf), (price < -clear) & (low > -np.inf)
        least = np.where(upper, high, np.where(price < clear - 1, floor, low))
        most = np.where(lower, low, np.where(price > 1 - clear, ceiling, high))
        least = np.where(upper & (price > 1 + clear) & (ceiling < np.inf), ceiling, least)
        return least, np.where(lower & (price < -1 - clear), floor, most)

    def faint(self, price: Floats, least: float, most: float) -> Flags:
        """The rows whose multiplier is this near to 0, or to the full price of a violation."""
        soft = np.where(price > 0, self.high < self.ceiling, self.low > self.floor)
        size = np.abs(price)
        near = np.where(soft, np.minimum(size, np.abs(size - 1)), size)
        limited = np.isfinite(np.where(price > 0, self.high, self.low)) & (
            self.floor < self.ceiling
        )
        found: Flags = (near > least) & (near < most) & limited
        return found


@dataclass(frozen=True, kw_only=True)
class Level:
    """Its cost is `slope @ z + curvature @ z**2 / 2` in the rows' values z.

    Or it is by how much the `soft` rows miss their `low` and `high`.
    """

    name: str
    slope: Floats
    curvature: Floats | None = None
    soft: Flags | None = None
    unit: float = 1.0
    """What the cost has been divided by."""
    largest: float = 1.0
    """About the largest weight that is left in it."""
    has_terms: bool = False


@dataclass(frozen=True, kw_only=True)
class Program:
    """One cycle's problem."""

    coefficients: Floats
    """Those of `Readings`, then the terms' factors."""
    standstill: Floats
    """The quantities if no vehicle passes a gate or a stop line, and no phase has green."""
    idle: Floats
    """The rows' values then."""
    limits: Limits
    weights: dict[str, Floats | float]
    """Of the statement's costs, by name."""
    term_size: Floats
    """What each of the terms' rows has been divided by."""
    term_has_factors: Flags
    levels: tuple[Level, ...]
    """From the first to the last, without those that have nothing to minimise."""
    guide: Level | None = None
    """In the weighted problem: (PC), which is a part of the last level with the weight `theta`."""
    theta: float = 0.0

    def part(self, rows: Ints, quantities: Ints, coefficients: Flags) -> Program:
        """What some of the agents need of it."""

        def of(level: Level) -> Level:
            curvature = None if level.curvature is None else level.curvature[rows]
            soft = None if level.soft is None else level.soft[rows]
            return replace(level, slope=level.slope[rows], curvature=curvature, soft=soft)

        return replace(
            self,
            coefficients=self.coefficients[coefficients],
            standstill=self.standstill[quantities],
            idle=self.idle[rows],
            weights={},
            limits=Limits(*(values[rows] for values in self.limits)),
            levels=tuple(map(of, self.levels)),
            guide=self.guide and of(self.guide),
        )
