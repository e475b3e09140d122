"""A road's traffic from its detectors.

A vehicle is counted by an upstream loop or, where none works, at the stop line of the signal
before. It leaves when this road's stop line counts it. That alone would drift, as vehicles park or
come from side roads. So the loops' occupancy corrects it: a free loop at the line has nobody
waiting behind it, and a covered one upstream has a full lane ahead of it.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Mapping

from lexmpc.controller.interface import Seen
from lexmpc.controller.readings import Detector, Readings
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.bays import Bays
from lexmpc.controller.reckoning.coming import Coming
from lexmpc.controller.reckoning.detectors import Loop
from lexmpc.controller.reckoning.entries import Upstream, fit_choices
from lexmpc.controller.reckoning.exits import Exits
from lexmpc.controller.reckoning.lanes import AT_THE_LINE, Lane
from lexmpc.controller.reckoning.mounting import mount
from lexmpc.controller.reckoning.sites import RoadSite

LENGTH = 5.0
"""Metres from the rear of a vehicle, which a loop notices leaving, to its front."""
MARGIN = 2.0
"""Vehicles by which a lane's room is uncertain, as they differ in length."""
REFIT = 30.0
"""Seconds between two fits of the drivers' choice of lane."""


class Road:
    def __init__(self, site: RoadSite, detectors: Mapping[str, Detector]) -> None:
        self.site, self.lanes = site, [Lane(lane) for lane in site.lanes]
        self.entries, self._areas = mount(site, self.lanes, detectors)
        self.loops = [entry.loop for entry in self.entries] + [area for _, area in self._areas]
        self.loops += [lane.loop for lane in self.lanes if lane.loop]
        self._coming, self._time = Coming(len(self.lanes)), 0.0
        self.bays = Bays(self.lanes, self._coming)
        self.exits: dict[Lane, Exits] = {}
        self._failed: list[Lane] = []
        """The lanes for cars whose loop at the stop line is not believed."""
        self.is_announced = False
        """The signal before tells of the vehicles that it sends."""
        self.telling_of = {
            lane: [
                *filter(None, [lane.loop]),
                *(area for own, area in self._areas if own is lane),
                *(e.loop for e in self.entries if e.lane is lane or lane.site.length < e.distance),
            ]
            for lane in self.lanes
        }

    def distrust(self, failed: Container[str]) -> None:
        """Take in which loops have failed. Whom one at the stop line has missed is still there."""
        before = self._failed
        self._failed = [x for x in self.lanes if x.site.for_cars and x.loop and x.loop.id in failed]
        for lane in (x for x in self._failed if x not in before):
            missed = lane.usual_flow * min(self._time, c.NEVER_HEARD)
            lane.unseen += min(missed, lane.site.length / lane.site.space)
        self._coming.least_arriving = c.UNCOUNTED_SHARE * bool(self._failed)

    def read(self, readings: Readings, seconds: float) -> None:
        for loop in self.loops:
            loop.read(readings.pulses[loop.id], readings.time, seconds)

    def update(self, readings: Readings, seconds: float) -> None:
        self._time = time = readings.time
        if time // REFIT > (time - seconds) // REFIT:
            fit_choices(self.entries, self.lanes, time)
        lights = readings.lights[self.site.signal]
        for place, lane in enumerate(self.lanes):
            lane.show(lights, seconds)
            lane.gone = 0
            if lane.loop and lane.loop.works:
                self._at_loop(place, lane.loop, seconds)
            elif lane in self.exits and self.exits[lane].share >= c.EXIT_SHARE:
                self._at_exits(place, self.exits[lane], seconds)
            else:
                self._discharge(place, seconds)
        for entry in self.entries:
            if entry.queue or not entry.loop.has_gap:
                self._enter(entry, seconds)
        for lane, area in self._areas:
            if area.works:
                self._fit(self.lanes.index(lane), area)
        for lane, count in zip(self.lanes, self._coming.counts, strict=True):
            lane.counted = count

    def _at_loop(self, place: int, loop: Loop, seconds: float) -> None:
        """A lane whose stop line is watched."""
        lane, time, (passed, _, present) = self.lanes[place], self._time, loop.pulse
        lane.hold(loop.is_covered and not 0 < lane.green_for <= c.COVERED)
        for _ in range(passed + present - lane.first):
            self._arrive(place)
        lane.first = present
        if passed:
            lane.cross(passed, time)
        is_absent = loop.free_for and (lane.sees_first or lane.green_for > c.GAP + c.START_UP)
        if is_absent and lane.counted > 0.01:
            likelihood = c.STILL_COMES[loop.free_for > 1] ** seconds
            self._coming.doubt(place, likelihood, time, self.bays.blocked_from(place, time)[0])
        if is_absent and loop.has_gap:
            lane.unseen = 0.0
        else:
            self._add_unseen(lane, seconds)

    def _at_exits(self, place: int, exits: Exits, seconds: float) -> None:
        """A lane whose vehicles are counted once they have crossed the junction."""
        lane, time, silent = self.lanes[place], self._time, exits.silent_for
        if passed := exits.passed:
            for _ in range(passed):
                self._arrive(place)
            lane.cross(passed + self._coming.take(place, passed / exits.share - passed, time), time)
        if silent:  # They may also be blocked, so a longer silence says little more.
            likelihood = c.EXIT_SILENT[silent > c.GAP] ** seconds
            before = self.bays.blocked_from(place, time)[0]
            self._coming.doubt(place, likelihood, time - c.EXIT_DELAY, before)
            lane.unseen *= likelihood
        elif not lane.green_for:
            self._add_unseen(lane, seconds)
        lane.unseen += max(0.0, exits.cut_short(seconds) - lane.queue)  # As many may be left.
        waiting = lane.unseen + self._coming.due_by(place, time - c.EXIT_DELAY)
        is_blocked = exits.is_blocked and lane.green_for > c.COVERED
        lane.hold(is_blocked or (silent > 0 and waiting > c.LIKELY))
        lane.first, lane.gone = 0, 0 if lane.is_held else exits.on_the_way

    def _add_unseen(self, lane: Lane, seconds: float) -> None:
        most = self.site.longest_queue / lane.site.space
        lane.unseen = min(lane.unseen + self._unseen_flow(lane) * seconds, most)

    def _arrive(self, place: int) -> None:
        lane, time = self.lanes[place], self._time
        others = lane.unseen + lane.unseen_flow.at(time) + c.LEAST_FLOW
        uncounted = self._coming.arrive(place, time, others)
        lane.unseen_flow.add(uncounted, time)
        lane.unseen = max(0.0, lane.unseen - uncounted)
        is_usual = lane.unseen_flow.at(time) > lane.flow.at(time) / 2
        if uncounted > 0.5 and lane.green_for and is_usual:
            lane.unseen = max(lane.unseen, 0.5 + 1e-3)  # Another may follow, until a gap.

    def _unseen_flow(self, lane: Lane) -> float:
        flow = c.UNSEEN_GROWTH * lane.unseen_flow.at(self._time)
        if lane.sees_first:
            return flow
        return max(flow, c.QUIET_FLOW, 1 / (1 / c.LEAST_FLOW + self._time))  # The guess fades.

    def _discharge(self, place: int, seconds: float) -> None:
        """A lane whose stop line is not watched passes what a green usually does."""
        lane = self.lanes[place]
        areas = [area for own, area in self._areas if own is lane and area.works]
        stands = any(x.pulse.present and x.pulse.speed < c.STANDING for x in areas)
        at_line = next((x for x in areas if x.near < c.AT_STOP_LINE), None)
        if at_line and at_line.pulse.passed:
            lane.cross(at_line.pulse.passed, self._time)
        lane.hold((stands or lane.has_full_exit) and lane.green_for > c.COVERED)
        lane.first, is_watched = 0, self.watches(lane)
        if not (is_watched or self.is_announced):
            lane.unseen += lane.usual_flow * seconds
            lane.unseen = min(lane.unseen, max(1, self.site.longest_queue / lane.site.space))
        elif not lane.green_for:
            lane.unseen += c.LEAST_FLOW * seconds  # Someone may have come from a side road.
        if lane.green_for > c.START_UP and not (lane.is_held or lane.has_full_exit):
            most = lane.site.saturation_flow * seconds
            due = min(self._time, self.bays.blocked_from(place, self._time)[0] - 1e-6)
            counted = self._coming.take(place, c.UNWATCHED_RATE * most, due)
            others = min(lane.unseen, most - counted)
            lane.unseen -= others
            if not at_line and (crossing := counted + others * (not is_watched)):
                lane.cross(crossing, self._time)

    def _enter(self, entry: Upstream, seconds: float) -> None:
        loop, own, time = entry.loop, entry.lane, self._time
        passed, speed, _ = loop.pulse
        room = entry.distance / own.site.space - self.bays.reach(own, entry.distance)
        # A queue leaves a junction clear, and so perhaps the loop just after it.
        is_reached = room < MARGIN and entry.distance > c.SHORT_ROAD
        is_clear = not loop.works or (loop.has_gap and not is_reached)
        entry.count(passed, loop.is_covered or is_reached, is_clear, time, seconds)
        most = (self.site.longest_queue - entry.distance) / own.site.space
        entry.queue = min(entry.queue, max(0.0, most))
        own.beyond = sum(x.queue for x in self.entries if x.lane is own)
        for _ in range(passed):
            if room < -MARGIN:  # It would not have got in.
                for lane in (own, *self.bays.past(own, entry.distance)):
                    self._coming.doubt(self.lanes.index(lane), c.OVERFULL, math.inf)
            distance = max(AT_THE_LINE, entry.distance - LENGTH - speed * seconds / 2)
            driving = _driving_time(distance, speed, own.site.speed)
            self._coming.count(1.0, entry.choices, time, driving)
        if loop.works and loop.is_covered and room > MARGIN:
            for queued in self.bays.backed_up(own, entry.distance):
                queued.unseen += c.FILLING * seconds

    def expect(self, chance: float) -> None:
        """The signal before has sent a vehicle that takes this road by that chance. It counts as
        far as no upstream loop will count it."""
        time, site = self._time, self.site
        if site.is_closed:
            flows = [entry.flow.vehicles(time) + c.PRIOR_VEHICLES for entry in self.entries]
            for entry, flow in zip(self.entries, flows, strict=True):
                if entry.loop.works:
                    entry.announce(chance * flow / sum(flows), time)
        if failed := [entry for entry in self.entries if not entry.loop.works]:
            for entry in failed:
                entry.flow.add(chance / len(self.entries), time)
            chance *= len(failed) / len(self.entries)
            if any(entry.lane in self._failed for entry in failed):
                chance = min(1.0, c.UNCHECKED * chance)
            weights = [sum(own) for own in zip(*(x.choices for x in failed), strict=True)]
        elif self.entries or self._areas:
            return
        else:
            weights = [x.flow.vehicles(time) + x.site.for_cars + 0.01 for x in self.lanes]
        self.is_announced, driving = True, c.CROSSING + site.length / site.lanes[0].speed
        self._coming.count(chance, [x / sum(weights) for x in weights], time, driving)
        for place, lane in enumerate(self.lanes):
            if lane.counted > site.longest_queue / lane.site.space + MARGIN:
                self._coming.doubt(place, c.OVERFULL**chance, math.inf)

    def _fit(self, place: int, area: Loop) -> None:
        """An area detector counts those in it, so as many are reckoned there."""
        lane, (_, speed, present) = self.lanes[place], area.pulse
        lane.counted = self._coming.counts[place]
        inside = sum(x.distance >= area.near for x in self._on_lane(place, area.far + LENGTH))
        self._coming.take(place, inside - present, math.inf)
        distance = area.far if speed > c.STANDING else 0.0
        for _ in range(present - inside):
            chances = [float(other is lane) * (1 - c.LEAST_LOST) for other in self.lanes]
            self._coming.add(chances, self._time, distance / lane.site.speed)

    def watches(self, lane: Lane) -> bool:
        """Whether a working detector tells of the lane's vehicles."""
        return any(loop.works for loop in self.telling_of[lane])

    def traffic(self, sight: float) -> Iterator[Seen]:
        for place, lane in enumerate(self.lanes):
            if lane.queue >= c.LIKELY:
                yield from self._on_lane(place, sight)

    def _on_lane(self, place: int, sight: float) -> Iterator[Seen]:
        due, metres = self.bays.blocked_from(place, self._time)
        blocked = (due if metres else math.inf, metres)
        return self.lanes[place].traffic(self._coming.dues(place), self._time, sight, blocked)

    def vehicles(self) -> list[float]:
        """By lane: its queue, and those who are still driving up to its first sensor."""
        time, length = self._time, self.site.length
        counts = [lane.queue - lane.beyond for lane in self.lanes]
        for i, lane in enumerate(self.lanes):
            flow = lane.unseen_flow if self.watches(lane) or self.is_announced else lane.flow
            free = max(0.0, length - lane.queue * lane.site.space)
            counts[i] += flow.at(time) * free / lane.site.speed
        for entry in self.entries:
            site = entry.lane.site
            free = max(0.0, length - entry.distance - entry.queue * site.space)
            coming = entry.queue + entry.loop.works * entry.flow.at(time) * free / site.speed
            for i, chosen in enumerate(entry.choices):
                counts[i] += coming * chosen
        return counts


def _driving_time(distance: float, speed: float, limit: float) -> float:
    top = max(speed, limit)
    return distance / top + (top - speed) ** 2 / (2 * c.ACCELERATION * top)
