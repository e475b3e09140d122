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
from lexmpc.controller.reckoning.detectors import Flow
from lexmpc.controller.reckoning.lanes import AT_THE_LINE, Lane
from lexmpc.controller.reckoning.roads import Road
from lexmpc.controller.reckoning.sites import RoadSite

NEAR = 40.0
"""Metres. A probe that is lost nearer to the stop line has crossed it."""
FOLLOWING = 0.1
"""The weight of the newest count in a mean, to which one is added every 10 s."""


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
        self._probed = {lane: Flow() for lane in self.lanes}
        self._entering, self._flows = Flow(), dict.fromkeys(self.lanes, c.LEAST_FLOW)
        self._sampled = self._reckoned = 0.0
        """The road's mean count of late: by its probes' number alone, and by its queues."""
        self._scale = 1.0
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
                self._entering.add(1 / self._share, self._time)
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
        if lane.sees_first and lane.loop and lane.loop.has_gap:
            return  # Something other than this signal holds it.
        queue = 1 + (probe.distance - AT_THE_LINE) / site.space
        if lane.green_for > c.START_UP + c.GAP + probe.distance / c.START_WAVE:
            self._blocked.add(lane)
        else:
            queue -= site.saturation_flow * max(0.0, lane.green_for - c.START_UP)
        known = sum(x.lane is lane and x.distance <= probe.distance for x in self._uncounted())
        missing = max(0.0, queue - known - len(lane.vehicles) - lane.beyond) * (self._share < 1)
        if is_last:
            lane.unseen = missing
        elif missing > lane.unseen:  # Some who were taken to have left are still there.
            lane.crossed -= min(missing - lane.unseen, self._guessed[lane])
            self._guessed[lane], lane.unseen = (
                max(0.0, self._guessed[lane] - missing + lane.unseen),
                missing,
            )

    def _crosses(self, lane: Lane, *, has_queued: bool) -> None:
        self._guessed[lane] = 0.0
        self._probed[lane].add(1 / self._share, self._time)
        if super().watches(lane):
            if lane.unseen >= 1 and not self.entries:  # The loop took it for one of those.
                lane.unseen += 1
            return
        lane.cross(1, self._time)
        if not has_queued:  # Then any queue has gone before it.
            lane.unseen = 0.0

    def _unseen_flow(self, lane: Lane) -> float:
        return (1 - self._share) * super()._unseen_flow(lane)

    def _discharge(self, lane: Lane, seconds: float) -> None:
        if super().watches(lane):
            super()._discharge(lane, seconds)
            return
        lane.hold(lane in self._blocked)
        joining = c.UNSEEN_GROWTH * (1 - self._share) * self._flows[lane] * seconds
        lane.unseen = min(
            lane.unseen + joining, max(lane.site.space, self.site.longest_queue) / lane.site.space
        )
        if lane.green_for > c.START_UP and not lane.is_held:
            others = sum(self._probes[track].lane is lane for track in self._queued)
            part = lane.unseen / (lane.unseen + others) if others else 1.0
            leaving = min(lane.unseen, part * lane.site.saturation_flow * seconds)
            lane.unseen -= leaving
            lane.cross(leaving, self._time)
            self._guessed[lane] += leaving

    @staticmethod
    def pool(roads: Sequence[ProbedRoad], time: float) -> None:
        """Few probes pass one lane, so a signal's lanes lend each other their flows. And their
        counts are scaled, so that in the mean they are the probes' over their share."""
        for_cars = [(road, [x for x in road.lanes if x.site.for_cars]) for road in roads]
        flows = sum(road._entering.at(time) for road, lanes in for_cars if lanes)
        mean = flows / max(1, sum(len(lanes) for _, lanes in for_cars))
        for road, lanes in for_cars:
            probes_per_flow = road._share * min(time, c.MEMORY)
            usual, own = mean * len(lanes), road._entering.at(time)
            trust = 1 - c.PRIOR_VEHICLES / (c.PRIOR_VEHICLES + max(usual, own) * probes_per_flow)
            flow = usual + trust * (own - usual) if lanes else own
            crossed = {x: road._probed[x].at(time) * probes_per_flow for x in road.lanes}
            total = sum(crossed.values()) + len(lanes or road.lanes)
            for lane in road.lanes:
                part = (crossed[lane] + (lane in (lanes or road.lanes))) / total
                road._flows[lane] = max(part * flow, c.LEAST_FLOW)
            road._reckoned += (sum(road._unscaled()) - road._reckoned) * FOLLOWING
            road._sampled += (len(road._probes) / road._share - road._sampled) * FOLLOWING
        sampled, reckoned = sum(x._sampled for x in roads), sum(x._reckoned for x in roads)
        for road in roads:
            road._scale = (road._share * sampled + 1) / (road._share * reckoned + 1)

    def watches(self, lane: Lane) -> bool:
        return True

    def traffic(self, sight: float) -> Iterator[Seen]:
        yield from super().traffic(sight)
        for distance, speed, lane, persons in self._uncounted():
            if distance <= sight:
                yield Seen(distance, speed, lane.site.number, lane.turn.movement, persons)

    def _uncounted(self) -> Iterator[_Probe]:
        first = max((entry.distance for entry in self.entries if entry.loop.works), default=-1.0)
        for probe in self._probes.values():
            loop = probe.lane.loop
            is_on_loop = loop and loop.works and loop.pulse.present and probe.distance < loop.far
            if probe.distance > first and not is_on_loop:
                yield probe

    def vehicles(self) -> list[float]:
        return super().vehicles() if self.entries else [self._scale * n for n in self._unscaled()]

    def _unscaled(self) -> list[float]:
        counts, probes = [], Counter(probe.lane for probe in self._uncounted())
        for lane in self.lanes:
            flow = lane.flow.at(self._time) if super().watches(lane) else self._flows[lane]
            free = max(0.0, self.site.length - lane.queue * lane.site.space)
            driving = (1 - self._share) * flow * free / lane.site.speed
            counts.append(lane.queue + probes[lane] + driving)
        return counts
