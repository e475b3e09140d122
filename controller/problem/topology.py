"""A `State` as arrays: what stays the same over a run, and what is read anew each cycle."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lexmpc.controller.interface import State

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)


def structure_of(state: State) -> tuple[Any, ...]:
    """Equal for two states exactly if they have the same `Topology`."""
    return (
        state.horizon,
        [(j, junction.phases) for j, junction in state.junctions.items()],
        [(z, link.source, link.target, *link.turns) for z, link in state.links.items()],
        [(b, *gate.links) for b, gate in state.gates.items()],
    )


class Topology:
    """Who is connected to whom. Links, gates, junctions and phases are numbered in order.

    `turn_entry`, `feed_entry` and `serve_entry` are positions in `Readings.coefficients`.
    """

    def __init__(self, state: State) -> None:
        self.horizon = state.horizon
        self.links, self.gates = list(state.links), list(state.gates)
        self.junctions = list(state.junctions)
        number = {z: i for i, z in enumerate(self.links)}
        links, gates, junctions = state.links.values(), state.gates.values(), state.junctions

        self.turn_from = ints(w for w, link in enumerate(links) for _ in link.turns)
        self.turn_to = ints(number[z] for link in links for z in link.turns)
        self.feed_gate = ints(b for b, gate in enumerate(gates) for _ in gate.links)
        self.feed_link = ints(number[z] for gate in gates for z in gate.links)
        phases = [phase for junction in junctions.values() for phase in junction.phases]
        self.phase_junction = ints(v for v, j in enumerate(junctions.values()) for _ in j.phases)
        self.serve_phase = ints(p for p, phase in enumerate(phases) for _ in phase)
        self.serve_link = ints(number[z] for phase in phases for z in phase)
        self.signalled: Flags = np.array([link.target in junctions for link in links], dtype=bool)
        self.gated: Flags = np.isin(np.arange(len(links)), self.feed_link)

        turns, feeds = len(self.turn_to), len(self.feed_link)
        self.turn_entry = 1 + np.arange(turns)
        self.feed_entry = 1 + turns + np.arange(feeds)
        self.serve_entry = 1 + turns + feeds + self.serve_link


@dataclass(frozen=True, kw_only=True)
class Readings:
    """One cycle's numbers. Rows are links, gates, junctions or phases; columns are steps."""

    alpha: float
    beta: Floats
    """By gate, with its weight."""
    coefficients: Floats
    """1, then the turn ratios, the gates' shares and the saturation flows."""
    capacity: Floats
    may_stay: Floats
    """gamma * capacity."""
    vehicles: Floats
    exogenous: Floats
    exit_limit: Floats
    """Infinite on a link that ends at a junction."""
    queue: Floats
    demand: Floats
    total_green: Floats
    min_green: Floats
    room: Floats
    """What all gates together may have admitted by the end of each step."""

    @property
    def departures(self) -> Floats:
        """The vehicles forecast to end their trips on each link, up to and including each step."""
        return np.cumsum(np.maximum(-self.exogenous, 0.0), axis=1)


def read(state: State) -> Readings:
    links, gates, junctions = state.links.values(), state.gates.values(), state.junctions.values()
    unlimited = (np.inf,) * state.horizon

    def column(values: list[float]) -> Floats:
        return np.array(values, dtype=float).reshape(-1, 1)

    def per_step(values: list[tuple[float, ...]]) -> Floats:
        return np.array(values, dtype=float).reshape(-1, state.horizon)

    return Readings(
        alpha=state.alpha,
        beta=column([state.beta * gate.weight for gate in gates]),
        coefficients=np.array(
            [1.0]
            + [ratio for link in links for ratio in link.turns.values()]
            + [share for gate in gates for share in gate.links.values()]
            + [link.saturation_flow or 0.0 for link in links]
        ),
        capacity=column([link.capacity for link in links]),
        may_stay=column([link.gamma * link.capacity for link in links]),
        vehicles=column([link.vehicles for link in links]),
        exogenous=per_step([link.exogenous for link in links]),
        exit_limit=per_step([link.exit_limit or unlimited for link in links]),
        queue=column([gate.queue for gate in gates]),
        demand=per_step([gate.demand for gate in gates]),
        total_green=column([state.cycle - junction.lost_time for junction in junctions]),
        min_green=column([g for junction in junctions for g in junction.min_green]),
        room=np.array(state.limit.room if state.limit else unlimited, dtype=float),
    )
