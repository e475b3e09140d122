"""A network's signals as the timing of a cycle needs them."""

from __future__ import annotations

from collections import defaultdict

from lexmpc.controller.timing.constants import YIELDING_SHARE
from lexmpc.controller.timing.streets import Approach, SignalStreets
from lexmpc.scenarios.network.model import LaneGroup, Network, Stage, TrafficLight
from lexmpc.scenarios.network.roads import Roads
from lexmpc.scenarios.network.rounds import GO


def layouts_of(network: Network) -> dict[str, SignalStreets]:
    groups = defaultdict(list)
    for name in network.links:
        groups[network.groups[name].signal].append(network.groups[name])
    return {
        name: _layout(network.roads, signal, groups[name])
        for name, signal in network.signals.items()
    }


def _layout(roads: Roads, signal: TrafficLight, groups: list[LaneGroup]) -> SignalStreets:
    changes: list[list[Stage]] = []
    for stage in signal.stages:
        if stage.phase is None:
            changes[-1].append(stage)
        else:
            changes.append([])
    seconds = tuple(sum(stage.duration for stage in change) for change in changes)
    links = {}
    for group in groups:
        rate, used = _rates(signal, group), _lanes_used(roads, group)
        beside = {
            other.id: _lanes_used(roads, other)
            for other in groups
            if other is not group and other.chain[-1] == group.chain[-1]
        }
        links[group.id] = Approach(
            in_phase=tuple(rate[stage] for stage in signal.greens),
            in_change=tuple(
                sum(rate[stage] * stage.duration for stage in change) / (total or 1)
                for change, total in zip(changes, seconds, strict=True)
            ),
            room=min(group.storage, group.bay_storage or group.storage),
            travel_time=group.travel_time,
            beside=frozenset(beside),
            shared=frozenset(z for z, lanes in beside.items() if lanes <= used),
        )
    return SignalStreets(changes=seconds, links=links)


def _rates(signal: TrafficLight, group: LaneGroup) -> dict[Stage, float]:
    """What the group passes in each stage, as a share of what it passes in its best."""
    rates = {
        stage: sum(
            1.0 if stage.state[i] == "G" else YIELDING_SHARE
            for i in group.indices
            if stage.state[i] in GO
        )
        for stage in signal.stages
    }
    best = max(rates.values())
    return {stage: rate / best for stage, rate in rates.items()}


def _lanes_used(roads: Roads, group: LaneGroup) -> set[int]:
    return {
        c.lane
        for c in roads.outgoing[group.chain[-1]]
        if c.index in group.indices and (c.source, c.target) in group.movements
    }
