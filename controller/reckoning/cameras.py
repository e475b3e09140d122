"""A signal's traffic from its cameras, which see where everyone is but not where they will go."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lexmpc.controller.interface import Seen
from lexmpc.controller.readings import Readings, Sighting
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.entries import Entry
from lexmpc.controller.reckoning.lanes import Lane
from lexmpc.controller.reckoning.sites import SignalSite

ELSEWHERE = -1
"""In place of a lane's number, for a vehicle that does not come to the signal."""
NEAR = 30.0
"""Metres from the stop line, and from the edge of the picture, within which a track may end.
So near the line, a vehicle is also taken to keep its lane."""


class _Followed(NamedTuple):
    distance: float
    speed: float
    stretch: str
    persons: float


class Picture:
    """A vehicle is taken to go where most of those went who were in its place before it."""

    def __init__(self, site: SignalSite, sight: float) -> None:
        self._site, self._sight, self._time = site, sight, 0.0
        self.lanes = {x.number: Lane(x) for road in site.roads for x in road.lanes}
        self._roads = {x.number: road for road in site.roads for x in road.lanes}
        self._entries = {
            number: Entry(lane, sight)
            for number, lane in self.lanes.items()
            if min(lane.site.length, self._roads[number].length) > sight
        }
        self._went = {
            name: Counter({own: c.PRIOR_VEHICLES if own in self.lanes else 1})
            for name, (_, own) in site.in_sight.items()
        }
        """By SUMO's lane: at which lane its vehicles crossed the stop line."""
        self._guess = {name: own for name, (_, own) in site.in_sight.items()}
        self._followed: dict[int, _Followed] = {}
        self._paths: dict[int, set[str]] = {}
        self._first: dict[int, int] = {}
        """By lane: the track that stands at its stop line."""

    def update(self, sightings: Sequence[Sighting], readings: Readings, seconds: float) -> None:
        self._time, in_sight = readings.time, self._site.in_sight
        before, followed = self._followed, {}
        entered, covered, first = Counter[int](), set(), {}
        for track, name, position, speed, persons in sightings:
            start, own = in_sight[name]
            if (distance := max(0.0, start - position)) > self._sight:
                continue
            followed[track] = _Followed(distance, speed, name, persons)
            self._paths.setdefault(track, set()).add(name)
            if distance > self._sight - NEAR:
                entered[own] += track not in before
                if speed < self.lanes[own].site.speed / 2 if own in self.lanes else False:
                    covered.add(own)
            elif speed < c.STANDING and distance < c.AT_STOP_LINE:
                first[own] = track
        self._followed = followed
        for track in sorted(before.keys() - followed.keys()):
            self._lose(track, before[track])
        for number, lane in self.lanes.items():
            lane.show(readings.lights[self._site.id], seconds)
            if number in first or lane.is_held:
                lane.hold(number in first and first[number] == self._first.get(number))
        self._first = first
        for number, entry in self._entries.items():
            is_covered = number in covered
            entry.count(entered[number], is_covered, not is_covered, self._time, seconds)
            most = (self._roads[number].longest_queue - self._sight) / entry.lane.site.space
            entry.queue = min(entry.queue, most)

    def _lose(self, track: int, last: _Followed) -> None:
        own = self._site.in_sight[last.stretch][1]
        has_crossed = own in self.lanes and last.distance < min(
            NEAR, c.AT_STOP_LINE + 2 * last.speed
        )
        if has_crossed:
            self.lanes[own].cross(1, self._time)
        for name in self._paths.pop(track):
            went = self._went[name]
            went[own if has_crossed else ELSEWHERE] += 1
            comes = went.total() > 2 * went[ELSEWHERE]
            lanes = sorted(went.keys() - {ELSEWHERE})
            self._guess[name] = max(lanes, key=went.__getitem__) if comes else ELSEWHERE

    def traffic(self, sight: float) -> Iterator[Seen]:
        for track, (distance, speed, stretch, persons) in self._followed.items():
            own = self._site.in_sight[stretch][1]
            number = own if distance < NEAR and own in self.lanes else self._guess[stretch]
            if distance <= sight and (lane := self.lanes.get(number)):
                turn = lane.first_turn if self._first.get(lane.site.number) == track else lane.turn
                yield Seen(distance, speed, own, turn.movement, persons)

    def vehicles(self) -> dict[Lane, float]:
        """Those in sight by how likely each lane is, and those beyond by the mean flow."""
        counts = dict.fromkeys(self.lanes.values(), 0.0)
        for stretch, count in Counter(x.stretch for x in self._followed.values()).items():
            for number, went in self._went[stretch].items():
                if number in self.lanes:
                    counts[self.lanes[number]] += count * went / self._went[stretch].total()
        for number, entry in self._entries.items():
            site = entry.lane.site
            free = max(0.0, self._roads[number].length - self._sight - entry.queue * site.space)
            counts[entry.lane] += entry.queue + entry.flow.at(self._time) * free / site.speed
        return counts
