"""A road's traffic from the share of its vehicles that report where they are.

A probe that comes to stand is the end of the queue at that moment, and so tells its length. From
then on the queue grows by the mean flow, until the next probe tells better.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from lexmpc.controller.interface import Seen
from lexmpc.controller.readings import Detector, Readings, Sighting
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Flow
from lexmpc.controller.reckoning.lanes import AT_THE_LINE, Lane
from lexmpc.controller.reckoning.roads import OUTSIDE, Road
from lexmpc.controller.reckoning.sites import RoadSite

NEAR = 40.0
"""Metres. A probe that is lost nearer to the stop line has crossed it."""


class ProbedRoad(Road):
    def __init__(self, site: RoadSite, detectors: Mapping[str, Detector], share: float) -> None:
        super().__init__(site, detectors)
        self._share = share
        self._probed = [Flow(2 * c.MEMORY) for _ in self.lanes]
        self._probes: dict[int, tuple[float, float, int, float]] = {}
        """By track: distance, speed, the lane's place, and persons."""
        self._queued: set[int] = set()
        """The probes that have joined a queue."""
        self._blocked: set[Lane] = set()
        """The lanes on which a probe stands that a green should have started."""

    def report(self, sightings: Sequence[Sighting], readings: Readings) -> None:
        """After `update`."""
        before, self._probes, self._blocked = self._probes, {}, set()
        for track, name, position, speed, persons in sightings:
            start, place = self.site.stretches[name]
            self._probes[track] = distance, *_ = max(0.0, start - position), speed, place, persons
            if speed < c.STANDING:
                self._stands(self.lanes[place], distance, is_last=track not in self._queued)
                self._queued.add(track)
        for track in before.keys() - self._probes.keys():
            distance, _, place, _ = before[track]
            lane = self.lanes[place]
            if distance < NEAR:
                self._probed[place].add(1 / self._share, readings.time)
                if track not in self._queued and not super().watches(lane):
                    lane.unseen = 0.0  # It met no queue.
            self._queued.discard(track)

    def _stands(self, lane: Lane, distance: float, *, is_last: bool) -> None:
        site = lane.site
        if lane.loop and lane.loop.works and lane.loop.has_gap and site.holds_first:
            return  # Something other than this signal holds it.
        queue = 1 + (distance - AT_THE_LINE) / site.space
        if lane.green_for > c.START_UP + c.GAP + distance / c.START_WAVE:
            self._blocked.add(lane)
        else:
            queue -= site.saturation_flow * max(0.0, lane.green_for - c.START_UP)
        missing = max(0.0, queue - len(lane.vehicles) - lane.beyond)
        lane.unseen = missing if is_last else max(lane.unseen, missing)

    def _discharge(self, lane: Lane, seconds: float) -> None:
        if super().watches(lane):
            super()._discharge(lane, seconds)
            return
        lane.hold(lane in self._blocked)
        lane.unseen = min(
            lane.unseen + max(self._flow(lane), c.LEAST_FLOW * (1 - self._share)) * seconds,
            OUTSIDE * self.site.length / lane.site.space,
        )
        if lane.green_for > c.START_UP and not lane.is_held:
            leaving = min(lane.unseen, lane.site.saturation_flow * seconds)
            lane.unseen -= leaving
            lane.cross(leaving, self._time)

    def _flow(self, lane: Lane) -> float:
        """Few probes pass one lane, so those beside it count too."""
        alike = [i for i, x in enumerate(self.lanes) if x.site.for_cars == lane.site.for_cars]
        mean = sum(self._probed[i].at(self._time) for i in alike) / len(alike)
        own = self._probed[self.lanes.index(lane)].at(self._time)
        return own + (mean - own) * (1 - self._share) / 4

    def watches(self, lane: Lane) -> bool:
        return True

    def traffic(self, sight: float) -> Iterator[Seen]:
        """Each queue, and the probes that are still on their way to it."""
        yield from super().traffic(sight)
        for distance, speed, place, persons in self._coming():
            lane = self.lanes[place]
            if distance <= sight:
                yield Seen(distance, speed, lane.site.number, lane.turn.movement, persons)

    def _coming(self) -> Iterator[tuple[float, float, int, float]]:
        first = max((entry.distance for entry in self.entries if entry.loop.works), default=0.0)
        for track, probe in self._probes.items():
            if track not in self._queued and probe[0] > first:
                yield probe

    def vehicles(self) -> list[float]:
        if self.entries:
            return super().vehicles()
        counts = []
        for lane in self.lanes:
            flow = lane.flow.at(self._time) if super().watches(lane) else self._flow(lane)
            free = max(0.0, self.site.length - lane.queue * lane.site.space)
            counts.append(lane.queue + (1 - self._share) * flow * free / lane.site.speed)
        for _, _, place, _ in self._coming():
            counts[place] += 1
        return counts
