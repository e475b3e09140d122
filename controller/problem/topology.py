"""A `State` as arrays: what stays the same over a run, and what is read anew each cycle."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lexmpc.controller.interface import State, Variable

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

ABSENT = -1
"""In place of an agent, a row or a column that does not exist, or that another process has."""
QUANTITIES = {
    "vehicles": "links",
    "outflow": "links",
    "arrivals": "links",
    "queue": "gates",
    "inflow": "gates",
    "green": "phases",
}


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
    `at` numbers the quantities of `statement.py`, by link, gate or phase and then by step.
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
        self.entries = 1 + turns + feeds + len(links)

        self.parts: dict[str, Flags] = {
            "links": np.ones(len(links), bool),
            "gated links": self.gated,
            "signalled links": self.signalled,
            "gates": np.ones(len(gates), bool),
            "junctions": np.ones(len(junctions), bool),
            "phases": np.ones(len(phases), bool),
        }
        self.at: dict[str, Ints] = {}
        self.quantities = 0
        for quantity, over in QUANTITIES.items():
            is_stock = quantity in ("vehicles", "queue")
            shape = len(self.parts[over]), self.horizon + is_stock
            numbers = self.quantities + np.arange(math.prod(shape)).reshape(shape)
            self.at[quantity] = numbers[:, is_stock:]
            if is_stock:
                self.at[f"{quantity} before"] = numbers[:, :-1]
            self.quantities += numbers.size

    def ids(self, over: str) -> list[str]:
        """Of the parts of this kind. A phase has its junction's."""
        if over == "phases":
            return [self.junctions[j] for j in self.phase_junction.tolist()]
        return {"gates": self.gates, "junctions": self.junctions}.get(over, self.links)

    def numbers(self, variables: Iterable[Variable]) -> Ints:
        """Where `at` has them. ABSENT for those that lie outside this network."""
        first = {  # In reverse, so that a junction stands for its first phase.
            over: {name: i for i, name in reversed(list(enumerate(self.ids(over))))}
            for over in ("links", "gates", "phases")
        }
        places = ((first[QUANTITIES[v.quantity]].get(v.id), v) for v in variables)
        return ints(
            ABSENT if i is None else self.at[v.quantity][i + v.phase, v.step] for i, v in places
        )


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
    gated: Flags


def read(state: State, network: Topology) -> Readings:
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
        gated=network.gated[:, None],
    )
