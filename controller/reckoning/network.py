"""The whole network's traffic, reckoned from each second's readings and from nothing else."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from lexmpc.controller.estimation import Measurements
from lexmpc.controller.interface import Seen
from lexmpc.controller.readings import Detector, Readings, Sighting
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.cameras import Picture
from lexmpc.controller.reckoning.exits import Exits
from lexmpc.controller.reckoning.insides import blocked_lanes
from lexmpc.controller.reckoning.lanes import Lane
from lexmpc.controller.reckoning.neighbours import Neighbours
from lexmpc.controller.reckoning.pooling import scale, share_flows
from lexmpc.controller.reckoning.probes import ProbedRoad
from lexmpc.controller.reckoning.roads import Road
from lexmpc.controller.reckoning.sites import Streets
from lexmpc.controller.reckoning.tails import Tail
from lexmpc.controller.reckoning.turns import Turning


class Reckoning:
    """With a `sight`, sightings come from cameras that see so far. With a `probe_share`, they are
    the reports of that share of the vehicles."""

    def __init__(
        self,
        streets: Streets,
        detectors: Mapping[str, Detector],
        *,
        sight: float | None = None,
        probe_share: float | None = None,
    ) -> None:
        self._streets, self._sight, self._time = streets, sight, 0.0
        self._pictures: dict[str, Picture] = {}
        self._roads: dict[str, list[Road]] = {name: [] for name in streets.signals}
        self._seen_by: dict[str, list[Picture | Road]] = defaultdict(list)
        self._tails: dict[str, list[Tail]] = defaultdict(list)
        """Both by SUMO's lane."""
        self._lanes: list[tuple[str, Lane]] = []
        on_lane = defaultdict(list)
        for name, detector in detectors.items():
            on_lane[detector.lane].append(name)
        for name, signal in streets.signals.items():
            if sight:
                picture = self._pictures[name] = Picture(signal, sight)
                self._lanes += [
                    (r.edge, picture.lanes[x.number]) for r in signal.roads for x in r.lanes
                ]
                for stretch in signal.in_sight:
                    self._seen_by[stretch].append(picture)
            for site in () if sight else signal.roads:
                own = {x: detectors[x] for stretch in site.stretches for x in on_lane[stretch]}
                road = ProbedRoad(site, own, probe_share) if probe_share else Road(site, own)
                self._roads[name].append(road)
                self._lanes += [(site.edge, lane) for lane in road.lanes]
                for stretch in site.stretches:
                    self._seen_by[stretch].append(road)
                    self._tails[stretch].append(Tail(road, stretch))
        self._all_roads = [road for roads in self._roads.values() for road in roads]
        self._probed = [
            [x for x in own if isinstance(x, ProbedRoad)] for own in self._roads.values()
        ]
        """By signal."""
        self._neighbours = Neighbours(streets, self._all_roads)
        self._find_exits(detectors)
        self._at_line = {lane.site.id: lane for _, lane in self._lanes}
        self._turning = Turning(streets, self._lanes)
        self._came_from: dict[int, Lane] = {}
        """By track: the lane at a stop line on which it was last seen."""
        self._on_lane: Mapping[str, Sequence[Sighting]] = {}
        self._buttons: Sequence[tuple[str, int]] = ()
        self._samples: list[Mapping[str, float]] = []
        self.blind: set[str] = set()
        """The signals at which no working sensor tells of most lanes."""
        self.failed: set[str] = set()
        """The detectors that are not believed."""
        self._check_detectors()

    def _find_exits(self, detectors: Mapping[str, Detector]) -> None:
        upstream = [entry.loop for road in self._all_roads for entry in road.entries]
        first = {
            detectors[x.id].lane: x for x in upstream if detectors[x.id].position < c.AT_THE_START
        }
        for roads in self._roads.values():
            lanes = [lane for road in roads for lane in road.lanes]
            for road in roads:
                road.exits = {lane: Exits(lane, lanes, first) for lane in road.lanes if lane.loop}

    def update(self, readings: Readings) -> None:
        seconds, self._time = readings.time - self._time, readings.time
        self._buttons = sorted(readings.buttons)
        on_lane: dict[str, list[Sighting]] = defaultdict(list)
        by_watcher: dict[Picture | Road, list[Sighting]] = defaultdict(list)
        for sighting in readings.sightings:
            on_lane[sighting.lane].append(sighting)
        for name, sightings in on_lane.items():
            for watcher in self._seen_by.get(name, ()):
                by_watcher[watcher] += sightings
        self._on_lane = on_lane
        self._note_turns(readings.sightings)
        for picture in self._pictures.values():
            picture.update(by_watcher[picture], readings, seconds)
        for road in self._all_roads:
            road.read(readings, seconds)
        for road in self._all_roads:
            road.update(readings, seconds)
            if isinstance(road, ProbedRoad):
                road.report(by_watcher[road])
        self._neighbours.tell(seconds)
        if self._time // 10 > (self._time - seconds) // 10:
            self._check_detectors()
            self._pool()

    def _pool(self) -> None:
        for roads in self._probed:
            share_flows([road.tally for road in roads], self._time)
            for road in roads:
                road.sample()
        scale([[road.tally for road in roads] for roads in self._probed])

    def _note_turns(self, sightings: Sequence[Sighting]) -> None:
        before, self._came_from = self._came_from, {}
        for track, name, *_ in sightings:
            if (lane := before.get(track)) and lane.site.id != name:
                for i, turn in enumerate(lane.site.turns):
                    lane.taken[i] += name in turn.beyond
            if name in self._at_line:
                self._came_from[track] = self._at_line[name]

    def _check_detectors(self) -> None:
        """A lane whose detectors are silent is taken to be empty while the signal's others are
        sound. If not, or if it has none, it is taken to be half as busy as the other lanes."""
        self.blind, self.failed = set(), set()
        for name, roads in self._roads.items():
            loops = [loop for road in roads for loop in road.loops]
            # All of a road's traffic may join it after the upstream loop.
            broken = (x for x in loops if x.is_broken)
            is_faulty = any(x.pulse.present or x.near < c.AT_STOP_LINE for x in broken)
            trusted = any(x.works for x in loops) and not is_faulty
            self.failed |= {x.id for x in loops if x.is_broken or not (x.works or trusted)}
            lanes = [(road, lane) for road in roads for lane in road.lanes]
            for_cars = [(road, lane) for road, lane in lanes if lane.site.for_cars]
            flows = [lane.flow.at(self._time) for road, lane in for_cars if road.watches(lane)]
            usual = max(c.LEAST_FLOW, c.UNWATCHED_SHARE * fmean(flows or [0]))
            for road, lane in lanes:
                if lane in road.exits:
                    road.exits[lane].check()
                if silent := trusted * len(road.telling_of[lane]):
                    lane.usual_flow = c.QUIET_FLOW if silent > 1 else c.LEAST_FLOW
                else:
                    lane.usual_flow = usual if lane.site.for_cars else c.LEAST_FLOW
            for road in roads:
                road.distrust(self.failed)
            known = sum(r.watches(x) or (trusted and bool(r.telling_of[x])) for r, x in for_cars)
            if known < c.BLIND_SHARE * len(for_cars):
                self.blind.add(name)

    def traffic(self, signal: str, sight: float) -> list[Seen]:
        """A pressed button stands for one person."""
        crossings = self._streets.signals[signal].crossings
        seen = [Seen(0.0, 0.0, crossings[m], m, 1.0) for name, m in self._buttons if name == signal]
        if signal in self._pictures:
            seen += self._pictures[signal].traffic(sight)
        for road in self._roads[signal]:
            seen += road.traffic(sight)
        seen.sort()
        return seen

    def waiting(self, signal: str, sight: float) -> set[int]:
        """The movements for which someone may stand. One who has stood for long may want any of
        its lane's, and no sensor lies at a stop line inside a junction."""
        site = self._streets.signals[signal]
        standing = [user for user in self.traffic(signal, sight) if user.speed < c.STANDING]
        lanes = [lane for road in site.roads for lane in road.lanes]
        since = self._time - self._streets.cycle / 2
        numbers = {user.lane for user in standing}
        stuck = (x for x in lanes if x.number in numbers and self._at_line[x.id].crossed_at < since)
        sensed = {turn.movement for lane in lanes for turn in lane.turns} | site.crossings.keys()
        return {
            *(user.movement for user in standing),
            *(turn.movement for lane in stuck for turn in lane.turns),
            *(set(range(len(site.exits))) - sensed),
        }

    def room(self, signal: str, space: float) -> list[tuple[float, ...]]:
        """As `Signal.room`. Only cameras see a queue that does not stand before another signal."""
        return [
            tuple(self._room(lanes, length, space) for lanes, length in exits)
            for exits in self._streets.signals[signal].exits
        ]

    def _room(self, lanes: tuple[str, ...], length: float, space: float) -> float:
        if self._sight:
            seen = [x for name in lanes for x in self._on_lane.get(name, ())]
            stands = any(x.speed < c.STANDING for x in seen)
            return max(0.0, length / space - len(seen)) if stands else math.inf
        rooms = (tail.room for tail in self._tails.get(lanes[0], ()))
        return next((room for room in rooms if room * space < length), math.inf)

    def standing_inside(self, signal: str, space: float) -> list[int]:
        """Without cameras, one for each lane whose traffic does not get across."""
        site = self._streets.signals[signal]
        if self._sight:
            return [
                sum(x.speed < c.STANDING for name in lanes for x in self._on_lane.get(name, ()))
                for lanes in site.insides
            ]
        counts = [0] * len(site.insides)
        rooms = [min(own, default=math.inf) for own in self.room(signal, space)]
        for road in self._roads[signal]:
            for lane in blocked_lanes(road, rooms, self._time):
                counts[lane.turn.movement] += 1
        return counts

    def lanes_of(self, edge: str) -> list[Lane]:
        return [lane for own, lane in self._lanes if own == edge and lane.links]

    def occupied(self) -> set[str]:
        """SUMO's lanes at a stop line for which someone is coming."""
        return {lane.site.id for lane, count in self._by_lane() if count >= 1}

    def sample(self) -> None:
        """Note the links' counts."""
        counts = defaultdict(float, self._turning.outside)
        for lane, count in self._by_lane():
            for link, share in lane.links.items():
                counts[link] += share * count
        self._samples.append(dict(counts))

    def measure(self) -> Measurements:
        """The cycle that ends with the last sample."""
        samples, self._samples = self._samples, []
        flows = self._turning.end_cycle(samples[-1], fit=not self._sight)
        # Vehicles leave in the order in which they came, so any more than came have overstayed.
        came = defaultdict(float, flows.appeared)
        for (_, link), count in flows.turned.items():
            came[link] += count
        overstayed = {
            z: n - came[z] for z, n in samples[-1].items() if z in flows.left and n > came[z]
        }
        return replace(flows, time=self._time, samples=samples, overstayed=overstayed)

    def _by_lane(self) -> Iterator[tuple[Lane, float]]:
        for picture in self._pictures.values():
            yield from picture.vehicles().items()
        for road in self._all_roads:
            yield from zip(road.lanes, road.vehicles(), strict=True)
