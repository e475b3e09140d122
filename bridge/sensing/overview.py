"""The map that `lexmpc inspect` draws: links with their directions, signals, gates and all ids."""

from __future__ import annotations

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lexmpc.bridge.sensing.mapping import network_map
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.results.report.drawing import house_style
from lexmpc.results.report.geometry import Line, along, beside, length
from lexmpc.results.report.lettering import FONT_SIZE, Lettering, Spot, alongside, around, width_of
from lexmpc.results.text import counted, one_line, shortened
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.model import LaneGroup, Network

_VECTOR_FORMATS = ("pdf", "svg", "eps")
_INCHES = (8, 26)
"""The map's longer side grows within these sizes until most links are longer than their ids."""
_VECTOR_INCHES = (16, 150)
_POINTS = 72
_BORDER = 60
"""Points round the network, for the ids at its edge."""
_LONGEST_ID = 28

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
_AGENT_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
_GATE_COLOUR = "#D55E00"
_GREY = "#555555"
_ROAD = "#cccccc"


class _Approach(NamedTuple):
    """The links of one road."""

    name: str
    line: Line
    colour: str
    is_exit: bool


class _Place(NamedTuple):
    name: str
    at: tuple[float, float]
    colour: str


def map_file(setup: Setup, model: Model, agents: Mapping[str, Sequence[str]], kind: str) -> bytes:
    """An image of this `kind`, with each link and junction in the colour of its agent."""
    with house_style():
        file = io.BytesIO()
        draw_map(setup, model, agents, vector=kind in _VECTOR_FORMATS).savefig(
            file, format=kind, dpi=130
        )
    return file.getvalue()


def draw_map(
    setup: Setup, model: Model, agents: Mapping[str, Sequence[str]], *, vector: bool
) -> Figure:
    network, geometry = setup.network, network_map(setup.network, model)
    colours = {
        junction: _AGENT_COLOURS[(i + i // len(_AGENT_COLOURS) * 2) % len(_AGENT_COLOURS)]
        for i, members in enumerate(agents.values())
        for junction in members
    }
    approaches, places = _approaches(network, colours), _places(network, geometry, colours)
    figure, axes, scale = _frame(geometry["roads"], approaches, places, vector)
    side = -1 if geometry["lefthand"] else 1
    approaches = [a._replace(line=beside(a.line, 1.8 * side / scale)) for a in approaches]

    axes.add_collection(LineCollection(geometry["roads"], colors=_ROAD, linewidths=0.8))
    key = [Line2D([], [], color=_ROAD, label="road")]
    for label, is_exit in (("link, in its agent's colour", False), ("exit link", True)):
        if chosen := [a for a in approaches if a.is_exit == is_exit]:
            _draw_links(axes, chosen, scale)
            style: dict[str, Any] = {"linestyle": ":" if is_exit else "-", "marker": ">"}
            key.append(Line2D([], [], color=_GREY, label=label, **style))
    for (label, marker), found in places.items():
        x, y = np.transpose([place.at for place in found])
        axes.scatter(x, y, s=30, c=[place.colour for place in found], marker=marker, zorder=3)
        key.append(Line2D([], [], color=found[0].colour, marker=marker, linestyle="", label=label))
    figure.legend(handles=key, loc="lower center", ncols=len(key), frameon=False)

    left_out = 0
    for text, colour, weight, spot in _labels(approaches, places, scale, side):
        if spot is None:
            left_out += 1
            continue
        where: dict[str, Any] = {"rotation": np.degrees(spot.angle), "ha": "center", "va": "center"}
        font: dict[str, Any] = {"family": "DejaVu Sans Mono", "size": FONT_SIZE, "weight": weight}
        axes.text(spot.x / scale, spot.y / scale, text, color=colour, **where, **font)
    note = f" (no room for {counted(left_out, 'id')})" if left_out else ""
    axes.set_title(shortened(one_line(setup.scenario.name), 80) + note, fontsize=12)
    return figure


def _approaches(network: Network, colours: Mapping[str, str]) -> list[_Approach]:
    """Links `road/r` and `road/s` become `road/r,s`, along the longer of them."""
    roads: dict[str, list[LaneGroup]] = defaultdict(list)
    for name in network.links:
        if len((group := network.groups[name]).shape) > 1:
            roads[name.rpartition("/")[0] or name].append(group)
    found = []
    for groups in roads.values():
        main = max(groups, key=lambda g: (bool(g.movements), length(np.array(g.shape))))
        name = ",".join([groups[0].id, *(group.id.rpartition("/")[2] for group in groups[1:])])
        colour = colours.get(main.target) or colours.get(main.source, _GREY)
        found.append(_Approach(name, np.array(main.shape), colour, not main.movements))
    return found


def _places(
    network: Network, geometry: Mapping[str, Any], colours: Mapping[str, str]
) -> dict[tuple[str, str], list[_Place]]:
    """By their kind's name and marker."""
    nodes = {
        name: network.roads.edges[found[0].source].target
        for name, found in network.roads.signalled.items()
    }
    kinds = {
        ("controlled signal", "o"): [
            _Place(p["id"], (p["x"], p["y"]), colours.get(p["id"], _GREY))
            for p in geometry["junctions"]
        ],
        ("gate", "D"): [_Place(p["id"], (p["x"], p["y"]), _GATE_COLOUR) for p in geometry["gates"]],
        ("signal left alone", "x"): [
            _Place(name, at, _GREY)
            for name in network.left_alone
            if (at := network.roads.nodes.get(nodes.get(name, name)))
        ],
    }
    return {kind: found for kind, found in kinds.items() if found}


def _frame(
    roads: Sequence[Sequence[Sequence[float]]],
    approaches: Sequence[_Approach],
    places: Mapping[tuple[str, str], Sequence[_Place]],
    vector: bool,
) -> tuple[Figure, Axes, float]:
    """Axes round what is controlled, or else round all roads, and their points per metre."""
    spots = [[place.at] for found in places.values() for place in found]
    shapes = [a.line for a in approaches] or [np.array(shape) for shape in roads if shape]
    corners = np.vstack([*shapes, *spots] or [[0, 0]])
    low, high = corners.min(axis=0), corners.max(axis=0)
    span = max(*(high - low), 1)
    wanted = [(width_of(_text(a.name)) + 45) / max(length(a.line), 1) for a in approaches]
    share, sizes = (0.85, _VECTOR_INCHES) if vector else (0.7, _INCHES)
    inches = np.clip(np.quantile(wanted or [0], share) * span / _POINTS, *sizes)
    scale = float(inches * _POINTS / span)
    size = np.maximum((high - low) * scale + 2 * _BORDER, (7 * _POINTS, 2 * _POINTS))
    before, after = np.array([55, 60]), np.array([12, 26])
    whole = before + size + after
    figure = Figure(figsize=tuple(whole / _POINTS))
    axes = figure.add_axes((*(before / whole), *(size / whole)))
    x, y = ((low + high) / 2)[:, None] + np.outer(size / scale, [-0.5, 0.5])
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=x, ylim=y)
    axes.grid(visible=False)
    return figure, axes, scale


def _draw_links(axes: Axes, approaches: Sequence[_Approach], scale: float) -> None:
    colours = [a.colour for a in approaches]
    style = "dotted" if approaches[0].is_exit else "solid"
    lines = [a.line for a in approaches]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.2, linestyles=style))
    heads = [_arrowhead(line, 6 / scale) for line in lines]
    axes.add_collection(PolyCollection(heads, facecolors=colours, linewidths=0, zorder=2.5))


def _arrowhead(line: Line, size: float) -> Line:
    """Beyond the middle, where the opposite direction's is not."""
    behind, tip = along(line, [0.69, 0.72])
    forward = size * (tip - behind) / max(np.hypot(*(tip - behind)), 1e-9)
    across = 0.42 * forward[::-1] * (1, -1)
    return np.array([tip, tip - forward + across, tip - forward - across])


def _labels(
    approaches: Sequence[_Approach],
    places: Mapping[tuple[str, str], Sequence[_Place]],
    scale: float,
    side: int,
) -> Iterator[tuple[str, str, str, Spot | None]]:
    """Each id with its colour, its weight and its spot, if there is room for it."""
    lettering = Lettering()
    spots = [
        (p, Spot(p.at[0] * scale, p.at[1] * scale)) for found in places.values() for p in found
    ]
    for approach in approaches:
        lettering.avoid(approach.line * scale)
    for _, spot in spots:
        lettering.reserve(spot, 6)
    for place, spot in spots:
        text = _text(place.name)
        colour = _GATE_COLOUR if place.colour == _GATE_COLOUR else "black"
        yield text, colour, "bold", lettering.place(text, around(spot.x, spot.y, text))
    # A short link has the least choice.
    for approach in sorted(approaches, key=lambda a: (a.is_exit, length(a.line))):
        text = _text(approach.name)
        yield (
            text,
            "#333333",
            "normal",
            lettering.place(text, alongside(approach.line * scale, side)),
        )


def _text(name: str) -> str:
    return shortened(one_line(name), _LONGEST_ID)
