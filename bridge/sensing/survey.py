"""A network's streets as the estimator knows them: lanes and turns, but no traffic."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from lexmpc.bridge.sensing.views import SIDE_ROAD, Surveyor, View
from lexmpc.bridge.sumo.detectors import STUB, is_short_entry
from lexmpc.bridge.sumo.loops import only_way_into, watched_signals
from lexmpc.controller.reckoning.sites import (
    LaneSite,
    LinkSite,
    RoadSite,
    SignalSite,
    Streets,
    Turn,
)
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.links import MAX_CHAIN
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.roads import Connection

HOW_COMMON = {"s": 1.0, "t": 0.02, "T": 0.02}
TURNING = 0.3
"""Vehicles that take a direction, for each that goes straight on, until counts tell better."""
BICYCLE_SPACE = 2.2


class Survey:
    """Its views go as far as `reach`, of which a strategy is shown `sight`."""

    def __init__(
        self, api: Any, setup: Setup, network: Network, reach: float, sight: float
    ) -> None:
        self._api, self._setup, self._network = api, setup, network
        self._lanes = {x.id: x for edge in network.roads.edges.values() for x in edge.lanes}
        self._groups = {m: group for group in network.groups.values() for m in group.movements}
        names = watched_signals(network)
        self._surveyor = Surveyor(api, network, names)
        self.views = {
            name: self._surveyor.view(name, self._greens(name), reach, sight) for name in names
        }
        links = {
            z: LinkSite(g.chain[0], bool(g.shape) * g.travel_time, leaves=not g.movements)
            for z, g in network.groups.items()
        }
        signals = {name: self._signal(name, view) for name, view in self.views.items()}
        self.streets = Streets(signals, links, network.following, network.cycle)

    def _greens(self, name: str) -> list[str]:
        if name in self._network.signals:
            return [green.state for green in self._network.signals[name].greens]
        return [self._network.roads.programs[name].phases[0]["state"]]

    def _signal(self, name: str, view: View) -> SignalSite:
        edges = self._network.roads.edges
        roads: dict[tuple[str, bool], dict[int, list[tuple[int, Connection]]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for number, connections in enumerate(view.connections):
            for c in connections if not edges[connections[0].source].function else ():
                if not edges[c.target].function:
                    roads[c.source, edges[c.source].lanes[c.lane].motor][c.lane].append((number, c))
        return SignalSite(
            id=name,
            roads=tuple(self._road(name, view, edge, ways) for (edge, _), ways in roads.items()),
            in_sight={x.id: (x.start, x.lane) for x in view.stretches},
            crossings={i: m.lanes[0] for i, m in enumerate(view.movements) if m.on_foot},
            exits=tuple(tuple(view.exits[i] for i in exits) for exits in view.exits_of),
            insides=tuple(view.insides),
        )

    def _road(
        self, signal: str, view: View, edge: str, ways: dict[int, list[tuple[int, Connection]]]
    ) -> RoadSite:
        network, indices = self._network, sorted(ways)
        names = [network.roads.edges[edge].lanes[i].id for i in indices]
        stretches = self._stretches(names, edge, view)
        reach = [max(s for s, own in stretches.values() if own == p) for p in range(len(names))]
        groups = [g for g in network.groups.values() if g.movements and g.chain[-1] == edge]
        chain = groups[0].chain if groups else (edge,)
        length = sum(network.roads.edges[name].length for name in chain)
        ways_in = (
            {c.source for c in network.roads.incoming[x] if c.direction not in "tT"}
            for x in chain[1:]
        )
        return RoadSite(
            signal=signal,
            edge=edge,
            links=tuple(group.id for group in groups),
            lanes=tuple(self._lane(view, ways[i], reach[p]) for p, i in enumerate(indices)),
            stretches=stretches,
            length=length,
            is_inner=bool(groups) and groups[0].source in self.views,
            is_closed=all(len(sources) == 1 for sources in ways_in),
        )

    def _stretches(self, names: list[str], edge: str, view: View) -> dict[str, tuple[float, int]]:
        """Where cyclists have a lane of their own at the signal, each kind keeps to its lanes."""
        roads, lanes = self._network.roads, self._lanes
        places = {view.numbers[name]: place for place, name in enumerate(names)}
        found = self._surveyor.upstream({name: view.numbers[name] for name in names}, MAX_CHAIN)
        kinds = {x.motor for x in roads.edges[edge].lanes if x.id in view.numbers}
        stretches = {
            x.id: (x.start, places[x.lane])
            for x in found
            if x.lane != SIDE_ROAD
            if len(kinds) == 1 or lanes[x.id].motor == lanes[names[0]].motor
        }
        for name, own in list(stretches.items()):  # A lane that ends runs into the one beside it.
            beside = roads.edges[name.rpartition("_")[0]]
            going_on = {c.lane for c in roads.outgoing[beside.id]}
            for i, lane in enumerate(beside.lanes) if going_on and lanes[name].cars else ():
                if lane.cars and i not in going_on:
                    stretches.setdefault(lane.id, own)
        return stretches

    def _lane(self, view: View, ways: list[tuple[int, Connection]], length: float) -> LaneSite:
        roads, setup, first = self._network.roads, self._setup, ways[0][1]
        lane = roads.edges[first.source].lanes[first.lane]
        turns = []
        for number in dict(ways):
            m, own = view.movements[number], [c for n, c in ways if n == number]
            lights = frozenset(c.index for c in own)
            beyond = (*view.insides[number], *(x.id for x in roads.edges[m.exit].lanes))
            prior = HOW_COMMON.get(own[0].direction, TURNING) / len(m.lanes)
            group = self._groups.get((first.source, m.exit))
            link = group.id if group and not lights.isdisjoint(group.indices) else None
            onto = tuple(roads.edges[c.target].lanes[c.target_lane].id for c in own)
            turns.append(
                Turn(number, link, lights, m.phases, m.yielding, m.exit, onto, prior, beyond)
            )
        main = view.movements[max(turns, key=lambda turn: turn.prior).movement]
        allowed = self._api.lane.getAllowed(lane.id)
        modes = [mode for mode in ("tram", "bus") if mode in allowed and not lane.cars]
        has_room = lane.length >= STUB or bool(only_way_into(roads, first.source, first.lane))
        return LaneSite(
            id=lane.id,
            number=view.numbers[lane.id],
            turns=tuple(turns),
            speed=main.free_speed,
            turn_speed=main.turn_speed,
            space=self._network.vehicle_space if lane.motor else BICYCLE_SPACE,
            saturation_flow=setup.lane_saturation_flow,
            persons=setup.loads[[*modes, "passenger" if lane.motor else "bicycle"][0]],
            for_cars=lane.cars,
            length=length,
            holds_first=has_room and not is_short_entry(roads, first),
        )
