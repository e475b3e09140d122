"""The results of each movement, approach and junction. docs/reference/junctions.md defines them."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from lexmpc.bridge.truth import queues
from lexmpc.bridge.truth.passages import Passage, Passages
from lexmpc.bridge.truth.tracker import Tracker
from lexmpc.results.store.junctions import Row, Tables, level_of_service
from lexmpc.results.store.trips import Logged
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.approaches import Approach, Approaches, Turn, position_of

Lights = Mapping[str, Sequence[tuple[float, str]]]
"""Each signal's states, with the time at which each began."""

_QUEUES = ("queue_95_veh", "queue_95_m")


@dataclass(slots=True)
class _Sums:
    """Over the vehicles of one movement, or of several."""

    crossings: int = 0
    vehicles: int = 0
    crossings_again: int = 0
    vehicles_again: int = 0
    """Those of the two that a junction's row has counted at an earlier stop line."""
    unserved: int = 0
    entry_wait: float = 0.0
    approach_delay: float = 0.0
    inside_delay: float = 0.0
    stops: float = 0.0
    met_light: int = 0
    met_green: int = 0
    waits: list[tuple[float, float]] = field(default_factory=list)
    """From when to when each waited for room to start its trip."""


class Junctions:
    def __init__(self, api: Any, setup: Setup, tracker: Tracker, warm_up: float) -> None:
        self._setup, self._warm_up = setup, warm_up
        roads = setup.network.roads
        self._layout = layout = Approaches(roads)
        self._passages = Passages(api, setup, layout, tracker)
        self._queues = queues.Queues(api, roads, layout, self._passages.bound_for, tracker.stopped)
        self._lag = (self._passages.round + setup.step) / 2
        """The mean seconds from a crossing to its reading."""
        self._has_positions = api.simulation.getOption("mesosim") != "true"
        self._next_sample = warm_up + queues.PERIOD if self._has_positions else np.inf
        self._now = 0.0

    def follow(self, now: float) -> None:
        """Take in a simulation step, after the tracker."""
        self._now = now
        if self._layout.turns:
            self._passages.follow(now)
            if now >= self._next_sample:
                self._next_sample += queues.PERIOD
                self._queues.sample(now)

    def finish(self) -> None:
        """Before SUMO is closed."""
        self._passages.finish()

    def tables(
        self, trips: Mapping[str, Logged], counted: Container[str], lights: Lights
    ) -> Tables:
        """`counted` are the vehicles that were due after the warm-up."""
        sums = self._add_up(trips, counted, lights)
        vehicles, metres = self._queues.tables()
        times, columns = np.array(self._queues.times), defaultdict(list)
        for column, turn in enumerate(self._layout.turns):
            columns[turn.approach].append(column)
            due, started = np.sort(np.reshape(sums[turn].waits, (-1, 2)).T)
            vehicles[:, column] += np.searchsorted(due, times) - np.searchsorted(started, times)

        turns, tables = self._layout.turns, Tables([], [], [], {})
        of_turns = _high(vehicles, metres)
        tables.movements.extend(
            _naming(turn.approach)
            | {"turn": turn.kind, "to": turn.to, "to_street": turn.to_street}
            | self._figures(sums[turn], queue)
            for turn, queue in zip(turns, of_turns, strict=True)
        )
        signals: dict[str, dict[Approach, Row]] = defaultdict(dict)
        for approach, own in columns.items():
            whole = vehicles[:, own].sum(1, keepdims=True), metres[:, own].max(1, keepdims=True)
            row = _naming(approach) | self._figures(
                _total(sums[turns[i]] for i in own), _high(*whole)[0]
            )
            signals[approach.signal][approach] = row
            tables.approaches.append(row)
            tables.places[approach.id] = {
                "edges": list(approach.edges),
                "shape": [[round(x, 1), round(y, 1)] for x, y in approach.shape],
            }
        for signal, rows in signals.items():
            x, y = position_of(self._setup.network.roads, list(rows))
            streets = dict.fromkeys(approach.street for approach in rows if approach.street)
            longest = [
                max(row[key] for row in rows.values()) if len(times) else None for key in _QUEUES
            ]
            total = _total(sums[turns[i]] for approach in rows for i in columns[approach])
            total.crossings -= total.crossings_again
            total.vehicles -= total.vehicles_again
            tables.junctions.append(
                {"junction": signal, "streets": " / ".join(streets)}
                | self._figures(total, longest)
                | {"x": round(x, 1), "y": round(y, 1)}
            )
        return tables

    def _add_up(
        self, trips: Mapping[str, Logged], counted: Container[str], lights: Lights
    ) -> dict[Turn, _Sums]:
        sums = {turn: _Sums() for turn in self._layout.turns}
        switches = {signal: [time for time, _ in shown] for signal, shown in lights.items()}
        begin = self._setup.begin
        for name, trip in trips.items():
            for passage in self._passages.of(name, trip):
                turn, again, crossed, entry_wait, approach_delay, inside_delay, stops = passage
                own = sums[turn]
                if crossed is not None and crossed > self._warm_up:
                    own.crossings += 1
                    own.crossings_again += again
                if entry_wait:
                    started = self._now if trip.depart is None else trip.depart - begin
                    own.waits.append((started - entry_wait, started))
                if name not in counted:
                    continue
                own.vehicles += 1
                own.vehicles_again += again
                own.unserved += crossed is None
                own.entry_wait += entry_wait
                own.approach_delay += approach_delay
                own.inside_delay += inside_delay
                own.stops += stops
                if (shown := self._met(passage, lights, switches)).strip("oO"):
                    own.met_light += 1
                    own.met_green += "G" in shown or "g" in shown
        return sums

    def _met(self, passage: Passage, lights: Lights, switches: Mapping[str, list[float]]) -> str:
        """What its lights showed when it would have reached them, had it lost no time."""
        signal = passage.turn.approach.signal
        if passage.crossed is None or signal not in lights:
            return ""
        time = self._setup.begin + passage.crossed - self._lag - passage.approach_delay
        state = lights[signal][max(0, bisect_right(switches[signal], time) - 1)][1]
        return "".join([state[light] for light in passage.turn.lights])

    def _figures(self, total: _Sums, queue: Sequence[float | None]) -> Row:
        def mean(value: float, count: float = total.vehicles) -> float | None:
            return round(value / count, 3) if count > 0 else None

        counts = {
            "volume_veh_h": mean(3600 * total.crossings, self._now - self._warm_up),
            "vehicles": total.vehicles,
            "unserved": total.unserved,
        }
        if not self._has_positions:  # A mesoscopic SUMO tells of no time loss on the way.
            return counts
        delay = mean(total.entry_wait + total.approach_delay + total.inside_delay)
        return counts | {
            "delay_s": delay,
            "level_of_service": level_of_service(delay),
            **dict(zip(_QUEUES, queue, strict=True)),
            "stops": mean(total.stops),
            "arrivals_on_green": mean(total.met_green, total.met_light),
            "entry_wait_s": mean(total.entry_wait),
            "approach_delay_s": mean(total.approach_delay),
            "inside_delay_s": mean(total.inside_delay),
        }


def _total(parts: Iterable[_Sums]) -> _Sums:
    parts = [_Sums(), *parts]
    return _Sums(*(reduce(add, (getattr(p, f.name) for p in parts)) for f in fields(_Sums)))


def _naming(approach: Approach) -> Row:
    return {
        "junction": approach.signal,
        "approach": approach.id,
        "street": approach.street,
        "direction": approach.direction,
    }


def _high(vehicles: Any, metres: Any) -> list[Sequence[float | None]]:
    """For each column, the 95th percentiles of its samples."""
    if not len(vehicles):
        return [(None, None)] * vehicles.shape[1]
    high = np.sort(np.array([vehicles, metres], float), axis=1)[:, (95 * len(vehicles) - 1) // 100]
    return list(high.T.round(1).tolist())
