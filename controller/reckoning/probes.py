"""A road's traffic from the share of its vehicles that report where they are.

A probe that comes to stand is the end of the queue at that moment, and so tells its length. From
then on the queue grows by the mean flow, until the next probe tells better.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from lexmpc.controller.interface import Seen
from lexmpc.controller.readings import Detector, Sighting
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.lanes import AT_THE_LINE, Lane
from lexmpc.controller.reckoning.pooling import Tally
from lexmpc.controller.reckoning.roads import Road
from lexmpc.controller.reckoning.sites import RoadSite

NEAR = 40.0
"""Metres. A probe that is lost nearer to the stop line has crossed it."""


class _Probe(NamedTuple):
    distance: float
    speed: float
    lane: Lane
    persons: float


class ProbedRoad(Road):
    """Its lanes' numbers leave out the probes, except where a loop has counted them too."""

    def __init__(self, site: RoadSite, detectors: Mapping[str, Detector], share: float) -> None:
        super().__init__(site, detectors)
        self._share = share
        self.tally = Tally(self.lanes, share, is_inner=site.is_inner)
        self._guessed = dict.fromkeys(self.lanes, 0.0)
        """Those who were taken to cross since a probe last did."""
        self._probes: dict[int, _Probe] = {}
        self._queued: set[int] = set()
        """The tracks that have joined a queue."""
        self._blocked: set[Lane] = set()
        """The lanes on which a probe stands that a green should have started."""

    def report(self, sightings: Sequence[Sighting]) -> None:
        """After `update`."""
        before, self._probes, self._blocked = self._probes, {}, set()
        for track, name, position, speed, persons in sightings:
            start, place = self.site.stretches[name]
            self._probes[track] = _Probe(
                max(0, start - position), speed, self.lanes[place], persons
            )
        for track, probe in self._probes.items():
            if track not in before:
                self.tally.entering.add(1 / self._share, self._time)
            # One that has only just set off has no speed either.
            if track in before and max(probe.speed, before[track].speed) < c.STANDING:
                self._stands(probe, is_last=track not in self._queued)
                self._queued.add(track)
        for track in sorted(before.keys() - self._probes.keys()):
            if before[track].distance < NEAR:
                self._crosses(before[track].lane, has_queued=track in self._queued)
            self._queued.discard(track)

    def _stands(self, probe: _Probe, *, is_last: bool) -> None:
        lane, site = probe.lane, probe.lane.site
        is_blocked = lane.green_for > c.START_UP + c.GAP + probe.distance / c.START_WAVE
        is_behind_bay = self._fill_bays(probe)
        if lane.is_empty or (is_blocked and is_behind_bay):
            return  # Something other than its own light holds it.
        queue = 1 + (probe.distance - AT_THE_LINE) / site.space
        if is_blocked:
            self._blocked.add(lane)
        else:
            queue -= site.saturation_flow * max(0.0, lane.green_for - c.START_UP)
        known = sum(x.lane is lane and x.distance <= probe.distance for x in self._uncounted())
        place = self.lanes.index(lane)
        counted = self._coming.due_by(place, self._time)
        if is_last and counted + lane.first > queue + 1:
            self._coming.doubt(place, max(0.1, queue / (counted + lane.first)) ** 2, self._time + 3)
        missing = max(0.0, queue - known - lane.first - counted - lane.beyond) * (self._share < 1)
        if is_last:
            lane.unseen = missing
        elif missing > lane.unseen:  # Some who were taken to have left are still there.
            lane.crossed -= min(missing - lane.unseen, self._guessed[lane])
            self._guessed[lane], lane.unseen = (
                max(0.0, self._guessed[lane] - missing + lane.unseen),
                missing,
            )

    def _fill_bays(self, probe: _Probe) -> bool:
        """One who stands before the entrance of a bay at red is taken to be in that bay's queue.
        Returns whether there is such a bay."""
        found = False
        for place, length in self.bays.forks[self.lanes.index(probe.lane)]:
            bay = self.lanes[place]
            if probe.distance > length == bay.site.length and not (bay.green_for or bay.is_empty):
                bay.unseen += max(0.0, probe.distance / probe.lane.site.space - bay.queue)
                found = True
        return found

    def _crosses(self, lane: Lane, *, has_queued: bool) -> None:
        self._guessed[lane] = 0.0
        self.tally.crossing[lane].add(1 / self._share, self._time)
        if super().watches(lane):
            if lane.unseen >= 1 and not self._is_counted:  # The loop took it for one of those.
                lane.unseen += 1
            return
        lane.cross(1, self._time)
        self.tally.crossed += 1
        if not has_queued:  # Then any queue has gone before it.
            lane.unseen = 0.0

    def _unseen_flow(self, lane: Lane) -> float:
        return (1 - self._share * (not self._is_counted)) * super()._unseen_flow(lane)

    @property
    def _is_counted(self) -> bool:
        return bool(self.entries) or self.is_announced

    def _discharge(self, place: int, seconds: float) -> None:
        if super().watches(lane := self.lanes[place]) or self.is_announced:
            super()._discharge(place, seconds)
            return
        lane.hold(lane in self._blocked)
        joining = c.PROBED_GROWTH * (1 - self._share) * self.tally.flows[lane] * seconds
        lane.unseen = min(
            lane.unseen + joining, max(lane.site.space, self.site.longest_queue) / lane.site.space
        )
        if lane.green_for > c.START_UP and not lane.is_held:
            others = sum(self._probes[track].lane is lane for track in self._queued)
            part = lane.unseen / (lane.unseen + others) if others else 1.0
            leaving = min(lane.unseen, part * lane.site.saturation_flow * seconds)
            lane.unseen -= leaving
            self.tally.guessed += leaving
            lane.cross(crossing := leaving * self.tally.crossing_scale, self._time)
            self._guessed[lane] += crossing

    def sample(self) -> None:
        self.tally.sample(len(self._probes), sum(self._unscaled()))

    def watches(self, lane: Lane) -> bool:
        return True

    def traffic(self, sight: float) -> Iterator[Seen]:
        yield from super().traffic(sight)
        for distance, speed, lane, persons in self._uncounted():
            if distance <= sight:
                yield Seen(distance, speed, lane.site.number, lane.turn.movement, persons)

    def _uncounted(self) -> Iterator[_Probe]:
        first = max((entry.distance for entry in self.entries if entry.loop.works), default=-1.0)
        for probe in () if self.is_announced else self._probes.values():
            loop = probe.lane.loop
            is_on_loop = loop and loop.works and loop.pulse.present and probe.distance < loop.far
            if probe.distance > first and not is_on_loop:
                yield probe

    def vehicles(self) -> list[float]:
        if self._is_counted:
            return super().vehicles()
        return [self.tally.count_scale * count for count in self._unscaled()]

    def _unscaled(self) -> list[float]:
        counts, probes = [], Counter(probe.lane for probe in self._uncounted())
        for lane in self.lanes:
            flow = lane.flow.at(self._time) if super().watches(lane) else self.tally.flows[lane]
            free = max(0.0, self.site.length - lane.queue * lane.site.space)
            driving = (1 - self._share) * flow * free / lane.site.speed
            counts.append(lane.queue + probes[lane] + driving)
        return counts
