"""A road's traffic from its detectors.

A vehicle that an upstream loop counts is driven on to the stop line, and leaves when the loop there
counts it. That alone would drift, as vehicles change lanes, park, or come from side roads. So the
loops' occupancy corrects it: a free loop at the line has nobody waiting behind it, and a covered
one upstream has a full lane ahead of it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from lexmpc.controller.interface import Seen
from lexmpc.controller.readings import Detector, Readings
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Loop
from lexmpc.controller.reckoning.entries import Upstream, fit_choices
from lexmpc.controller.reckoning.lanes import AT_THE_LINE, Lane, Vehicle
from lexmpc.controller.reckoning.sites import RoadSite

LENGTH = 5.0
"""Metres from the rear of a vehicle, which a loop notices leaving, to its front."""
FADE = 0.99
"""The weight that counts keep with each further vehicle."""
REFIT = 30.0
"""Seconds between two fits of the drivers' choice of lane."""


class Road:
    def __init__(self, site: RoadSite, detectors: Mapping[str, Detector]) -> None:
        self.site, self.lanes = site, [Lane(lane) for lane in site.lanes]
        self.loops: list[Loop] = []
        self._areas: list[tuple[Lane, Loop]] = []
        self.entries: list[Upstream] = []
        self._time = self._chances = 0.0
        self._entered = self._crossed = 0.0
        """Counted upstream and at the stop line. Both fade."""
        self._mount(detectors)
        self.telling_of = {
            lane: [
                *filter(None, [lane.loop]),
                *(area for own, area in self._areas if own is lane),
                *(e.loop for e in self.entries if e.lane is lane or lane.site.length < e.distance),
            ]
            for lane in self.lanes
        }

    def _mount(self, detectors: Mapping[str, Detector]) -> None:
        """Of several loops on the way to a lane, those at the first place and the line are used."""
        before: dict[int, dict[str, Loop]] = defaultdict(dict)
        for name, detector in detectors.items():
            start, place = self.site.stretches[detector.lane]
            far = start - detector.position
            lane, loop = self.lanes[place], Loop(name, max(0.0, far - detector.length), far)
            if detector.is_area:
                self._areas.append((lane, loop))
            elif loop.near < c.AT_STOP_LINE:
                lane.loop = min(lane.loop or loop, loop, key=_near)
            else:
                before[place][detector.lane] = max(
                    before[place].get(detector.lane, loop), loop, key=_near
                )
        first = {place: max(loops.values(), key=_near) for place, loops in before.items()}
        for place, loops in sorted(before.items()):
            choices = [self._affinity(place, other, first) for other in range(len(self.lanes))]
            lane, edge = self.lanes[place], _edge_of(detectors[first[place].id].lane)
            for loop in (loop for name, loop in loops.items() if _edge_of(name) == edge):
                self.entries.append(Upstream(lane, loop, choices))
                if lane.loop and len(loops) == 1:
                    loop.partners, lane.loop.partners = [lane.loop], [loop]
        self.loops += [entry.loop for entry in self.entries] + [loop for _, loop in self._areas]
        self.loops += [lane.loop for lane in self.lanes if lane.loop]

    def _affinity(self, own: int, other: int, counted: Mapping[int, Loop]) -> float:
        a, b = self.site.lanes[own], self.site.lanes[other]
        if own == other:
            return 1.0
        if a.for_cars != b.for_cars:
            return c.OTHER_LANE**2
        is_bay = other not in counted and b.length < counted[own].near
        return (c.INTO_BAY if is_bay else c.OTHER_LANE) / max(1, abs(own - other)) ** 2

    def update(self, readings: Readings, seconds: float) -> None:
        self._time = time = readings.time
        if time // REFIT > (time - seconds) // REFIT:
            fit_choices(self.entries, self.lanes, time)
        for loop in self.loops:
            loop.read(readings.pulses[loop.id], time, seconds)
        lights = readings.lights[self.site.signal]
        for lane in self.lanes:
            lane.show(lights, seconds)
            if lane.loop and lane.loop.works:
                is_idle = lane.sees_first and lane.loop.free_for > c.GAP + seconds
                if lane.vehicles or lane.unseen or not is_idle:
                    self._at_loop(lane, lane.loop, seconds)
            else:
                self._discharge(lane, seconds)
        for number, entry in enumerate(self.entries):
            if entry.queue or not entry.loop.has_gap:
                self._enter(number, entry, seconds)
        for lane, area in self._areas:
            if area.works:
                self._fit(lane, area)

    def _at_loop(self, lane: Lane, loop: Loop, seconds: float) -> None:
        """A lane whose stop line is watched."""
        time, vehicles, (passed, _, present) = self._time, lane.vehicles, loop.pulse
        lane.hold(loop.is_covered and not 0 < lane.green_for <= c.COVERED)
        if vehicles:
            lane.drive(seconds, stays=True)
        for _ in range(passed):
            self._bring_forward(lane)
            self._leave(lane)
        if present:
            self._bring_forward(lane)
        lane.unseen = min(lane.unseen, self.site.longest_queue / lane.site.space)
        can_tell = lane.sees_first or lane.green_for > c.GAP + c.START_UP
        if not (loop.has_gap and can_tell):
            lane.unseen += self._unseen_flow(lane) * seconds
            return
        lane.unseen = 0.0
        if vehicles and vehicles[0].distance < 4 * LENGTH:
            while vehicles and vehicles[0].due + c.LATE < time:
                self._look_elsewhere(vehicles.pop(0), lane)

    def _unseen_flow(self, lane: Lane) -> float:
        flow = c.UNSEEN_GROWTH * lane.unseen_flow.at(self._time)
        return flow if lane.sees_first else max(flow, c.LEAST_FLOW)

    def _bring_forward(self, lane: Lane) -> None:
        """Someone is at the line: the lane's first, one that was reckoned beside it, or another."""
        time, vehicles = self._time, lane.vehicles
        if not (vehicles and vehicles[0].due <= time + c.EARLY):
            beside = [
                (vehicle.due, i, other, vehicle)
                for i, other in enumerate(self.lanes)
                if other is not lane
                for vehicle in other.vehicles[bool(other.loop and other.loop.pulse.present) :]
                if vehicle.due <= time + c.EARLY
            ]
            if beside:
                *_, other, vehicle = max(beside, key=lambda found: found[:2])
                other.vehicles.remove(vehicle)
                vehicles.insert(0, vehicle)
            elif not (vehicles and vehicles[0].due <= time + 2 * c.EARLY):
                vehicles.insert(0, Vehicle(AT_THE_LINE, lane.flowing_speed, time))
                lane.unseen_flow.add(1, time)
                lane.unseen = max(0.0, lane.unseen - 1)
                if lane.green_for and lane.unseen_flow.at(time) > lane.flow.at(time) / 2:
                    lane.unseen = max(lane.unseen, 0.5 + 1e-3)  # Another may follow, until a gap.
        first = vehicles[0]
        first.distance, first.due = min(first.distance, AT_THE_LINE), min(first.due, time)

    def _leave(self, lane: Lane) -> None:
        del lane.vehicles[0]
        lane.cross(1, self._time)
        self._crossed += 1

    def _look_elsewhere(self, vehicle: Vehicle, lane: Lane) -> None:
        """It has not come. It is in a queue beside this lane, or else it has left the road."""
        if vehicle.origin < 0:
            return
        entry = self.entries[vehicle.origin]
        hiding = [
            i
            for i, other in enumerate(self.lanes)
            if other is not lane and other.site.for_cars == lane.site.for_cars
            if (not other.loop.has_gap if other.sees_first and other.loop else not other.green_for)
        ]
        hiding = [i for i in hiding if not entry.is_full(self.lanes[i])]
        if hiding:
            there, lost = sum(entry.choices[i] for i in hiding), 1 - self._arriving()
            if not self._is_lost(lost / (lost + there)):
                self.lanes[entry.choose(hiding)].insert(vehicle)

    def _arriving(self) -> float:
        """The share of those whom the upstream loops count that reaches the stop line."""
        on_road = sum(len(lane.vehicles) for lane in self.lanes) + c.PRIOR_VEHICLES
        return min(1.0, (self._crossed + on_road) / (self._entered + c.PRIOR_VEHICLES))

    def _is_lost(self, chance: float) -> bool:
        """True as often as the chances add up to, and evenly spread."""
        lost, self._chances = divmod(self._chances + chance, 1)
        return bool(lost)

    def _discharge(self, lane: Lane, seconds: float) -> None:
        """A lane whose stop line is not watched passes what a green usually does."""
        areas = (area.pulse for own, area in self._areas if own is lane and area.works)
        stands = any(present and speed < c.STANDING for _, speed, present in areas)
        lane.hold(stands and lane.green_for > c.COVERED)
        lane.drive(seconds, stays=False)
        while lane.vehicles and lane.vehicles[0].distance < 0:
            self._leave(lane)
        if not self.watches(lane):
            lane.unseen += lane.usual_flow * seconds
            lane.unseen = min(lane.unseen, max(1, self.site.longest_queue / lane.site.space))
        elif not lane.green_for:
            lane.unseen += c.LEAST_FLOW * seconds  # Someone may have come from a side road.
        if lane.green_for > c.START_UP:
            leaving = min(lane.unseen, lane.site.saturation_flow * seconds)
            lane.unseen -= leaving
            lane.cross(leaving * (not self.watches(lane)), self._time)

    def _enter(self, number: int, entry: Upstream, seconds: float) -> None:
        loop, own, time = entry.loop, entry.lane, self._time
        passed, speed, _ = loop.pulse
        # A queue leaves a junction clear, and so perhaps the loop just after it.
        is_reached = (len(own.vehicles) + 2) * own.site.space > entry.distance > c.SHORT_ROAD
        is_clear = not loop.works or (loop.has_gap and not is_reached)
        entry.count(passed, loop.is_covered or is_reached, is_clear, time, seconds)
        most = (self.site.longest_queue - entry.distance) / own.site.space
        entry.queue = min(entry.queue, max(0.0, most))
        own.beyond = sum(x.queue for x in self.entries if x.lane is own)
        for _ in range(passed):
            distance = max(AT_THE_LINE, entry.distance - LENGTH - speed * seconds / 2)
            lane = self.lanes[entry.choose(range(len(self.lanes)))]
            lane = own if entry.is_full(lane) else lane
            due = time + _driving_time(distance, speed, lane.site.speed)
            # Only the first in a queue shows whether it has come, so the others are thinned.
            if not (lane.vehicles and self._is_lost(1 - self._arriving())):
                if lane.vehicles and (entry.is_full(lane) or self._is_full(entry)):
                    del lane.vehicles[len(lane.vehicles) // 2]
                lane.vehicles.append(Vehicle(distance, speed, due, number))
            self._entered, self._crossed = FADE * self._entered + 1, FADE * self._crossed
        if loop.works and loop.is_covered and (queued := self._backed_up(entry)):
            self._lengthen(queued, entry)

    def _lengthen(self, lane: Lane, entry: Upstream) -> None:
        """By one vehicle, if the lane's queue does not reach the loop yet."""
        last = lane.vehicles[-1].distance if lane.vehicles else 0.0
        if last + 2 * lane.site.space < entry.distance and not self._is_full(entry):
            lane.vehicles.append(Vehicle(last + lane.site.space, 0.0, self._time))
            lane.unseen = max(0.0, lane.unseen - 1)

    def _backed_up(self, entry: Upstream) -> Lane | None:
        """Whose queue covers the loop: its own lane's, or that of a bay which overflows into it."""
        own = entry.lane
        if own.sees_first and own.loop and own.loop.has_gap:
            return next((bay for bay in self._bays(entry) if bay.is_held), None)
        return None if own.green_for and not own.is_held else own

    def _bays(self, entry: Upstream) -> list[Lane]:
        place = self.lanes.index(entry.lane)
        beside = self.lanes[max(place - 1, 0) : place + 2]
        return [lane for lane in beside if lane.site.length < entry.distance]

    def _is_full(self, entry: Upstream) -> bool:
        """Those who do not fit into a bay stand in the lane beside it."""
        space = entry.lane.site.space
        spilt = (len(bay.vehicles) - bay.site.length / space for bay in self._bays(entry))
        standing = len(entry.lane.vehicles) + sum(max(0.0, count) for count in spilt)
        return standing + 1 > entry.distance / space

    def _fit(self, lane: Lane, area: Loop) -> None:
        """An area detector counts those in it, so as many are reckoned there."""
        _, speed, present = area.pulse
        inside = [v for v in lane.vehicles if area.near <= v.distance <= area.far + LENGTH]
        for vehicle in inside[present:]:
            lane.vehicles.remove(vehicle)
        for _ in range(present - len(inside)):
            distance = area.far if speed > c.STANDING else area.near + AT_THE_LINE
            lane.insert(Vehicle(distance, speed, self._time + distance / lane.site.speed))

    def watches(self, lane: Lane) -> bool:
        """Whether a working detector tells of the lane's vehicles."""
        return any(loop.works for loop in self.telling_of[lane])

    def traffic(self, sight: float) -> Iterator[Seen]:
        for lane in self.lanes:
            if lane.vehicles or lane.unseen or lane.beyond:
                yield from lane.traffic(sight)

    def vehicles(self) -> list[float]:
        """By lane: its queue, and those who are still driving up to its first sensor."""
        time, length = self._time, self.site.length
        counts = [len(lane.vehicles) + lane.unseen for lane in self.lanes]
        for i, lane in enumerate(self.lanes):
            flow = lane.unseen_flow if self.watches(lane) else lane.flow
            free = max(0.0, length - lane.queue * lane.site.space)
            counts[i] += flow.at(time) * free / lane.site.speed
        for entry in self.entries:
            site = entry.lane.site
            free = max(0.0, length - entry.distance - entry.queue * site.space)
            coming = entry.queue + entry.flow.at(time) * free / site.speed
            for i, chosen in enumerate(entry.choices):
                counts[i] += coming * chosen
        return counts


def _near(loop: Loop) -> float:
    return loop.near


def _edge_of(lane: str) -> str:
    return lane.rpartition("_")[0]


def _driving_time(distance: float, speed: float, limit: float) -> float:
    top = max(speed, limit)
    return distance / top + (top - speed) ** 2 / (2 * c.ACCELERATION * top)
