"""A street's sensors in SUMO. Only what such a device could tell gets into the `Readings`."""

from __future__ import annotations

import random
from collections.abc import Mapping
from itertools import count
from typing import Any

from lexmpc.bridge.sensing.calls import direct
from lexmpc.bridge.sensing.seeing import noise_factor
from lexmpc.bridge.sensing.survey import Survey
from lexmpc.bridge.sumo.loops import AREA
from lexmpc.controller.readings import Detector, Pulse, Sighting

FREE, OCCUPIED = Pulse(), Pulse(present=1)
WAITING = 0.2
"""Metres a second, below which a walker at a kerb has pressed the button."""
NOISY_REACH = 25.0
"""Metres. Noise acts on the distance to a lane's end, but on no more of it than this."""


class Noise:
    """Each place's count is off by a factor that lasts a cycle, so vehicles are missed or counted
    twice. Every other reading is off by a factor of its own."""

    def __init__(self, spread: float, seed: int) -> None:
        self.spread, self._draw = spread, random.Random(f"{seed} devices")
        self._miscount: dict[str, float] = {}

    def drift(self) -> None:
        self._miscount = {}

    def factor(self) -> float:
        return noise_factor(self._draw, self.spread)

    def counted(self, place: str, vehicles: int) -> int:
        if place not in self._miscount:
            self._miscount[place] = self.factor()
        return sum(int(self._miscount[place] + self._draw.random()) for _ in range(vehicles))


class Loops:
    """SUMO's detectors. Of the `failed_share`, half are dead and half are stuck."""

    def __init__(
        self,
        api: Any,
        detectors: Mapping[str, Detector],
        failed_share: float,
        noise: Noise,
        seed: int,
    ) -> None:
        self._noise, names = noise, sorted(detectors)
        random.Random(f"{seed} failures").shuffle(names)
        broken = names[: round(failed_share * len(names))]
        self.failed = {name: OCCUPIED if i % 2 else FREE for i, name in enumerate(broken)}
        self._idle = dict.fromkeys(detectors, FREE) | self.failed
        working = [name for name in detectors if name not in self.failed]
        self._loops = [name for name in working if not detectors[name].is_area]
        self._areas = [name for name in working if detectors[name].is_area]
        self._on_loop = direct(api, "inductionloop", "getLastStepVehicleIDs")
        self._passages, self._detectors = api.inductionloop.getVehicleData, detectors
        self._area = api.lanearea
        self._on: dict[str, tuple[str, ...]] = {}
        """The vehicles that left each loop in the last step, and those in each area."""
        self._pulses: dict[str, Pulse] = {}

    def step(self) -> None:
        """Take in a simulation step."""
        on_loop, before, self._on = self._on_loop, self._on, {}
        for name in self._loops:
            if on_loop(name):
                passages, known = self._passages(name), before.get(name, ())
                left = [x for x in passages if x[3] >= 0 and x[0] not in known]
                self._on[name] = tuple(x[0] for x in passages if x[3] >= 0)
                speed = 0.0
                for _, length, entered, gone, _ in left:
                    speed = (length + self._detectors[name].length) / max(gone - entered, 0.1)
                self._note(name, len(left), speed, int(len(self._on[name]) < len(passages)))
        for name in self._areas:
            vehicles = self._on[name] = self._area.getLastStepVehicleIDs(name.removeprefix(AREA))
            passed = len(set(before.get(name, ())).difference(vehicles))
            speed = self._area.getLastStepMeanSpeed(name.removeprefix(AREA))
            self._note(name, passed, speed, len(vehicles))

    def _note(self, name: str, passed: int, speed: float, present: int) -> None:
        earlier = self._pulses.get(name, FREE)
        self._pulses[name] = Pulse(earlier.passed + passed, max(speed, earlier.speed), present)

    def read(self) -> dict[str, Pulse]:
        """What has happened since the last call."""
        pulses, self._pulses, noise = self._pulses, {}, self._noise
        for name, (passed, speed, present) in pulses.items() if noise.spread else ():
            present = noise.counted(name, present) if name.startswith(AREA) else present
            pulses[name] = Pulse(noise.counted(name, passed), speed * noise.factor(), present)
        return self._idle | pulses


class Buttons:
    """One for each crossing. It tells that somebody waits for it, and not how many."""

    def __init__(self, api: Any, survey: Survey) -> None:
        self._api = api
        self._kerbs = [
            (signal, kerb, view.kerbs[kerb])
            for signal, view in survey.views.items()
            for kerb in sorted(view.kerbs)
        ]

    def read(self) -> dict[tuple[str, int], str]:
        """The signal and movement of each that is pressed, and its kerb."""
        pressed, persons = {}, self._api.person
        for signal, kerb, crossings in self._kerbs if self._kerbs and persons.getIDCount() else ():
            for name in self._api.edge.getLastStepPersonIDs(kerb):
                if (
                    persons.getSpeed(name) < WAITING
                    and (way := persons.getNextEdge(name)) in crossings
                ):
                    pressed[signal, crossings[way]] = kerb
        return pressed


class Tracks:
    """Vehicles that are followed, under numbers that tell nothing of them."""

    def __init__(self, api: Any, loads: Mapping[str, float], noise: Noise) -> None:
        self._loads, self._noise, self._numbers = loads, noise, count()
        self._position = direct(api, "vehicle", "getLanePosition")
        self._speed = direct(api, "vehicle", "getSpeed")
        self._mode = direct(api, "vehicle", "getVehicleClass")
        self._length = direct(api, "lane", "getLength")
        self._api = api
        self._known: dict[str, tuple[list[int], float]] = {}
        """By vehicle: its tracks, of which noise may give it none or two, and its usual load."""

    def read(self) -> list[Sighting]:
        return []

    def _sightings(self, found: list[tuple[str, str, float]]) -> list[Sighting]:
        """Of vehicles with their lanes and positions. One at a stop is seen to be no traffic."""
        before, self._known, noise, seen = self._known, {}, self._noise, []
        for name, lane, position in found:
            if (known := before.get(name)) is None:
                copies = noise.counted(lane, 1) if noise.spread else 1
                known = [next(self._numbers) for _ in range(copies)], self._loads[self._mode(name)]
            self._known[name], speed = known, self._speed(name)
            if speed <= 0 and self._api.vehicle.isStopped(name):
                continue
            for track in known[0]:
                if noise.spread:
                    ahead = min(self._length(lane) - position, NOISY_REACH) * (noise.factor() - 1)
                    seen.append(
                        Sighting(track, lane, position - ahead, speed * noise.factor(), known[1])
                    )
                else:
                    seen.append(Sighting(track, lane, position, speed, known[1]))
        return seen


class Cameras(Tracks):
    """They see `sight` metres up each road to a signal, the junction, and as far beyond it."""

    def __init__(
        self, api: Any, loads: Mapping[str, float], noise: Noise, survey: Survey, sight: float
    ) -> None:
        super().__init__(api, loads, noise)
        self._on_lane = direct(api, "lane", "getLastStepVehicleIDs")
        self._spans: dict[str, tuple[float, float]] = {}
        """By lane: the position up to which it is in view, and that from which it is again."""
        for view in survey.views.values():
            beyond = [x for lanes, _ in view.exits for x in lanes]
            for name in (*beyond, *(x for lanes in view.insides for x in lanes)):
                self._spans[name] = sight, float("inf")
        for name, start, _ in (x for view in survey.views.values() for x in view.stretches):
            until, again = self._spans.get(name, (-1.0, float("inf")))
            self._spans[name] = until, min(again, start - sight)

    def read(self) -> list[Sighting]:
        on_lane, place = self._on_lane, self._position
        return self._sightings(
            [
                (name, lane, position)
                for lane, (until, again) in self._spans.items()
                for name in on_lane(lane)
                if not until < (position := place(name)) < again
            ]
        )


class Probes(Tracks):
    """A `share` of the vehicles reports while on the road: the same ones under every strategy."""

    def __init__(
        self, api: Any, loads: Mapping[str, float], noise: Noise, share: float, seed: int
    ) -> None:
        super().__init__(api, loads, noise)
        self._share, self._seed = share, seed
        self._lane = direct(api, "vehicle", "getLaneID")
        self._reports: dict[str, bool] = {}

    def read(self) -> list[Sighting]:
        before = self._reports
        self._reports = {
            name: before[name]
            if name in before
            else random.Random(f"{self._seed} probe {name}").random() < self._share
            for name in self._api.vehicle.getIDList()
        }
        return self._sightings(
            [
                (name, lane, self._position(name))
                for name, reports in self._reports.items()
                if reports and (lane := self._lane(name))
            ]
        )
