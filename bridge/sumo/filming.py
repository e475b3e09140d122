"""Recording the streets and the vehicles on them, for the report's replay."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lexmpc.bridge.sensing.calls import direct
from lexmpc.bridge.sumo.process import is_sumos
from lexmpc.results.store.positions import PERIOD, REEL, Frame, Kind, append_reel
from lexmpc.results.store.streets import Streets, write_streets
from lexmpc.scenarios.network.roads import Edge, Roads

_VEHICLES = 0xA4
_VARIABLES = {"getLaneID": 0x51, "getLanePosition": 0x56, "getSpeed": 0x40}
"""TraCI's numbers for that domain, and for what these functions give."""
_AREAS = {"crossing": "crossing", "walkingarea": "area"}
_TO, _VIA = 0, 4
"""Their places in one of a lane's links."""


class _Rows(dict[str, int]):
    """Each vehicle's row in the present reel. One that is new gets the next."""

    def __init__(self, kind_of: Callable[[str], Kind]) -> None:
        self._kind_of = kind_of
        self.kinds: dict[str, Kind] = {}

    def __missing__(self, name: str) -> int:
        self[name], self.kinds[name] = len(self), self._kind_of(name)
        return self[name]


class Film:
    """Writes the streets at once, and the vehicles reel by reel. It changes no traffic.

    A mesoscopic SUMO has no vehicle on a lane, so that leaves only the streets.
    """

    def __init__(self, api: Any, roads: Roads, folder: Path) -> None:
        self._api, self._folder = api, folder
        loaded = set(api.edge.getIDList())
        edges = [edge for edge in roads.edges.values() if edge.id in loaded]
        lanes = (lane.id for edge in edges for lane in edge.lanes)
        self._lanes = {name: number for number, name in enumerate(("", *lanes))}
        write_streets(folder, _streets(api, roads, edges, self._lanes))
        self._has_lanes = api.simulation.getOption("mesosim") != "true"
        self._getters = [direct(api, "vehicle", name) for name in _VARIABLES]
        self._type_of = direct(api, "vehicle", "getTypeID")
        self._kind_of_type = cache(self._read_kind)
        self._rows = _Rows(lambda name: self._kind_of_type(self._type_of(name)))
        self._frames: list[Frame] = []
        if self._has_lanes:
            self._take(0.0)

    def follow(self, time: float) -> None:
        """Take in a simulation step."""
        if self._has_lanes and time // PERIOD > self._frames[-1].time // PERIOD:
            names = self._take(time)
            if time // REEL > self._frames[0].time // REEL:
                append_reel(self._folder, self._frames, self._rows.kinds)
                kinds = self._rows.kinds
                self._rows.clear()
                self._rows.update(zip(names, range(len(names)), strict=True))
                self._rows.kinds = {name: kinds[name] for name in names}
                self._frames = [self._frames[-1]._replace(vehicles=np.arange(len(names)))]

    def close(self, time: float) -> None:
        """Write what is left, even if SUMO has died."""
        try:
            if self._has_lanes and time > self._frames[-1].time:
                self._take(time)
        except Exception as error:
            if not is_sumos(error):
                raise
        if len(self._frames) > 1:
            append_reel(self._folder, self._frames, self._rows.kinds)

    def _take(self, time: float) -> Sequence[str]:
        names, (lanes, positions, speeds) = self._read_vehicles()
        self._frames.append(
            Frame(
                time,
                np.fromiter(map(self._rows.__getitem__, names), np.int64, len(names)),
                np.fromiter(map(self._lanes.__getitem__, lanes), np.int64, len(names)),
                np.fromiter(positions, float, len(names)),
                np.fromiter(speeds, float, len(names)),
            )
        )
        return names

    def _read_vehicles(self) -> tuple[Sequence[str], list[Iterable[Any]]]:
        """Over a socket one question about all of them is six times as fast as three about each."""
        if hasattr(self._api, "_libsumo"):
            names = self._api.vehicle.getIDList()
            return names, [map(get, names) for get in self._getters]
        simulation, wanted = self._api.simulation, list(_VARIABLES.values())
        simulation.subscribeContext(__name__, _VEHICLES, 0, wanted)
        found = dict(simulation.getContextSubscriptionResults(__name__) or {})
        simulation.unsubscribeContext(__name__, _VEHICLES, 0)
        return list(found), [[own[key] for own in found.values()] for key in wanted]

    def _read_kind(self, name: str) -> Kind:
        types = self._api.vehicletype
        return Kind(types.getVehicleClass(name), types.getLength(name), types.getWidth(name))


def _streets(api: Any, roads: Roads, edges: Sequence[Edge], numbers: Mapping[str, int]) -> Streets:
    links, width = direct(api, "lane", "getLinks"), direct(api, "lane", "getWidth")
    lanes = [
        (
            _AREAS.get(edge.function, "road" if lane.motor else "path"),
            lane.length,
            round(width(lane.id), 2),
            lane.shape,
            [numbers[link[_VIA] or link[_TO]] for link in links(lane.id)],
        )
        for edge in edges
        for lane in edge.lanes
    ]
    lights = {
        signal: [
            (c.index, before, after, c.direction)
            for c in connections
            if (before := numbers.get(f"{c.source}_{c.lane}"))
            and (after := numbers.get(c.via_lane) or numbers.get(f"{c.target}_{c.target_lane}"))
        ]
        for signal, connections in roads.signalled.items()
        if signal not in roads.railway
    }
    named = [(edge.id, edge.street, len(edge.lanes)) for edge in edges]
    begin = api.simulation.getTime()
    return Streets.model_construct(begin=begin, edges=named, lanes=lanes, lights=lights)
