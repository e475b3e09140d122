"""Grids of any size that are alike junction for junction, driven without SUMO."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lexmpc.controller.interface import Gate, Junction, Link, Plan, State

_HEADINGS = ((0, 1), (1, 0), (0, -1), (-1, 0))
_ENTRIES_PER_JUNCTION = 20 / 24
_GATE_DEMAND = 2000 * 1.25 / 60
_UNGATED_DEMAND = 550 / 60

_Place = tuple[int, int]


def synthetic_grid(rows: int, columns: int, rng: np.random.Generator, horizon: int = 4) -> State:
    """An empty grid of Type 3 junctions at the paper's over-saturated peak demand.

    A large grid has few outer arms for its size, so inner roads are cut into an exit and an entry
    each way until it has as many entries per junction as the paper's. Every second one is gated.
    """
    places = [(r, c) for r in range(rows) for c in range(columns)]
    inside = set(places)
    roads = [(p, _next(p, h)) for p in places for h in (0, 1) if _next(p, h) in inside]
    cuts = max(0, round(_ENTRIES_PER_JUNCTION * len(places) / 2) - rows - columns)
    kept = [roads[i] for i in rng.permutation(len(roads))[cuts:]]
    joined = {*kept, *((b, a) for a, b in kept)}
    through = {(p, h): float(rng.uniform(0.75, 0.85)) for p in places for h in range(4)}

    def approach(place: _Place, heading: int) -> dict[str, float]:
        name, share = f"{_name(place)}.{'ESWN'[heading]}", through[place, heading]
        return {name: share, f"{name}.left": 1 - share}

    def onward(place: _Place, heading: int, share: float) -> dict[str, float]:
        if (place, target := _next(place, heading % 4)) in joined:
            return {z: share * part for z, part in approach(target, heading % 4).items()}
        return {f"{_name(place)}.exit{heading % 4}": share}

    blank = Link(id="", source="", target="", capacity=250, gamma=0.5, vehicles=0, exogenous=())
    blank = replace(blank, exogenous=(0.0,) * horizon)
    links: list[Link] = []
    gates: list[Gate] = []
    entries = 0
    for place, heading in through:
        shares, before = approach(place, heading), _next(place, (heading + 2) % 4)
        source, ungated = _name(before), 0.0
        if (before, place) not in joined:
            source, entries = f"{_name(place)}.entry{heading}", entries + 1
            if entries % 2:
                demand = (_GATE_DEMAND,) * horizon
                gates.append(Gate(id=source, queue=0, demand=demand, links=shares))
            else:
                ungated = _UNGATED_DEMAND
            (way_out,) = onward(place, heading + 2, 1.0)
            limit = (36.0,) * horizon
            links.append(replace(blank, id=way_out, source=_name(place), exit_limit=limit))
        right = float(rng.uniform(0.15, 0.25)) / through[place, heading]
        ahead = onward(place, heading, 1 - right) | onward(place, heading + 1, right)
        turns = ahead, onward(place, heading - 1, 1.0)
        for (z, share), lanes, ratios in zip(shares.items(), (3, 1), turns, strict=True):
            links.append(
                replace(
                    blank,
                    id=z,
                    source=source,
                    target=_name(place),
                    capacity=50.0 * lanes,
                    exogenous=(ungated * share,) * horizon,
                    saturation_flow=0.58 * lanes,
                    turns=ratios,
                )
            )
    junctions = [
        Junction(
            id=_name(place),
            lost_time=12,
            phases=tuple(
                phase
                for h in (0, 1)
                for phase in zip(approach(place, h), approach(place, h + 2), strict=True)
            ),
            min_green=(4.0,) * 4,
        )
        for place in places
    ]
    return State(
        cycle=60,
        horizon=horizon,
        alpha=0.25,
        beta=0.01,
        junctions={junction.id: junction for junction in junctions},
        links={link.id: replace(link, target=link.target or "outside") for link in links},
        gates={gate.id: gate for gate in gates},
    )


def _next(place: _Place, heading: int) -> _Place:
    return place[0] + _HEADINGS[heading][0], place[1] + _HEADINGS[heading][1]


def _name(place: _Place) -> str:
    return f"J{place[0]}_{place[1]}"


def next_cycle(state: State, plan: Plan, rng: np.random.Generator) -> State:
    """The store-and-forward model's next state under `plan`, with Poisson arrivals."""
    arrivals = {z: link.exogenous[0] for z, link in state.links.items()}
    for w, link in state.links.items():
        for z, ratio in link.turns.items():
            arrivals[z] += ratio * plan.outflow[w]
    count = {z: link.vehicles - plan.outflow[z] for z, link in state.links.items()}
    for b, gate in state.gates.items():
        for z, share in gate.links.items():
            count[z] += share * plan.inflow[b]
    return replace(
        state,
        links={
            z: replace(link, vehicles=float(max(round(count[z] + rng.poisson(arrivals[z])), 0)))
            for z, link in state.links.items()
        },
        gates={
            b: replace(g, queue=max(g.queue + rng.poisson(g.demand[0]) - plan.inflow[b], 0.0))
            for b, g in state.gates.items()
        },
    )
