"""Sensing as on a street: devices give readings, and everything else is reckoned from those."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from lexmpc.bridge.sensing.devices import Buttons, Cameras, Loops, Noise, Probes, Tracks
from lexmpc.bridge.sensing.reserves import Calls
from lexmpc.bridge.sensing.seeing import LEAST_SIGHT, Approaching
from lexmpc.bridge.sensing.survey import Survey
from lexmpc.bridge.sumo.loops import detectors_of
from lexmpc.controller.control import SIGHT
from lexmpc.controller.estimation import Measurements
from lexmpc.controller.interface import Seen, Signal, State
from lexmpc.controller.readings import LeadsTo, Readings
from lexmpc.controller.reckoning.network import Reckoning
from lexmpc.controller.reckoning.own import OwnEstimator
from lexmpc.controller.settings import Detection
from lexmpc.results.store.estimates import Faults
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.network.model import GateSite, Network

CAR = (2.6, 4.5)
"""SUMO's usual acceleration and deceleration, which no sensor tells."""


class StreetSensors:
    """It stands in for both `Sensors` and `Cameras`, and has no way to the tracker.

    `sight` is the strategy's, or 0 if that decides once a cycle.
    """

    def __init__(
        self,
        api: Any,
        setup: Setup,
        network: Network,
        settings: Detection,
        *,
        sight: float,
        seed: int,
        own: OwnEstimator,
    ) -> None:
        self._network, self._sight, self._own = network, sight, own
        self._shown, self._calls = (
            api.trafficlight.getRedYellowGreenState,
            Calls(api, setup.network),
        )
        reach = max(sight or SIGHT, LEAST_SIGHT)
        survey, self._detectors = (
            Survey(api, setup, network, reach, sight),
            detectors_of(api, setup, settings),
        )
        self._noise = noise = Noise(settings.sensor_noise, seed)
        self._loops = Loops(api, self._detectors, settings.failed_detectors, noise, seed)
        self._buttons, self._tracks = Buttons(api, survey), Tracks(api, setup.loads, noise)
        kind: dict[str, float] = {}
        if settings.sensing == "cameras":
            self._tracks, kind = Cameras(api, setup.loads, noise, survey, reach), {"sight": reach}
        elif settings.sensing == "probes":
            self._tracks = Probes(api, setup.loads, noise, settings.probe_share, seed)
            kind = {"probe_share": settings.probe_share}
        self.reckoning = Reckoning(survey.streets, self._detectors, **kind)
        self._signals = list(survey.views)
        self._lanes = {
            name: LeadsTo(road.signal, road.links, start)
            for signal in survey.streets.signals.values()
            for road in signal.roads
            for name, (start, _) in road.stretches.items()
        }
        self._at_gates = {
            g: self.reckoning.lanes_of(site.edge) for g, site in network.gates.items()
        }
        self._time, self._kerbs = 0.0, list[str]()
        self._ever_blind: set[str] = set()
        self.movements = {name: tuple(view.movements) for name, view in survey.views.items()}
        self.lights = {name: view.lights for name, view in survey.views.items()}
        self.seconds = 0.0
        """Spent reading for a strategy."""

    def watch(self, now: float) -> None:
        self._loops.step()
        if now // 1 == self._time // 1:
            return
        self._time, pressed = now, self._buttons.read()
        self._kerbs = list(pressed.values())
        readings = Readings(
            time=now,
            pulses=self._loops.read(),
            sightings=self._tracks.read(),
            buttons=frozenset(pressed),
            lights={name: self._shown(name) for name in self._signals},
            detectors=self._detectors,
            lanes=self._lanes,
        )
        self.reckoning.update(readings)
        self._own.observe(readings)
        self._ever_blind |= self.blind

    @property
    def blind(self) -> set[str]:
        return self.reckoning.blind & self._network.signals.keys()

    @property
    def faults(self) -> Faults:
        return Faults(self.reckoning.failed, self.blind)

    def admitted(self, gate: str) -> float:
        return sum(lane.crossed for lane in self._at_gates[gate])

    def approaching(self, gate: GateSite, most: int) -> Iterator[Approaching]:
        lanes, ahead = {x.site.number: x.site for x in self._at_gates[gate.id]}, list[int]()
        for user in self.reckoning.traffic(gate.signal, LEAST_SIGHT):
            if user.lane in lanes and ahead.count(user.lane) < most:
                ahead.append(user.lane)
                yield Approaching(user.distance, user.speed, lanes[user.lane].speed, *CAR)

    def sample(self, now: float) -> None:
        self.reckoning.sample()
        self._calls.note(self.reckoning.occupied(), self._kerbs, now)

    def measure(self, now: float) -> Measurements:
        self._noise.drift()
        return replace(self.reckoning.measure(), time=now, called=dict(self._calls.last))

    def revised(self, state: State) -> State:
        return self._own.state(state)

    def revised_signal(self, signal: Signal, held: Collection[int]) -> Signal:
        return self._own.signal(signal, held)

    def traffic(self, signal: str, held: Collection[int]) -> list[Seen]:
        started = time.perf_counter()
        seen = [x for x in self.reckoning.traffic(signal, self._sight) if x.movement not in held]
        self.seconds += time.perf_counter() - started
        return seen

    def waiting(self, signal: str) -> set[int]:
        return self.reckoning.waiting(signal, LEAST_SIGHT)

    def room(self, signal: str) -> list[tuple[float, ...]]:
        return self.reckoning.room(signal, self._network.vehicle_space)

    def standing_inside(self, signal: str) -> list[int]:
        return self.reckoning.standing_inside(signal, self._network.vehicle_space)

    def drift(self) -> None:
        """The devices' errors are drawn anew with each measurement."""

    def cautions(self) -> list[str]:
        if not (blind := sorted(self._ever_blind)):
            return []
        more = f" and {len(blind) - 3} more" * (len(blind) > 3)
        return [
            f"No working detector told of most lanes at {', '.join(blind[:3])}{more}, for some or "
            "all of the run. A strategy that follows the traffic leaves such a signal to the "
            "greens of its own program."
        ]
