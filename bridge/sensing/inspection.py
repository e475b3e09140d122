"""What the controller sees of a scenario, as data and as text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lexmpc.bridge.sensing.modelling import Model
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.model import TrafficLight
from lexmpc.scenarios.network.roads import Roads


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
                "yellow_s": list(signal.intergreens.yellow),
                "intergreens_s": [
                    [foes.get(i) for foes in signal.intergreens.before]
                    for i in range(len(signal.paths))
                ],
                "lights": _lights(network.roads, signal),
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
            name: {
                "signal": gate.signal,
                "edge": gate.edge,
                "links": list(state.gates[name].links),
                "standing_room": network.protection.standing_room.get(name),
            }
            for name, gate in network.gates.items()
        },
        "rings": [[leg.link for leg in ring] for ring in network.protection.rings()],
        "agents": setup.scenario.file.agents or {name: [name] for name in network.signals},
        "left_alone": dict(network.left_alone),
    }


def as_text(seen: Mapping[str, Any]) -> str:
    counts = ", ".join(
        f"{len(seen[kind])} {kind}" for kind in ("junctions", "links", "gates", "agents")
    )
    lines = [f"{seen['scenario']}: {counts}; cycle {seen['cycle_s']:g} s", "", "Junctions"]
    lines.append(
        "  An intergreen is the least seconds from the end of a row's green to the start of a "
        "column's."
    )
    for name, junction in seen["junctions"].items():
        lines.append(f"  {name}: lost time {junction['lost_time_s']:g} s")
        lines += [
            f"    phase {p['index']} {p['state']}, at least {p['min_green_s']:g} s: "
            + " ".join(p["links"])
            for p in junction["phases"]
        ]
        lines += _matrix(junction)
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
        + (f", where {room:.0f} vehicles can wait" if (room := gate["standing_room"]) else "")
        for name, gate in seen["gates"].items()
    ] or ["  none: no perimeter is named, so nothing is gated but by --metering auto"]
    if seen["rings"]:
        lines += ["", "Rings", *(f"  {' > '.join(ring)}" for ring in seen["rings"])]
    lines += ["", "Agents"]
    if all(list(members) == [name] for name, members in seen["agents"].items()):
        lines.append("  one per junction")
    else:
        lines += [f"  {name}: {' '.join(members)}" for name, members in seen["agents"].items()]
    lines += ["", "Signals that keep their own program"]
    lines += [f"  {name}: {why}" for name, why in seen["left_alone"].items()] or ["  none"]
    return "\n".join(lines)


def _lights(roads: Roads, signal: TrafficLight) -> list[str]:
    """What each light controls."""
    ways: list[dict[str, None]] = [{} for _ in signal.paths]
    for c in roads.signalled[signal.id]:
        on_foot = [e for e in (c.source, c.target) if roads.edges[e].function == "crossing"]
        ways[c.index][f"crossing {on_foot[0]}" if on_foot else f"{c.source} > {c.target}"] = None
    return [", ".join(names) for names in ways]


def _matrix(junction: Mapping[str, Any]) -> list[str]:
    """A row for each light that is in use."""
    used = [i for i, name in enumerate(junction["lights"]) if name]
    table = [["light", "yellow", *map(str, used), ""]]
    for i in used:
        seconds = [junction["yellow_s"][i], *(junction["intergreens_s"][i][j] for j in used)]
        cells = ["." if value is None else f"{value:g}" for value in seconds]
        table.append([str(i), *cells, junction["lights"][i]])
    width = max(len(cell) for row in table for cell in row[2:-1])
    lines = ["    intergreens"]
    for light, yellow, *cells, name in table:
        row = " ".join(cell.rjust(width) for cell in cells)
        lines.append(f"    {light:>7} {yellow:>6}  {row}  {name}".rstrip())
    return lines
