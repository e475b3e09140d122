"""From a state to its `Program`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lexmpc.controller.interface import State
from lexmpc.controller.problem.program import Level, Limits, Program
from lexmpc.controller.problem.statement import COSTS, CYCLE, MODEL, Constraint, Cost
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.term_table import TermValues, terms_of
from lexmpc.controller.problem.terms import PERIMETER, REQUIREMENTS, SIGNAL, VIOLATION, levels_of
from lexmpc.controller.problem.topology import Floats, Readings, read

_ROUNDING = 1e-9


def program_of(
    state: State, structure: Structure, theta: float | None = None, terms: TermValues | None = None
) -> Program:
    """`terms` are the state's, if they have been read already."""
    network, now = structure.network, read(state, structure.network)
    terms = terms or structure.table.values(terms_of(state))
    assert terms is not None, "the structure was made for other terms"
    coefficients = np.concatenate([now.coefficients, terms.factor])
    standstill = np.zeros(network.quantities)
    for balance in MODEL:
        standstill[network.at[f"{balance.stock} before"]] = balance.now(now)
        standstill[network.at[balance.stock]] = balance.now(now) + np.cumsum(balance.given(now), 1)
    idle = structure.pattern.times(coefficients, standstill, structure.height)
    limits = _stated_limits(structure, now)
    levels = [_level(name, structure, now, terms) for name in levels_of(state.terms)]
    nothing, is_stated = np.zeros(structure.height), ~structure.is_term
    first = [Level(name=VIOLATION, slope=nothing, soft=structure.is_constraint & is_stated)]
    if len(structure.term_rows):
        at_rest = standstill.copy()
        at_rest[network.at["green"]] = _even_greens(structure, now)
        rest = structure.pattern.times(coefficients, at_rest, structure.height)
        _limit_terms(limits, structure, terms, rest)
        missed = structure.is_term & ((limits.high < limits.ceiling) | (limits.low > limits.floor))
        if missed.any():
            first.append(Level(name=REQUIREMENTS, slope=nothing, soft=missed))
    guide = None
    if theta is not None:
        guide = levels.pop([level.name for level in levels].index(PERIMETER))
        levels[-1] = _weighted(levels[-1], guide, theta)
    *ahead, last = levels
    return Program(
        coefficients=coefficients,
        standstill=standstill,
        idle=idle,
        limits=limits,
        weights={cost.name: cost.weight(now) for cost in COSTS},
        term_size=terms.size,
        term_has_factors=np.bincount(structure.table.slot_row, terms.factor != 0, len(terms.size))
        > 0,
        levels=(*first, *filter(_has_a_cost, ahead), last),
        guide=guide if guide and guide.slope.any() and guide.curvature is None else None,
        theta=theta or 0.0,
    )


def stated_costs(structure: Structure, program: Program, values: Floats) -> dict[str, float]:
    """Phi(PC) and Phi(TSC), by level, from the rows' values."""
    totals = {PERIMETER: 0.0, SIGNAL: 0.0}
    for cost, rows in structure.families:
        if isinstance(cost, Cost):
            parts = program.weights[cost.name] * values[rows] ** (1 + cost.squared)
            totals[cost.level] += float(parts.sum())
    return totals


def _stated_limits(structure: Structure, now: Readings) -> Limits:
    limits = Limits(*np.repeat([[-np.inf], [-np.inf], [np.inf], [np.inf]], structure.height, 1))
    for family, rows in structure.families:
        if isinstance(family, Constraint):
            sides = (
                (family.least, -1, limits.low, limits.floor),
                (family.most, 1, limits.high, limits.ceiling),
            )
            for bound, sign, wanted, utmost in sides:
                if bound:
                    wanted[rows] = value = bound.value(now)
                    utmost[rows] = value + sign * bound.give(now) if bound.give else value
    return limits


def _even_greens(structure: Structure, now: Readings) -> Floats:
    """Every phase's minimum, and an equal share of the rest of its cycle."""
    junction = structure.network.phase_junction
    spare = now.total_green[:, 0] - np.bincount(junction, now.min_green[:, 0])
    return now.min_green + (spare / np.bincount(junction))[junction, None]


def _limit_terms(limits: Limits, structure: Structure, terms: TermValues, rest: Floats) -> None:
    """No row may miss by more than it does at `rest`, so they can always all be kept that far.

    Where a term has a say in the greens they must fill the cycle, as those that run do.
    """
    table, rows = structure.table, structure.term_rows
    used = np.array([level is not None for level in terms.level])
    bound, rest = -terms.constant, rest[rows]
    rest = np.where(np.abs(rest - bound) < _ROUNDING, bound, rest)
    above, below = used & table.of_kind("at_most", "equal"), used & table.of_kind("equal")
    limits.high[rows[above]] = bound[above]
    limits.ceiling[rows[above]] = np.maximum(bound, rest)[above]
    limits.low[rows[below]] = bound[below]
    limits.floor[rows[below]] = np.minimum(bound, rest)[below]
    named = structure.term_quantities[table.slot_variable[terms.factor != 0]]
    phases = np.isin(structure.network.at["green"], named).any(axis=1)
    filled = structure.rows_of(CYCLE)[structure.network.phase_junction[phases]]
    limits.floor[filled] = limits.low[filled] = limits.high[filled]


def _level(name: str, structure: Structure, now: Readings, terms: TermValues) -> Level:
    slope, curvature = np.zeros((2, structure.height))
    for cost, rows in structure.families:
        if isinstance(cost, Cost) and cost.level == name:
            (curvature if cost.squared else slope)[rows] = (1 + cost.squared) * cost.weight(now)
    rows, largest = structure.term_rows, 0.0
    if name in terms.level:
        own = np.array([level == name for level in terms.level]) & ~structure.is_constraint[rows]
        squared = structure.is_square[rows]
        weight = np.where(own, terms.size ** (1 + squared), 0.0)
        curvature[rows] = 2 * weight * squared
        slope[rows] = np.where(squared, 2 * terms.constant, 1.0) * weight
        largest = float(weight.max())
    unit = largest if largest and name not in (PERIMETER, SIGNAL) else 1.0
    return Level(
        name=name,
        slope=slope / unit,
        curvature=curvature / unit if name == SIGNAL or curvature.any() else None,
        unit=unit,
        largest=max(largest / unit, 1.0),
        has_terms=largest > 0,
    )


def _weighted(signal: Level, perimeter: Level, theta: float) -> Level:
    assert signal.curvature is not None
    more = 0.0 if perimeter.curvature is None else theta * perimeter.curvature
    return replace(
        signal,
        slope=signal.slope + theta * perimeter.slope,
        curvature=signal.curvature + more,
        largest=max(signal.largest, theta * perimeter.largest),
    )


def _has_a_cost(level: Level) -> bool:
    return level.curvature is not None or bool(level.slope.any())
