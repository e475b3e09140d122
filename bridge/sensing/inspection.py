"""What the controller sees of a scenario: as data, as text and as a map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lexmpc.bridge.sensing.mapping import network_map
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.roads import points

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
_AGENT_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
_GATE_COLOUR = "#D55E00"
_MOST_LABELS = 60


def describe(setup: Setup, model: Model) -> dict[str, Any]:
    """The model before any traffic has been seen."""
    network, state = setup.network, model.state(0, {}, {}, {})
    return {
        "scenario": setup.scenario.name,
        "cycle_s": network.cycle,
        "step_s": setup.step,
        "junctions": {
            name: {
                "lost_time_s": signal.lost_time,
                "phases": [
                    {
                        "index": s.index,
                        "state": s.state,
                        "min_green_s": s.minimum,
                        "links": list(links),
                    }
                    for s, links in zip(signal.greens, state.junctions[name].phases, strict=True)
                ],
            }
            for name, signal in network.signals.items()
        },
        "links": {
            name: {
                "from": link.source,
                "to": link.target,
                "edges": list(network.groups[name].chain),
                "lanes": network.groups[name].lanes,
                "storage": model.storage(name),
                "capacity": link.capacity,
                "saturation_flow": link.saturation_flow,
                "exit_limit": link.exit_limit and link.exit_limit[0],
                "turns": dict(link.turns),
            }
            for name, link in state.links.items()
        },
        "gates": {
            name: {"signal": gate.signal, "edge": gate.edge, "links": list(state.gates[name].links)}
            for name, gate in network.gates.items()
        },
        "agents": setup.scenario.file.agents or {name: [name] for name in network.signals},
        "left_alone": dict(network.left_alone),
    }


def as_text(seen: Mapping[str, Any]) -> str:
    counts = ", ".join(
        f"{len(seen[kind])} {kind}" for kind in ("junctions", "links", "gates", "agents")
    )
    lines = [f"{seen['scenario']}: {counts}; cycle {seen['cycle_s']:g} s", "", "Junctions"]
    for name, junction in seen["junctions"].items():
        lines.append(f"  {name}: lost time {junction['lost_time_s']:g} s")
        lines += [
            f"    phase {p['index']} {p['state']}, at least {p['min_green_s']:g} s: "
            + " ".join(p["links"])
            for p in junction["phases"]
        ]
    lines += ["", "Links"]
    for name, link in seen["links"].items():
        flow = link["saturation_flow"]
        onward = (
            f"{flow:.2f} veh/s of green into {' '.join(link['turns'])}"
            if flow
            else f"exit, {link['exit_limit']:.0f} veh/cycle"
        )
        lanes = "1 lane" if link["lanes"] == 1 else f"{link['lanes']:g} lanes"
        lines.append(f"  {name}: {lanes}, room for {link['storage']:.0f}, {onward}")
    lines += ["", "Gates"]
    lines += [
        f"  {name}: the end of {gate['edge']} at signal {gate['signal']}"
        for name, gate in seen["gates"].items()
    ] or ["  none: no perimeter is named, so nothing is gated"]
    lines += ["", "Agents"]
    if all(list(members) == [name] for name, members in seen["agents"].items()):
        lines.append("  one per junction")
    else:
        lines += [f"  {name}: {' '.join(members)}" for name, members in seen["agents"].items()]
    lines += ["", "Signals that keep their own program"]
    lines += [f"  {name}: {why}" for name, why in seen["left_alone"].items()] or ["  none"]
    return "\n".join(lines)


def draw(setup: Setup, model: Model, agents: Mapping[str, Sequence[str]], path: Path) -> None:
    """Each link and junction in the colour of its agent, over all roads."""
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    network, geometry = setup.network, network_map(setup.network, model)
    colour = {
        junction: _AGENT_COLOURS[(i + i // len(_AGENT_COLOURS) * 2) % len(_AGENT_COLOURS)]
        for i, members in enumerate(agents.values())
        for junction in members
    }
    figure = Figure(figsize=(11, 9), layout="constrained")
    axes = figure.subplots()
    axes.add_collection(
        LineCollection(geometry["roads"], colors="#cccccc", linewidths=0.8, label="road")
    )
    groups = [network.groups[name] for name in network.links if network.groups[name].shape]
    for label, style, chosen in (
        ("link, in its agent's colour", "solid", [g for g in groups if g.movements]),
        ("exit link", "dotted", [g for g in groups if not g.movements]),
    ):
        colours = [colour.get(g.target) or colour.get(g.source, "grey") for g in chosen]
        shapes = [g.shape for g in chosen]
        axes.add_collection(
            LineCollection(shapes, colors=colours, linewidths=1.3, linestyles=style, label=label)
        )

    nodes = {
        name: network.roads.edges[found[0].source].target
        for name, found in network.roads.signalled.items()
    }
    alone: list[dict[str, Any]] = [
        {"id": name, "x": at[0], "y": at[1]}
        for name in network.left_alone
        if (at := network.roads.nodes.get(nodes.get(name, name)))
    ]
    for label, marker, places, default in (
        ("controlled signal", "o", geometry["junctions"], "black"),
        ("gate", "D", geometry["gates"], _GATE_COLOUR),
        ("signal left alone", "x", alone, "#555555"),
    ):
        if not places:
            continue
        colours = [colour.get(p["id"], default) if marker == "o" else default for p in places]
        axes.scatter(
            [p["x"] for p in places],
            [p["y"] for p in places],
            45,
            colours,
            marker=marker,
            label=label,
            zorder=3,
        )
        for place in places if len(places) <= _MOST_LABELS else ():
            text = place["id"] if len(place["id"]) <= 20 else f"{place['id'][:19]}…"
            shift = _gate_label_shift(network, place["id"]) if marker == "D" else (6, 6)
            axes.annotate(
                text,
                (place["x"], place["y"]),
                shift,
                textcoords="offset points",
                horizontalalignment="left" if shift[0] > 0 else "right",
                fontsize=7,
                parse_math=False,
            )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.set_title(setup.scenario.name, parse_math=False)
    axes.autoscale_view()
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=130)


def _gate_label_shift(network: Network, gate: str) -> tuple[int, int]:
    """Behind the gate and on its right, so that each approach of a junction has its own corner."""
    edge = network.roads.edges[network.gates[gate].edge]
    shape = points(edge.lanes[0].shape)
    if len(shape) < 2:
        shape = [network.roads.nodes[node] for node in (edge.source, edge.target)]
    east, north = (end - start for start, end in zip(*shape[-2:], strict=True))
    # The higher line leaves room for the signal's own label.
    return (6 if north > east else -6), (12 if north + east < 0 else -12)
