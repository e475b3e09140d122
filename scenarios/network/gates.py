"""Where traffic can be held: the gates that a scenario draws, or those that can be found."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.network.model import GateSite, LaneGroup, TrafficLight
from lexmpc.scenarios.network.roads import Roads

LEAST_ROOM = 100.0
"""Metres without a branch that make a road inside the city a gate."""


def gate_sites(
    approaches: Sequence[LaneGroup], edges: Iterable[str], signals: Collection[str], key: str
) -> dict[str, GateSite]:
    """A gate at the end of each edge. `key` is where the scenario file names them."""
    gates = {}
    for edge in edges:
        groups = [group for group in approaches if group.chain[-1] == edge]
        if not groups:
            raise InputError(f"{key}: edge {edge!r} ends at no controlled or always green signal")
        signal = groups[0].signal
        alone = all(g.chain[-1] == edge for g in approaches if g.signal == signal)
        name = signal if alone and signal not in signals else edge
        gates[name] = GateSite(name, edge, signal, tuple(g.id for g in groups), signal in signals)
    return gates


def find_gates(
    roads: Roads, signals: Mapping[str, TrafficLight], approaches: Sequence[LaneGroup], space: float
) -> dict[str, float]:
    """The approaches on which a queue can stand, each with the vehicles that may.

    They are those by which traffic joins the streets between the signals. One that no traffic from
    a signal can reach has room for any number, and any other up to its last branch. A street
    between two signals is no gate, as the model could then not follow traffic through it.
    """
    inner, leading_on = _reached_from(roads, signals), {group.source for group in approaches}
    found = {}
    for group in approaches:
        edge = group.chain[-1]
        has_cars = any(lane.cars for lane in roads.edges[edge].lanes)
        if group.source in signals or group.signal not in leading_on or not has_cars:
            continue
        clear = [roads.edges[name] for name in _unbranched(roads, group.chain)]
        if edge not in inner:
            found[edge] = math.inf
        elif sum(e.length for e in clear) >= LEAST_ROOM:
            found[edge] = sum(e.length * len(e.traffic_lanes) for e in clear) / space
    return found


def _reached_from(roads: Roads, signals: Collection[str]) -> set[str]:
    """The edges onto which traffic can drive from a signal without turning round."""
    frontier = [c for name in signals for c in roads.signalled[name] if c.direction not in "tT"]
    reached: set[str] = set()
    while frontier:
        if (edge := frontier.pop().target) not in reached:
            reached.add(edge)
            frontier += [c for c in roads.outgoing[edge] if c.direction not in "tT"]
    return reached


def _unbranched(roads: Roads, chain: Sequence[str]) -> list[str]:
    """The end of a road, from the last place at which traffic can leave it."""
    edges = [chain[-1]]
    for name in reversed(chain[:-1]):
        if any(c.target != edges[-1] and c.direction not in "tT" for c in roads.outgoing[name]):
            break
        edges.append(name)
    return edges
