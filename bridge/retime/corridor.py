"""A row of signals, the roads through it in both directions, and a run's traffic along them."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from lexmpc.bridge.retime.trace import Trace
from lexmpc.controller.errors import InputError
from lexmpc.results.report.time_space import Direction, StopLine
from lexmpc.scenarios.network.reader import check_ids
from lexmpc.scenarios.network.roads import Connection, Roads

MOST_SIGNALS = 10
THROUGH_SHARE = 0.15
"""Of the busiest link's traffic. A corridor that is found ends where less goes on."""
APPROACH_METRES = 150.0
"""Shown before the first signal and after the last."""

Way = tuple[Connection, ...]


@dataclass(frozen=True)
class Corridor:
    signals: tuple[str, ...]
    ways: tuple[Way, ...]
    """Through the signals in their order, and back if the roads allow that."""

    @property
    def edges(self) -> tuple[str, ...]:
        return tuple(
            sorted({edge for way in self.ways for c in way for edge in (c.source, c.target)})
        )


def named_corridor(roads: Roads, signals: Sequence[str]) -> Corridor:
    check_ids("corridor", signals, roads.signalled, "signal")
    if len(set(signals)) < max(2, len(signals)):
        raise InputError("corridor: should list two or more signals in their order, each once")
    for a, b in pairwise(signals):
        if not (_way(roads, [a, b]) or _way(roads, [b, a])):
            raise InputError(f"corridor: no road leads from signal {a!r} to {b!r}")
    if (corridor := _through(roads, signals)) is None:
        raise InputError("corridor: no road leads through these signals in this order")
    return corridor


def busiest_corridor(roads: Roads, trace: Trace) -> Corridor | None:
    """The row of signals with the most trips from one to the next, along its through traffic."""
    signal_at = {(c.source, c.target): c.signal for x in roads.outgoing.values() for c in x}
    pairs: Counter[tuple[str, ...]] = Counter()
    triples: Counter[tuple[str, ...]] = Counter()
    for journey in trace.journeys:
        met = filter(None, map(signal_at.get, pairwise(journey.route)))
        passed = [name for name, _ in groupby(met) if name in trace.lights]
        for row in (passed, passed[::-1]):
            pairs.update(pairwise(row))
            triples.update(zip(row, row[1:], row[2:], strict=False))
    onward = defaultdict(list)
    for (a, b, c), trips in triples.most_common():
        onward[a, b].append((c, trips))

    def extended(row: list[str]) -> list[str]:
        while len(row) < MOST_SIGNALS:
            least = THROUGH_SHARE * max(map(pairs.__getitem__, pairwise(row)))
            more = [c for c, trips in onward[row[-2], row[-1]] if c not in row and trips >= least]
            if not more:
                break
            row = [*row, more[0]]
        return row

    rows = [extended(extended(list(pair))[::-1]) for pair, _ in pairs.most_common(40)]
    rows.sort(key=lambda row: -sum(map(pairs.__getitem__, pairwise(row))))
    return next(filter(None, (_through(roads, row) for row in rows)), None)


def _through(roads: Roads, signals: Sequence[str]) -> Corridor | None:
    there, back = _way(roads, signals), _way(roads, signals[::-1])
    if not there:
        there, back, signals = back, there, signals[::-1]
    if not there:
        return None
    # A way back that meets other signals takes other streets.
    is_same = {c.signal for c in back} <= {"", *(c.signal for c in there)}
    ways = [there, back] if back and is_same else [there]
    return Corridor(tuple(signals), tuple(_with_ends(roads, way) for way in ways))


def _way(roads: Roads, signals: Sequence[str]) -> Way:
    """The shortest from a stop line of the first signal, past one of each of the others."""
    first = [c for c in roads.signalled[signals[0]] if c in roads.outgoing[c.source]]
    heap: list[tuple[float, int, int, Way]] = [
        (_cost(roads, c), k, 1, (c,)) for k, c in enumerate(first)
    ]
    heapq.heapify(heap)
    reached, pushed = set[tuple[str, int]](), len(heap)
    while heap:
        cost, _, passed, way = heapq.heappop(heap)
        if passed == len(signals):
            return way
        if (way[-1].target, passed) not in reached:
            reached.add((way[-1].target, passed))
            for c in roads.outgoing[way[-1].target]:
                further = cost + roads.edges[c.source].length + _cost(roads, c)
                pushed += 1
                heapq.heappush(
                    heap, (further, pushed, passed + (c.signal == signals[passed]), (*way, c))
                )
    return ()


def _cost(roads: Roads, c: Connection) -> float:
    """Metres that stand for a turn, and for a lane that is closed to cars."""
    turn = {"s": 0, "t": 1000}.get(c.direction, 50)
    return turn + 20 * (not roads.edges[c.source].lanes[c.lane].cars)


def _with_ends(roads: Roads, way: Way) -> Way:
    """With the straightest road that leads to it, and from it, up to other signals."""

    def onward(c: Connection, *, ahead: bool) -> Iterator[Connection]:
        own, metres = c.signal, 0.0
        for _ in range(20):
            edge = c.target if ahead else c.source
            metres += roads.edges[edge].length
            found = (roads.outgoing if ahead else roads.incoming)[edge]
            found = [x for x in found if x.direction != "t" and x.signal in ("", own)]
            if metres >= APPROACH_METRES or not found:
                return
            yield (c := min(found, key=lambda x: _cost(roads, x)))

    return (*reversed([*onward(way[0], ahead=False)]), *way, *onward(way[-1], ahead=True))


def directions(roads: Roads, corridor: Corridor, trace: Trace, begin: float) -> list[Direction]:
    """What the diagram shows of a run. Metres count from the first signal, for both ways."""
    found, marks = [], list[float]()
    for way in corridor.ways:
        starts, lines = _mileage(roads, way, trace.lights)
        own = [next((x for x, c in lines if c.signal == name), 0.0) for name in corridor.signals]
        marks = marks or [metres - own[0] for metres in own]
        # The way back is stretched so that it meets each signal where the way there does.
        beyond = 1e5 * np.sign(own[-1] - own[0])
        ends = (own[0] - beyond, marks[0] - 1e5), (own[-1] + beyond, marks[-1] + 1e5)
        points = sorted([*ends, *zip(own, marks, strict=True)])
        along, across = np.array(points).T
        tracks = defaultdict(list)
        for time, vehicle, edge, metres in trace.positions:
            if edge in starts:
                tracks[vehicle].append(
                    (begin + time, np.interp(starts[edge] + metres, along, across))
                )
        stop_lines = [
            StopLine(
                c.signal,
                float(np.interp(metres, along, across)),
                [(begin + time, state[c.index]) for time, state in trace.lights[c.signal]],
            )
            for metres, c in lines
        ]
        found.append(Direction(stop_lines, [np.array(track) for track in tracks.values()]))
    return found


def _mileage(
    roads: Roads, way: Way, signals: Collection[str]
) -> tuple[dict[str, float], list[tuple[float, Connection]]]:
    """The metres at which each edge starts, and at which each stop line lies."""
    starts, lines, metres = {way[0].source: 0.0}, [], 0.0
    for c in way:
        metres += roads.edges[c.source].length
        if c.signal in signals and c.index >= 0:
            lines.append((metres, c))
        metres += roads.edges[c.via].length if c.via in roads.edges else 0.0
        starts.setdefault(c.target, metres)
    return starts, lines
