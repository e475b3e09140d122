"""The grid's plan: junction types, gates, road lengths and turn ratios.

Junction `J2_3` is in row 2 from the north and column 3 from the west. Arms are named by side and
position (`N1`, `E2`), and the road from A to B is `A-B`.
"""

from __future__ import annotations

import random
from dataclasses import dataclass, replace
from itertools import accumulate

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.schema import Grid

Cell = tuple[int, int]

LANES = {2: 3, 3: 5}
"""Lanes of the roads that enter a junction, by its type."""
EXIT_LANES = 3
JUNCTION_WIDTH = 36.0


@dataclass(frozen=True)
class Road:
    """One direction of a street. `turns` maps the right, through and left road to its share."""

    source: str
    target: str
    length: float
    north_south: bool
    turns: dict[str, float]

    @property
    def id(self) -> str:
        return f"{self.source}-{self.target}"


@dataclass(frozen=True)
class StreetGrid:
    """`entries` maps each arm, clockwise from the north-west, to the road that comes in by it."""

    positions: dict[str, tuple[float, float]]
    roads: dict[str, Road]
    entries: dict[str, Road]
    types: dict[str, int]
    gates: tuple[str, ...]

    def lanes(self, road: Road) -> int:
        return LANES[self.types[road.target]] if road.turns else EXIT_LANES


def plan_layout(grid: Grid) -> StreetGrid:
    """Draw the layout. Unless the file says otherwise, half of the arms are gated and the
    least loaded third of the junctions are of Type 2, which has the smaller capacity."""
    draw = random.Random(grid.layout_seed)
    names = _names(grid)
    heights = [round(draw.uniform(*grid.road_length)) for _ in range(grid.rows + 1)]
    widths = [round(draw.uniform(*grid.road_length)) for _ in range(grid.columns + 1)]
    y = [0.0, *accumulate(-height - JUNCTION_WIDTH for height in heights)]
    x = [0.0, *accumulate(width + JUNCTION_WIDTH for width in widths)]

    roads = {}
    for (row, column), source in names.items():
        for down, east in ((1, 0), (0, -1), (-1, 0), (0, 1)):
            r, c = row + down, column + east
            target = names.get((r, c), "")
            if not target or "J" not in source + target:
                continue
            turns = {}
            if target.startswith("J"):
                right, left = (round(draw.uniform(*grid.turn_ratio), 3) for _ in range(2))
                turns = {
                    f"{target}-{names[r + east, c - down]}": right,
                    f"{target}-{names[r + down, c + east]}": 1 - right - left,
                    f"{target}-{names[r - east, c + down]}": left,
                }
            length = heights[min(row, r)] if down else widths[min(column, c)]
            road = Road(source, target, length, bool(down), turns)
            roads[road.id] = road

    entries = {road.source: road for road in roads.values() if not road.source.startswith("J")}
    layout = StreetGrid(
        positions={name: (x[c], y[r] - y[-1]) for (r, c), name in names.items()},
        roads=roads,
        entries=entries,
        types={name: 3 for name in names.values() if name.startswith("J")},
        gates=_gates(grid, entries),
    )
    return replace(layout, types=_types(grid, layout))


def road_flows(layout: StreetGrid, inflow: dict[str, float]) -> dict[str, float]:
    """The steady flow on every road, given the flow into each arm: f = R'f + inflow."""
    import numpy as np
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    index = {road: i for i, road in enumerate(layout.roads)}
    balance = sparse.lil_matrix(sparse.identity(len(index)))
    for road in layout.roads.values():
        for following, share in road.turns.items():
            balance[index[following], index[road.id]] = -share
    entering = np.array([inflow.get(road.source, 0.0) for road in layout.roads.values()])
    return dict(zip(index, map(float, spsolve(balance.tocsc(), entering)), strict=True))


def _names(grid: Grid) -> dict[Cell, str]:
    rows, columns = range(1, grid.rows + 1), range(1, grid.columns + 1)
    return (
        {(0, c): f"N{c}" for c in columns}
        | {(r, grid.columns + 1): f"E{r}" for r in rows}
        | {(grid.rows + 1, c): f"S{c}" for c in reversed(columns)}
        | {(r, 0): f"W{r}" for r in reversed(rows)}
        | {(r, c): f"J{r}_{c}" for r in rows for c in columns}
    )


def _gates(grid: Grid, entries: dict[str, Road]) -> tuple[str, ...]:
    if grid.gates is not None:
        named = {arm.strip().upper() for arm in grid.gates}
        if unknown := sorted(named - set(entries)):
            raise InputError(
                f"grid.gates: {unknown[0]!r} is no arm; the arms are N1 to N{grid.columns}, "
                f"E1 to E{grid.rows}, and likewise S and W"
            )
        return tuple(arm for arm in entries if arm in named)
    # A corner junction has two arms, and gating them would overload it.
    targets = [road.target for road in entries.values()]
    pool = [arm for arm, road in entries.items() if targets.count(road.target) == 1]
    count = len(entries) // 2
    if len(pool) < count:
        pool = list(entries)
    return tuple(pool[i * len(pool) // count] for i in range(count))


def _types(grid: Grid, layout: StreetGrid) -> dict[str, int]:
    if grid.types is not None:
        return dict(zip(layout.types, map(int, "".join(grid.types)), strict=True))
    # A gated arm brings about four times the traffic of an ungated one.
    flows = road_flows(layout, {arm: 4.0 if arm in layout.gates else 1.0 for arm in layout.entries})
    load = dict.fromkeys(layout.types, 0.0)
    for road in layout.roads.values():
        if road.turns:
            load[road.target] += flows[road.id]
    quiet = set(sorted(load, key=lambda name: round(load[name], 6))[: round(len(load) / 3)])
    return {name: 2 if name in quiet else 3 for name in load}
