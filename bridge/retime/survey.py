"""From the traces of runs to the queue model's lanes, turns and trips."""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from lexmpc.bridge.retime.trace import Journey, Trace
from lexmpc.controller.problem.topology import Floats, Ints
from lexmpc.controller.retiming.model import Measured, QueueModel
from lexmpc.controller.retiming.plans import Phasing, Shown, letters
from lexmpc.controller.retiming.queues import RESTART_SECONDS, Streets, Traffic
from lexmpc.scenarios.network.conflicts import requests
from lexmpc.scenarios.network.roads import Connection, Lane, Roads

STOP_LINE_HEADWAY, OPEN_HEADWAY = 1.9, 1.4
"""Seconds between the vehicles of a queue until that is measured, and of traffic that flows."""
HEADWAY_WEIGHT = 10
"""The measured headways that count as much as `STOP_LINE_HEADWAY`."""
QUEUED_SECONDS, LONGEST_HEADWAY = 6.0, 4.5
"""A vehicle that lost the first was in a queue, which still flowed if it came within the second."""
ACCEPTED_GAP = 3.5
"""Seconds before a vehicle with priority."""
REACTION_SECONDS = 1.1
"""From one vehicle's start in a queue to the next one's."""
DAWDLING = 1.06
"""SUMO's drivers take this many times as long as their speed would let them."""
TURN_LOSS = 0.3
"""Seconds lost by slowing from v to w for a turn, for each m/s of (v - w)² / v."""
SHORT_LANE = 20.0
"""Metres in which nobody changes lanes."""


class _Turn(NamedTuple):
    """`kind` is `drive`, `inside` for a wait within the junction, `enter` or `end`."""

    kind: str
    lane: str
    way: Connection | None = None


class _Step(NamedTuple):
    turn: int
    free: float
    end: float


class Survey:
    """Numbers the lanes and turns as its runs use them. `roads` has every node's right of way."""

    def __init__(self, roads: Roads) -> None:
        self._roads = roads
        self._lanes = {lane.id: lane for edge in roads.edges.values() for lane in edge.lanes}
        self._turns: dict[_Turn, int] = {}
        self._ways: dict[tuple[str, ...], list[Connection]] = defaultdict(list)
        self._via: dict[str, Connection] = {}
        self._gives_way: dict[Connection, list[Connection]] = {}
        for node, rules in roads.right_of_way.items():
            links = requests(roads, node)
            for c, row in zip(links, rules.yields_to, strict=False):
                if len(links) == len(rules.yields_to) and (c.signal or c.state != "M"):
                    self._gives_way[c] = [foe for k, foe in enumerate(links) if row >> k & 1]
        for c in (c for found in list(roads.leaving.values()) for c in found):
            if roads.edges[c.source].function != "internal":
                self._ways[c.source, c.target].append(c)
                self._via |= {lane.id: c for lane in self._inside(c)}
        self._crossings: dict[Connection, tuple[list[int], float, float]] = {}
        self._space = 7.5

    def measure(self, trace: Trace) -> Measured:
        """A stop cuts a journey into two trips."""
        taken = [self._seen_ways(journey) for journey in trace.journeys]
        usual: dict[tuple[str, ...], list[Connection]] = defaultdict(list)
        for journey, (ways, _) in zip(trace.journeys, taken, strict=True):
            for k, way in ways.items():
                usual[tuple(journey.route[k : k + 3])].append(way)
        self._space = median([journey.length for journey in trace.journeys] or [self._space])
        choose, trips = random.Random(0).choice, []
        for journey, (ways, ends) in zip(trace.journeys, taken, strict=True):
            route = journey.route
            for k in range(len(route) - 1):
                possible = self._ways.get((route[k], route[k + 1]))
                if not possible:  # The vehicle jumps, or has no route yet.
                    route = route[: k + 1]
                    break
                if k not in ways:
                    if k and self._roads.edges[route[k]].length < SHORT_LANE:
                        straight = [c for c in possible if c.lane == ways[k - 1].target_lane]
                    else:
                        straight = []
                    ways[k] = choose(straight or usual.get(tuple(route[k : k + 3])) or possible)
            bulk = math.sqrt(journey.length / self._space)
            for due, steps in self._trips(journey, route, ways, ends, trace.end):
                trips.append((due, bulk, steps))
        trips.sort(key=lambda trip: trip[0])
        steps = [step for *_, steps in trips for step in steps]
        turn, free, ended = np.array(steps, float).reshape(-1, 3).T.copy()
        traffic = Traffic(
            due=np.array([trip[0] for trip in trips], float),
            bulk=np.array([trip[1] for trip in trips], float),
            first=np.cumsum([0, *(len(trip[2]) for trip in trips)]),
            turn=turn.astype(np.int64),
            free=free,
        )
        shown = {name: shown_in(states, trace.end) for name, states in trace.lights.items()}
        return Measured(traffic, ended, shown, trace.end)

    def model(
        self, runs: Sequence[Measured], own: Mapping[str, Shown], phasings: Mapping[str, Phasing]
    ) -> QueueModel:
        """Fitted to these runs."""
        turns = list(self._turns)
        starts = np.cumsum([0, *map(len, own.values())]).tolist()
        rows = dict(zip(own, starts, strict=False))
        queues = {(t.kind in ("enter", "inside") and t.kind, t.lane): None for t in turns}
        numbers = {queue: k for k, queue in enumerate(queues)}
        lane = np.array([numbers[t.kind in ("enter", "inside") and t.kind, t.lane] for t in turns])
        light = [
            rows[t.way.signal] + t.way.index
            if t.way and t.way.signal in own and 0 <= t.way.index < len(own[t.way.signal])
            else -1
            for t in turns
        ]
        foes = [list(self._foes(turn)) for turn in turns]
        holds = [
            t.kind == "enter" or k >= 0 or bool(f)
            for t, k, f in zip(turns, light, foes, strict=True)
        ]
        room, wave = self._storage(list(queues), lane, runs)
        streets = Streets(
            room=room,
            wave=wave,
            lane=lane,
            light=np.array(light),
            inside=np.array([turn.kind == "inside" for turn in turns]),
            headway=np.where(holds, _headways(runs, lane), OPEN_HEADWAY),
            gap=np.full(len(turns), ACCEPTED_GAP),
            first_foe=np.cumsum([0, *map(len, foes)]),
            foes=np.array([foe for found in foes for foe in found], np.int64),
        )
        model = QueueModel(streets, rows, own, phasings)
        model.fit(runs)
        return model

    def _storage(
        self, queues: Sequence[tuple[object, str]], lane: Ints, runs: Sequence[Measured]
    ) -> tuple[Ints, Floats]:
        """However short a lane is, it has room for the traffic that flows through it."""
        steps = np.concatenate([lane[run.traffic.turn] for run in runs])
        free = np.concatenate([run.traffic.free for run in runs])
        seconds = np.bincount(steps, free, len(queues)) / (
            np.bincount(steps, None, len(queues)) + 1e-9
        )
        seconds += RESTART_SECONDS
        before: dict[str, float] = defaultdict(float)
        for c in (turn.way for turn in self._turns if turn.way):
            target = self._roads.edges[c.target].lanes[c.target_lane].id
            inside = 0 if c.signal else sum(part.length for part in self._inside(c))
            before[target] = max(before[target], inside)
        metres = np.array([self._lanes[name].length + before[name] for _, name in queues])
        room = np.maximum(np.floor(metres / self._space) + 1, np.ceil(seconds / OPEN_HEADWAY))
        wave = np.clip(room * OPEN_HEADWAY - seconds, 0, room * REACTION_SECONDS)
        return room.astype(np.int64), wave

    def _foes(self, turn: _Turn) -> Iterator[int]:
        if turn.way and (turn.kind == "inside" or len(self._crossing(turn.way)[0]) == 1):
            for foe in self._gives_way.get(turn.way, ()):
                if foe in self._crossings:
                    yield self._crossings[foe][0][0]

    def _inside(self, c: Connection) -> Iterator[Lane]:
        while c.via_lane in self._lanes:
            yield self._lanes[c.via_lane]
            if not (onward := self._roads.leaving.get(c.via_lane)):
                return
            c = onward[0]

    def _crossing(self, c: Connection) -> tuple[list[int], float, float]:
        """Its turns, the seconds through the junction, and those lost by slowing down for it."""
        if c not in self._crossings:
            lane, inside = self._roads.edges[c.source].lanes[c.lane], list(self._inside(c))
            turns = [self._number(_Turn("drive", lane.id, c))]
            if len(inside) > 1 and self._gives_way.get(c):
                turns.append(self._number(_Turn("inside", inside[0].id, c)))
            slower = max(lane.speed - min((x.speed for x in inside), default=lane.speed), 0)
            seconds = sum(part.length / part.speed for part in inside)
            self._crossings[c] = turns, seconds, TURN_LOSS * slower**2 / lane.speed
        return self._crossings[c]

    def _number(self, turn: _Turn) -> int:
        return self._turns.setdefault(turn, len(self._turns))

    def _seen_ways(self, journey: Journey) -> tuple[dict[int, Connection], list[float]]:
        """By the place in its route: the way that it took out of the edge, and when."""
        ways, ends, route = {}, list[float](), journey.route
        for place, lane, since in journey.seen:
            pair = tuple(route[place : place + 2])
            ends += [since] * (place + (lane[0] == ":") - len(ends))
            if lane[0] == ":":
                fitting = [c for c in [self._via.get(lane)] if c and (c.source, c.target) == pair]
            else:
                index = int(lane.rpartition("_")[2])
                fitting = [c for c in self._ways.get(pair, ()) if c.lane == index]
            if fitting:
                ways[place] = fitting[0]
        if journey.arrived is not None:
            ends += [journey.arrived] * (len(route) - len(ends))
        return ways, ends

    def _trips(
        self,
        journey: Journey,
        route: Sequence[str],
        ways: Mapping[int, Connection],
        ends: Sequence[float],
        end: float,
    ) -> Iterator[tuple[float, list[_Step]]]:
        """Each with the time at which it is due."""
        stops: dict[int, tuple[float, float | None]] = {}
        for place, since, until in journey.stops:
            stops[place] = stops.get(place, (since,))[0], until
        due, steps, crossing = journey.due, list[_Step](), 0.0
        for k, name in enumerate(route):
            way, edge = ways.get(k) if k + 1 < len(route) else None, self._roads.edges[name]
            lane = edge.lanes[way.lane if way else ways[k - 1].target_lane if k else -1]
            speed = min(lane.speed * journey.speed_factor, journey.top_speed)
            free, left = DAWDLING * lane.length / speed, ends[k] if k < len(ends) else end
            if not k:
                entered = end if journey.entered is None else journey.entered
                steps.append(_Step(self._number(_Turn("enter", lane.id)), 0.0, entered))
            if not k or not way:  # It may start or end anywhere on the edge.
                began = steps[-1].end
                free = min(free, max(left - began - crossing, 0.0)) if left < end else free
            if k in stops:
                since, until = stops[k]
                before = min(free, max(since - steps[-1].end - crossing, 0.0))
                steps.append(_Step(self._number(_Turn("end", lane.id)), crossing + before, since))
                yield due, steps
                if until is None:
                    return
                due, free, crossing = until, max(free - before, 0.0), 0.0
                steps = [_Step(self._number(_Turn("enter", lane.id)), 0.0, until)]
            if way is None:
                steps.append(_Step(self._number(_Turn("end", lane.id)), crossing + free, left))
                break
            turns, seconds, slowing = self._crossing(way)
            steps.append(_Step(turns[0], crossing + free, left))
            steps += [_Step(turn, 0.0, left) for turn in turns[1:]]
            crossing = seconds * lane.speed / speed + slowing
        yield due, steps


def shown_in(states: Sequence[tuple[float, str]], end: float) -> Shown:
    """A signal's record, second by second."""
    seconds = np.arange(math.ceil(end)) + 0.5
    places = np.searchsorted([time for time, _ in states], seconds) - 1
    return letters([state for _, state in states])[:, places]


def _headways(runs: Sequence[Measured], lane: Ints) -> Floats:
    """For each turn, the mean time from a vehicle that took it to the next in a flowing queue."""
    total = np.full(len(lane), HEADWAY_WEIGHT * STOP_LINE_HEADWAY)
    count = np.full(len(lane), float(HEADWAY_WEIGHT))
    for run in runs:
        order = np.lexsort((run.ends, lane[run.traffic.turn]))
        turn, ends, lost = run.traffic.turn[order], run.ends[order], run.lost[order]
        gaps = np.diff(ends)
        counts = (lane[turn[1:]] == lane[turn[:-1]]) & (lost[1:] > QUEUED_SECONDS)
        counts &= (gaps < LONGEST_HEADWAY) & (ends[1:] < run.end)
        total += np.bincount(turn[:-1][counts], gaps[counts], len(lane))
        count += np.bincount(turn[:-1][counts], None, len(lane))
    mean: Floats = total / count
    return mean
