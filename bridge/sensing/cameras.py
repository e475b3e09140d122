"""Each road user's distance and speed near a stop line, and its route: `--sensing exact`."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Collection, Mapping
from typing import Any

from lexmpc.bridge.sensing.calls import direct
from lexmpc.bridge.sensing.seeing import LEAST_SIGHT, noise_factor
from lexmpc.bridge.sensing.views import SIDE_ROAD, Surveyor, View
from lexmpc.controller.interface import Movement, Seen, Signal
from lexmpc.scenarios.network.model import Network

PAVEMENT, CORNER = 20.0, 2.0
"""Metres of pavement in sight, and from there to the kerb."""
STANDING = 0.5
_EDGES_AHEAD = 30

_LOOKS_PER_ROUTE_CHECK = 5

_Known = dict[str, tuple[int, float, str]]
"""By vehicle in sight on a stretch: its movement (-1 if it has none here), its persons, and the
route from which these were read."""


class Cameras:
    """With `noise`, each movement's count is wrong by a factor that lasts until the next `drift`,
    so users are missed or seen twice. Every other reading is off by a factor of its own."""

    def __init__(
        self,
        api: Any,
        network: Network,
        loads: Mapping[str, float],
        stopped: Collection[str],
        *,
        sight: float,
        noise: float,
        seed: int,
    ) -> None:
        self._api, self._loads, self._sight, self._noise = api, loads, sight, noise
        self._space, self._stopped = network.vehicle_space, stopped
        self._draw = random.Random(f"{seed} cameras")
        surveyor = Surveyor(api, network)
        self._views = {
            name: surveyor.view(
                name, [green.state for green in signal.greens], max(sight, LEAST_SIGHT), sight
            )
            for name, signal in network.signals.items()
        }
        self._known: dict[str, list[_Known]] = {
            name: [{} for _ in view.stretches] for name, view in self._views.items()
        }
        self._position = direct(api, "vehicle", "getLanePosition")
        self._speed = direct(api, "vehicle", "getSpeed")
        self._route = direct(api, "vehicle", "getRoute")
        self._route_id = direct(api, "vehicle", "getRouteID")
        self._pending = direct(api, "edge", "getPendingVehicles")
        self._looks = dict.fromkeys(self._views, 0)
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

    def traffic(self, signal: str, held: Collection[int]) -> list[Seen]:
        """What a strategy sees, without the stopped vehicles and the `held` movements."""
        started = time.perf_counter()
        view = self._views[signal]
        self._looks[signal] += 1
        if self._looks[signal] % _LOOKS_PER_ROUTE_CHECK == 0:
            self._forget_rerouted(signal)
        seen = self._users(signal, self._sight)
        for edge, start in view.entries.items():
            if start < self._sight:
                seen += self._outside(view, edge, start, self._sight)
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

    def waiting(self, signal: str) -> set[int]:
        """The movements for which someone stands near the stop line or cannot enter the road."""
        view = self._views[signal]
        self._forget_rerouted(signal)
        seen = self._users(signal, LEAST_SIGHT)
        for edge in sorted(view.edges):
            seen += self._outside(view, edge, 0.0, LEAST_SIGHT)
        return {user.movement for user in seen if user.speed < STANDING}

    def _users(self, signal: str, sight: float) -> list[Seen]:
        """Everyone within `sight` who is bound for one of the signal's movements, exactly."""
        view, memory, api = self._views[signal], self._known[signal], self._api
        position, speed, on_lane, make = self._position, self._speed, self._on_lane, tuple.__new__
        seen, ignored = [], self._stopped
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
                movement, persons, _ = known[name] = before.get(name) or self._identify(
                    view, name, stretch, lane
                )
                if movement >= 0 and name not in ignored:
                    seen.append(make(Seen, (distance, speed(name), lane, movement, persons)))
        has_walkers = view.kerbs and api.person.getIDCount()
        for kerb in sorted(view.kerbs) if has_walkers else ():
            for name in api.edge.getLastStepPersonIDs(kerb):
                if (movement := view.kerbs[kerb].get(api.person.getNextEdge(name), -1)) >= 0:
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
            max(0.0, length / self._space - sum(map(count, lanes))) * self._factor()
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

    def revised_signal(self, signal: Signal, held: Collection[int]) -> Signal:
        return signal

    def drift(self) -> None:
        """Draw each movement's error of counting anew."""
        self._miscount = {name: [self._factor() for _ in m] for name, m in self.movements.items()}

    def _forget_rerouted(self, signal: str) -> None:
        for (stretch, _, _), known in zip(
            self._views[signal].stretches, self._known[signal], strict=True
        ):
            for name in known.keys() & self._on_lane(stretch) if known else ():
                if known[name][2] != self._route_id(name):
                    del known[name]

    def _outside(self, view: View, edge: str, start: float, sight: float) -> list[Seen]:
        """Those who wait to be inserted on an edge, as a queue on a road that led there."""
        seen, ends = [], dict[int, float]()
        for name in self._pending(edge):
            movement, persons, _ = self._identify(view, name, edge, SIDE_ROAD)
            if movement >= 0:
                lane = min(view.movements[movement].lanes, key=lambda x: ends.get(x, start))
                distance = ends[lane] = ends.get(lane, start) + self._space
                if distance > sight:
                    break
                seen.append(Seen(distance, 0.0, lane, movement, persons))
        return seen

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

    def _identify(self, view: View, name: str, stretch: str, lane: int) -> tuple[int, float, str]:
        movement, mode = view.second_lines.get(stretch), self._mode(name)
        if movement is None:
            movement = self._next_movement(view, name, mode, stretch, lane)
        return movement, self._riders(name) or self._loads[mode], self._route_id(name)

    def _next_movement(self, view: View, name: str, mode: str, stretch: str, lane: int) -> int:
        """On its route: that of its own lane, or else one reserved for it. -1 if there is none."""
        route, index = self._route(name), max(0, self._index(name))
        if stretch.startswith(":"):
            index += 1
        for i in range(index, min(index + _EDGES_AHEAD, len(route) - 1)):
            if ways := view.ways.get(route[i : i + 2]):
                best = ways[0]
                if len(ways) > 1:
                    best = max(
                        ways,
                        key=lambda way: (
                            way.classes is None or mode in way.classes,
                            lane != SIDE_ROAD and lane in view.movements[way.movement].lanes,
                            way.is_reserved,
                        ),
                    )
                return best.movement
            if route[i] not in view.edges:
                break
        return -1

    def _factor(self) -> float:
        return noise_factor(self._draw, self._noise) if self._noise else 1.0
