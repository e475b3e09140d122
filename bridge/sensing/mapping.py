"""A network's geometry, as `network.json` holds it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from lexmpc.bridge.sensing.modelling import Model
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.roads import Point, Roads, points


def network_map(network: Network, model: Model) -> dict[str, Any]:
    edges, nodes = network.roads.edges, network.roads.nodes
    return {
        "links": [
            {
                "id": name,
                "capacity": round(model.storage(name), 3),
                "shape": _rounded(network.groups[name].shape),
                "source": network.groups[name].source,
                "target": network.groups[name].target,
            }
            for name in network.links
        ],
        "gates": [
            _place(
                name,
                (points(edges[gate.edge].lanes[0].shape) or [nodes[edges[gate.edge].target]])[-1],
            )
            for name, gate in network.gates.items()
        ],
        "junctions": [
            _place(name, signal.position) | {"phases": [green.index for green in signal.greens]}
            for name, signal in network.signals.items()
        ],
        "regions": [
            {key: getattr(region, key) for key in ("name", "junctions", "links", "gates")}
            for region in network.protection.regions
        ],
        "roads": [
            _rounded(points(lanes[0].shape))
            for edge in edges.values()
            if not edge.function and (lanes := edge.traffic_lanes)
        ],
        "lefthand": _keeps_left(network.roads),
    }


def _keeps_left(roads: Roads) -> bool:
    """Whether most two-way roads have their opposite direction on their right."""
    shapes = {
        (edge.source, edge.target): shape
        for edge in roads.edges.values()
        if not edge.function and edge.lanes and len(shape := points(edge.lanes[0].shape)) > 1
    }
    votes = 0
    for (source, target), shape in shapes.items():
        if back := shapes.get((target, source)):
            (x, y), (ahead_x, ahead_y), (back_x, back_y) = shape[0], shape[1], back[-1]
            turn = (ahead_x - x) * (back_y - y) - (ahead_y - y) * (back_x - x)
            votes += 1 if turn < 0 else -1
    return votes > 0


def _place(name: str, point: Point) -> dict[str, Any]:
    return {"id": name, "x": round(point[0], 1), "y": round(point[1], 1)}


def _rounded(shape: Iterable[Point]) -> list[list[float]]:
    return [[round(x, 1), round(y, 1)] for x, y in shape]
