"""From a protected region to the approaches that enter it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import suggestion
from lexmpc.scenarios.files.schema import Perimeter
from lexmpc.scenarios.network.model import LaneGroup, TrafficLight
from lexmpc.scenarios.network.roads import Point, Roads


def region_entries(
    roads: Roads,
    signals: Mapping[str, TrafficLight],
    groups: Sequence[LaneGroup],
    perimeter: Perimeter,
) -> tuple[set[str], list[str]]:
    """The signals inside the region, and the edges on which traffic reaches them from outside.

    A polygon that no road crosses, such as one round the whole network, shrinks to its signals.
    """
    if perimeter.polygon:
        outline = list(perimeter.polygon)
        inside = {name for name, signal in signals.items() if _contains(outline, signal.position)}
    else:
        inside, outline = _named_region(roads, signals, perimeter.junctions or ())
    if not inside:
        raise InputError("perimeter: no controlled signal lies inside the region")

    def from_outside(group: LaneGroup, outline: Sequence[Point]) -> bool:
        if group.source in signals:
            return group.source not in inside
        return not _contains(outline, roads.nodes[roads.edges[group.chain[0]].source])

    def entering(outline: Sequence[Point]) -> list[str]:
        return [g.chain[-1] for g in groups if g.target in inside and from_outside(g, outline)]

    entries = entering(outline) or entering(_named_region(roads, signals, sorted(inside))[1])
    if not entries:
        raise InputError("perimeter: no road enters the region at a controlled signal")
    return inside, list(dict.fromkeys(entries))


def _named_region(
    roads: Roads, signals: Mapping[str, TrafficLight], names: Sequence[str]
) -> tuple[set[str], list[Point]]:
    """Names may be signals or nodes. The region's outline is their convex hull."""
    from scipy.spatial import ConvexHull, QhullError

    signal_at = {roads.edges[c.source].target: s for s, cs in roads.signalled.items() for c in cs}
    inside, corners = set(), []
    for name in names:
        nodes = [node for node, signal in signal_at.items() if signal == name] or [name]
        if not roads.nodes.keys() & nodes:
            hint = suggestion(name, roads.signalled)
            raise InputError(f"perimeter.junctions: the network has no junction {name!r}{hint}")
        corners += [roads.nodes[node] for node in nodes if node in roads.nodes]
        inside.add(name if name in signals else signal_at.get(name, ""))
    try:
        outline = [corners[i] for i in ConvexHull(corners).vertices]
    except QhullError:  # Fewer than three points, or all on a line.
        outline = []
    return inside & signals.keys(), outline


def _contains(outline: Sequence[Point], point: Point) -> bool:
    """A ray from a point inside crosses the outline an odd number of times."""
    x, y = point
    sides = zip(outline, [*outline[1:], *outline[:1]], strict=True)
    crossings = sum(
        (y1 > y) != (y2 > y) and x < x1 + (y - y1) * (x2 - x1) / (y2 - y1)
        for (x1, y1), (x2, y2) in sides
    )
    return crossings % 2 == 1
