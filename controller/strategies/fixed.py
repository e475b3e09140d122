"""Strategy 1: one plan for the whole run, and no gating."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lexmpc.controller.interface import Junction, Plan, State
from lexmpc.controller.rounding import whole_greens


class FixedTime:
    """Repeats `plan`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def step(self, state: State) -> Plan:
        return self._plan


def fill_cycle(junction: Junction, weights: Sequence[float], cycle: float) -> list[float]:
    """Greens in proportion to `weights` that keep the minimums, to the millisecond."""
    least = [round(1000 * seconds) for seconds in junction.min_green]
    return [
        g / 1000 for g in whole_greens(weights, least, round(1000 * (cycle - junction.lost_time)))
    ]


def webster_splits(state: State, flows: Mapping[str, float]) -> dict[str, list[float]]:
    """Green in proportion to each phase's critical flow ratio y = flow / S (Webster 1958).

    A link in several phases counts only for what the phases' other links leave it short of.
    """
    splits = {}
    for junction in state.junctions.values():
        ratios = [0.0] * len(junction.phases)
        served = {
            z: [p for p, links in enumerate(junction.phases) if z in links]
            for phase in junction.phases
            for z in phase
        }
        for z in sorted(served, key=lambda z: len(served[z])):
            ratio = flows.get(z, 0.0) / 3600 / (state.links[z].saturation_flow or 1)
            short = max(0.0, ratio - sum(ratios[p] for p in served[z]))
            for p in served[z]:
                ratios[p] += short / len(served[z])
        splits[junction.id] = fill_cycle(junction, ratios, state.cycle)
    return splits


def wave_offsets(
    state: State,
    green: Mapping[str, Sequence[float]],
    flows: Mapping[str, float],
    travel_time: Mapping[str, float],
) -> dict[str, float]:
    """Offsets that let the heaviest flows between junctions arrive as their green starts.

    One offset per junction can suit only a tree of flows, so the heaviest are taken first and a
    flow that would close a loop is passed over.
    """

    def start(z: str) -> float:
        junction = state.junctions[state.links[z].target]
        p = next(p for p, links in enumerate(junction.phases) if z in links)
        return sum(green[junction.id][:p]) + p * junction.lost_time / len(junction.phases)

    streams = [
        (flows.get(w, 0.0) * ratio, w, z)
        for w, link in state.links.items()
        for z, ratio in link.turns.items()
        if state.links[z].target in state.junctions
    ]
    offset = dict.fromkeys(state.junctions, 0.0)
    tree = {name: [name] for name in state.junctions}
    for _, w, z in sorted(streams, reverse=True):
        up, down = state.links[w].target, state.links[z].target
        if tree[up] is tree[down]:
            continue
        shift = offset[up] + start(w) + travel_time[z] - start(z) - offset[down]
        for name in tree[down]:
            offset[name] = (offset[name] + shift) % state.cycle
            tree[up].append(name)
            tree[name] = tree[up]
    return offset
