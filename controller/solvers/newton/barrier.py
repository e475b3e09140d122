"""What a primal-dual interior-point step does to each limit, compiled.

A limit reads sign * z - excess + slack = bound, where z is a row of Ax. Its multiplier is `price`.
An equation has no slack. Only a soft limit has an excess, at a cost of 1 = price + spare.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lexmpc.controller.compiled import Index, compiled, index, span
from lexmpc.controller.problem.program import Limits
from lexmpc.controller.problem.topology import Floats

_GIVE = 1e-8
"""A limit gives by this times the step of its price, which keeps every weight finite."""
_NO_GAP = 1e-7


class Sides(NamedTuple):
    """The soft limits come first, then the hard ones, then the equations."""

    row: Index
    sign: Floats
    bound: Floats
    price: Floats
    slack: Floats
    excess: Floats
    spare: Floats
    stiffness: Floats
    gap: Floats
    aim: Floats
    excess_aim: Floats
    price_step: Floats
    slack_step: Floats
    excess_step: Floats


def sides_of(limits: Limits, z: Floats, room: float, product: float) -> Sides:
    """A start at which each slack is about `room` or more, and times its price gives `product`."""
    floor, low, high, ceiling = limits
    equal = ceiling - floor < _NO_GAP
    kinds = (
        (high < ceiling, 1.0, high),
        (low > floor, -1.0, low),
        (ceiling < np.inf, 1.0, ceiling),
        (floor > -np.inf, -1.0, floor),
    )
    rows = [np.flatnonzero(where & ~equal) for where, _, _ in kinds] + [np.flatnonzero(equal)]
    soft, unequal = len(rows[0]) + len(rows[1]), sum(map(len, rows[:4]))
    sign = np.repeat([1.0, -1.0, 1.0, -1.0, 1.0], list(map(len, rows)))
    values = high, low, ceiling, floor, ceiling
    bound = sign * np.concatenate([v[r] for v, r in zip(values, rows, strict=True)])
    row = np.concatenate(rows)
    free = (bound - sign * z[row])[:unequal]
    slack = 0.5 * (free + np.hypot(free, 2 * room))
    reach = np.hypot(free[:soft], 2 * product)
    slack[:soft] = product + 0.5 * (reach + free[:soft])
    excess = product + 0.5 * (reach - free[:soft])
    price = np.pad(product / slack, (0, len(row) - unequal))
    sizes = len(row), len(row), unequal, soft, len(row), unequal, soft
    return Sides(
        index(row), sign, bound, price, slack, excess, product / excess, *map(np.zeros, sizes)
    )


def draw_towards(s: Sides, z: Floats, price: Floats, share: float) -> None:
    """Move a start so far towards the slacks that `z` leaves, and the rows' earlier `price`."""
    soft, unequal = len(s.excess), len(s.slack)
    free, wanted = s.bound - s.sign * z[s.row], s.sign * price[s.row]
    wanted[:soft] = np.clip(wanted[:soft], 0.0, 1.0)
    taken = np.bincount(s.row[:soft], s.sign[:soft] * wanted[:soft], len(z))
    wanted[soft:unequal] = np.maximum(wanted - s.sign * taken[s.row], 0.0)[soft:unequal]
    for values, old in (
        (s.price, wanted),
        (s.slack, np.maximum(free[:unequal], 0.0)),
        (s.excess, np.maximum(-free[:soft], 0.0)),
        (s.spare, 1.0 - wanted[:soft]),
    ):
        values += share * (old - values)


@compiled
def weigh(s: Sides, z: Floats, weight: Floats) -> tuple[float, float]:
    """Add each limit's stiffness to its row, and aim at products of 0.

    Returns the sum of the products and the largest error in a limit.
    """
    total = error = 0.0
    for j in span(0, len(s.row)):
        gap, give = s.sign[j] * z[s.row[j]] - s.bound[j], _GIVE
        if j < len(s.slack):
            gap, give = gap + s.slack[j], give + s.slack[j] / s.price[j]
            product = s.slack[j] * s.price[j]
            s.aim[j], total = -product, total + product
        if j < len(s.excess):
            gap, give = gap - s.excess[j], give + s.excess[j] / s.spare[j]
            product = s.excess[j] * s.spare[j]
            s.excess_aim[j], total = -product, total + product
        s.gap[j], s.stiffness[j], error = gap, 1.0 / give, max(error, abs(gap))
        weight[s.row[j]] += s.stiffness[j]
    return total, error


def second_order(s: Sides) -> tuple[Floats, Floats]:
    """By how much the last step would miss the aims of the slacks, and of the excesses."""
    return (
        -s.slack_step * s.price_step[: len(s.slack)],
        s.excess_step * s.price_step[: len(s.excess)],
    )


def shift_aims(s: Sides, product: float, share: float, terms: tuple[Floats, Floats]) -> None:
    """Add `product`, and a `share` of the second-order `terms`."""
    s.aim[:] += product + share * terms[0]
    s.excess_aim[:] += product + share * terms[1]


def centring(s: Sides, rows: int) -> Floats:
    """By row: what `pull` adds for each unit of the product that is aimed at."""
    step = np.zeros(len(s.row))
    step[: len(s.slack)] = 1.0 / s.price[: len(s.slack)]
    step[: len(s.excess)] -= 1.0 / s.spare
    return np.bincount(s.row, s.sign * s.stiffness * step, rows).astype(float)


@compiled
def pull(s: Sides, force: Floats) -> None:
    """Add to each row the price that its limits would have if z stayed."""
    for j in span(0, len(s.row)):
        s.price_step[j] = s.gap[j]
    for j in span(0, len(s.slack)):
        s.price_step[j] += s.aim[j] / s.price[j]
    for j in span(0, len(s.excess)):
        s.price_step[j] -= s.excess_aim[j] / s.spare[j]
    for j in span(0, len(s.row)):
        force[s.row[j]] += s.sign[j] * (s.price[j] + s.stiffness[j] * s.price_step[j])


@compiled
def follow(s: Sides, z_step: Floats) -> tuple[float, float, float, float, float]:
    """Complete the step after `pull`.

    Returns the inverses of the longest primal and dual lengths, then how the sum of the products
    changes with the primal length, with the dual length, and with both.
    """
    for j in span(0, len(s.row)):
        s.price_step[j] = s.stiffness[j] * (s.price_step[j] + s.sign[j] * z_step[s.row[j]])
    primal = dual = by_primal = by_dual = by_both = 0.0
    for j in span(0, len(s.slack)):
        change, inverse = s.price_step[j], 1.0 / s.price[j]
        step = s.slack_step[j] = (s.aim[j] - s.slack[j] * change) * inverse
        primal, dual = max(primal, -step / s.slack[j]), max(dual, -change * inverse)
        by_primal, by_dual = by_primal + step * s.price[j], by_dual + change * s.slack[j]
        by_both += step * change
    for j in span(0, len(s.excess)):
        change, inverse = -s.price_step[j], 1.0 / s.spare[j]
        step = s.excess_step[j] = (s.excess_aim[j] - s.excess[j] * change) * inverse
        primal, dual = max(primal, -step / s.excess[j]), max(dual, -change * inverse)
        by_primal, by_dual = by_primal + step * s.spare[j], by_dual + change * s.excess[j]
        by_both += step * change
    return primal, dual, by_primal, by_dual, by_both


@compiled
def move(s: Sides, primal: float, dual: float) -> None:
    for j in span(0, len(s.row)):
        s.price[j] += dual * s.price_step[j]
    for j in span(0, len(s.slack)):
        s.slack[j] += primal * s.slack_step[j]
    for j in span(0, len(s.excess)):
        s.excess[j] += primal * s.excess_step[j]
        s.spare[j] -= dual * s.price_step[j]
