"""The paper's problem, stated once. Every solver reads it from here.

The numbers in brackets are those of its equations. Each line holds in every step k of the horizon.
A sum gives the factor of each quantity:

    vehicles, queue                  n(k+1), q(k+1)
    vehicles before, queue before    n(k), q(k)
    outflow, inflow, green           f^d(k), f^u(k), g_p(k)
    arrivals                         the sum of r f^d_w(k) and f^u(k) into a link
    served                           S times the greens of a link's phases
    all green                        the greens of a junction's phases
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from lexmpc.controller.problem.terms import PERIMETER, SIGNAL
from lexmpc.controller.problem.topology import Floats, Readings

Value = Callable[[Readings], Floats | float]


class Balance(NamedTuple):
    """stock(k+1) = stock(k) + given(k) + the sum of the flows."""

    equation: str
    over: str
    stock: str
    now: Value
    given: Value
    flows: Mapping[str, float]


class Bound(NamedTuple):
    name: str
    equation: str
    value: Value
    give: Value | None = None
    """By how much it may be missed when the constraints cannot all hold."""


class Constraint(NamedTuple):
    over: str
    sum: Mapping[str, float]
    least: Bound | None = None
    most: Bound | None = None


class Cost(NamedTuple):
    name: str
    equation: str
    level: str
    over: str
    sum: Mapping[str, float]
    weight: Value
    squared: bool = False


def _nothing(now: Readings) -> float:
    return 0.0


def _freely(now: Readings) -> float:
    return np.inf


def _ended_trips(now: Readings) -> Floats:
    """The vehicles that a negative e has taken off each link, up to and including each step."""
    return np.cumsum(np.maximum(-now.exogenous, 0.0), axis=1)


MODEL = (
    Balance(
        "(1)",
        "links",
        "vehicles",
        now=lambda now: now.vehicles,
        given=lambda now: now.exogenous,
        flows={"arrivals": 1, "outflow": -1},
    ),
    Balance(
        "(2)",
        "gates",
        "queue",
        now=lambda now: now.queue,
        given=lambda now: now.demand,
        flows={"inflow": -1},
    ),
)

CYCLE = Constraint(
    "junctions", {"all green": 1}, most=Bound("cycle", "(3)", lambda now: now.total_green)
)
WAITING = Constraint("gates", {"queue": 1}, least=Bound("vehicles waiting", "(8)", _nothing))

CONSTRAINTS = (
    Constraint(
        "links",
        {"outflow": 1},
        least=Bound("forward flow", "(5)", _nothing),
        most=Bound("exit limit", "(9)", lambda now: now.exit_limit),
    ),
    Constraint(
        "links",
        {"vehicles before": 1, "outflow": -1},
        least=Bound(
            "vehicles present",
            "(5)",
            lambda now: np.where(now.gated, -np.inf, -now.exogenous),
            give=_ended_trips,
        ),
        most=Bound("gamma", "(14)", lambda now: now.may_stay, give=_freely),
    ),
    # What a gate admits may leave its link in the same step.
    Constraint(
        "gated links",
        {"vehicles before": 1, "arrivals": 1, "outflow": -1},
        least=Bound("vehicles present", "(5)", lambda now: -now.exogenous, give=_ended_trips),
    ),
    # With (1) put in.
    Constraint(
        "links",
        {"vehicles": 1, "outflow": 1},
        most=Bound("capacity", "(6)", lambda now: now.capacity, give=_freely),
    ),
    Constraint(
        "signalled links",
        {"outflow": 1, "served": -1},
        most=Bound("saturation flow", "(7)", _nothing),
    ),
    Constraint(
        "phases", {"green": 1}, least=Bound("minimum green", "(4)", lambda now: now.min_green)
    ),
    CYCLE,
    Constraint("gates", {"inflow": 1}, least=Bound("forward inflow", "(8)", _nothing)),
    WAITING,
)

COSTS = (
    Cost("gate queues", "(10)", PERIMETER, "gates", {"queue": 1}, lambda now: 1.0),
    Cost(
        "crowding",
        "(15)",
        SIGNAL,
        "links",
        {"vehicles": 1},
        lambda now: 1 / now.capacity,
        squared=True,
    ),
    Cost(
        "delay",
        "(15)",
        SIGNAL,
        "links",
        {"vehicles before": 1, "outflow": -1},
        lambda now: now.alpha,
    ),
    Cost("long queues", "(15)", SIGNAL, "gates", {"queue": 1}, lambda now: now.beta, squared=True),
)
