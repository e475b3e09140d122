"""Each road user's distance and speed near a stop line, as a camera or radar gives them."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Collection, Mapping
from typing import Any

from lexmpc.bridge.sensing.calls import direct
from lexmpc.bridge.sensing.sensors import noise_factor
from lexmpc.bridge.sensing.views import SIDE_ROAD, Surveyor, View
from lexmpc.controller.interface import VEHICLE_SPACE, Movement, Seen
from lexmpc.scenarios.network.model import Network

LEAST_SIGHT = 50.0
"""Metres that the cameras overlook for safety's sake, however little a strategy asks for."""
PAVEMENT, CORNER = 20.0, 2.0
"""Metres of pavement in sight, and from there to the kerb."""
_EDGES_AHEAD = 30

_Known = dict[str, tuple[int, float]]
"""By vehicle in sight on a stretch: its movement (-1 if it has none here) and its persons."""


class Cameras:
    """With `noise`, each movement's count is wrong by a factor that lasts until the next `drift`,
    so users are missed or seen twice. Every other reading is off by a factor of its own."""

    def __init__(
        self,
        api: Any,
        network: Network,
        loads: Mapping[str, float],
        *,
        sight: float,
        noise: float,
        seed: int,
    ) -> None:
        self._api, self._loads, self._sight, self._noise = api, loads, sight, noise
        self._draw = random.Random(f"{seed} cameras")
        surveyor = Surveyor(api, network)
        self._views = {
            name: surveyor.view(signal, max(sight, LEAST_SIGHT))
            for name, signal in network.signals.items()
        }
        self._known: dict[str, list[_Known]] = {
            name: [{} for _ in view.stretches] for name, view in self._views.items()
        }
        self._position = direct(api, "vehicle", "getLanePosition")
        self._speed = direct(api, "vehicle", "getSpeed")
        self._route = direct(api, "vehicle", "getRoute")
        self._index = direct(api, "vehicle", "getRouteIndex")
        self._mode = direct(api, "vehicle", "getVehicleClass")
        self._riders = direct(api, "vehicle", "getPersonNumber")
        self._on_lane = direct(api, "lane", "getLastStepVehicleIDs")
        self._halting = direct(api, "lane", "getLastStepHaltingNumber")
        self._count = direct(api, "lane", "getLastStepVehicleNumber")
        self._miscount: dict[str, list[float]] = {}
        self.movements: dict[str, tuple[Movement, ...]] = {
            name: tuple(view.movements) for name, view in self._views.items()
        }
        self.lights = {name: view.lights for name, view in self._views.items()}
        self.seconds = 0.0
        """Spent reading for a strategy."""

    def traffic(self, signal: str, ignored: Collection[str], held: Collection[int]) -> list[Seen]:
        """What a strategy sees, without the `ignored` vehicles and the `held` movements."""
        started = time.perf_counter()
        seen = self.users(signal, self._sight, ignored)
        if held:
            seen = [user for user in seen if user.movement not in held]
        if self._noise:
            miscount, draw = self._miscount[signal], self._draw
            seen = [
                user._replace(
                    distance=user.distance * self._factor(), speed=user.speed * self._factor()
                )
                for user in seen
                for _ in range(int(miscount[user.movement] + draw.random()))
            ]
        seen.sort()
        self.seconds += time.perf_counter() - started
        return seen

    def users(self, signal: str, sight: float, ignored: Collection[str]) -> list[Seen]:
        """Everyone within `sight` who is bound for one of the signal's movements, exactly."""
        view, memory, api = self._views[signal], self._known[signal], self._api
        position, speed, on_lane, make = self._position, self._speed, self._on_lane, tuple.__new__
        seen = []
        for number, (stretch, start, lane) in enumerate(view.stretches):
            names, before = on_lane(stretch), memory[number]
            if not (names or before):
                continue
            known = memory[number] = {}
            for name in reversed(names):
                distance = start - position(name)
                if distance > sight:
                    if sight < self._sight:  # The next look goes further again.
                        known.update({x: before[x] for x in names if x in before})
                    break
                movement, persons = known[name] = before.get(name) or self._identify(
                    view, name, stretch, lane
                )
                if movement >= 0 and name not in ignored:
                    seen.append(make(Seen, (distance, speed(name), lane, movement, persons)))
        has_walkers = view.kerbs and api.person.getIDCount()
        for kerb in sorted(view.kerbs) if has_walkers else ():
            for name in api.edge.getLastStepPersonIDs(kerb):
                if (movement := view.crossings.get(api.person.getNextEdge(name), -1)) >= 0:
                    seen.append(self._walker(view, name, movement, 0.0))
        for (edge, kerb), (length, at_end, onward) in view.pavements.items() if has_walkers else ():
            for name in api.edge.getLastStepPersonIDs(edge):
                distance = abs(length * at_end - api.person.getLanePosition(name))
                if distance < min(sight, PAVEMENT) and api.person.getNextEdge(name) == kerb:
                    route = api.person.getEdges(name)
                    after = route[route.index(edge) + 1 :] if edge in route else ()
                    if after and (movement := onward.get(after[0], -1)) >= 0:
                        seen.append(self._walker(view, name, movement, distance))
        return seen

    def room(self, signal: str) -> list[tuple[float, ...]]:
        """By movement and lane: the vehicles that its exit can take, if a queue stands there."""
        started, view = time.perf_counter(), self._views[signal]
        halting, count = self._halting, self._count
        free = [
            max(0.0, length / VEHICLE_SPACE - sum(map(count, lanes))) * self._factor()
            if any(map(halting, lanes))
            else math.inf
            for lanes, length in view.exits
        ]
        found = [tuple(map(free.__getitem__, exits)) for exits in view.exits_of]
        self.seconds += time.perf_counter() - started
        return found

    def standing_inside(self, signal: str) -> list[int]:
        """By movement: the vehicles that stand in the junction."""
        started, halting = time.perf_counter(), self._halting
        counts = [sum(map(halting, lanes)) for lanes in self._views[signal].insides]
        self.seconds += time.perf_counter() - started
        return counts

    def drift(self) -> None:
        """Draw each movement's error of counting anew."""
        self._miscount = {name: [self._factor() for _ in m] for name, m in self.movements.items()}

    def _walker(self, view: View, name: str, movement: int, distance: float) -> Seen:
        """One who still walks has the corner's width to go."""
        speed = self._api.person.getSpeed(name)
        return Seen(
            distance + CORNER * (speed > 0.1),
            speed,
            view.movements[movement].lanes[0],
            movement,
            1.0,
        )

    def _identify(self, view: View, name: str, stretch: str, lane: int) -> tuple[int, float]:
        """The next movement on its route: that of its own lane, or else one reserved for it."""
        route, index = self._route(name), max(0, self._index(name))
        if stretch.startswith(":"):
            index += 1
        for i in range(index, min(index + _EDGES_AHEAD, len(route) - 1)):
            if ways := view.ways.get(route[i : i + 2]):
                mode, best = self._mode(name), ways[0]
                if len(ways) > 1:
                    best = max(
                        ways,
                        key=lambda way: (
                            way.classes is None or mode in way.classes,
                            lane != SIDE_ROAD and lane in view.movements[way.movement].lanes,
                            way.is_reserved,
                        ),
                    )
                return best.movement, self._riders(name) or self._loads[mode]
            if route[i] not in view.edges:
                break
        return -1, 0.0

    def _factor(self) -> float:
        return noise_factor(self._draw, self._noise) if self._noise else 1.0
