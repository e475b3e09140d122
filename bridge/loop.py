"""The closed loop. `Loop.cycle` is the place to start reading."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.sensing.sensors import Sensors
from lexmpc.bridge.sensing.tracker import STANDSTILL
from lexmpc.bridge.sumo.process import Sumo
from lexmpc.bridge.wiring import make_signals
from lexmpc.controller.control import Controller
from lexmpc.results.store.record import Cycle, Recorder
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.files.schema import MAX_DURATION

SAMPLE_PERIOD = 10


class Loop:
    """Drives a started SUMO. `on_step` gets the fraction done, and may raise to stop the run."""

    def __init__(
        self,
        sumo: Sumo,
        setup: Setup,
        model: Model,
        controller: Controller,
        seed: int,
        recorder: Recorder,
        on_step: Callable[[float], None],
    ) -> None:
        self._sumo, self._setup, self._controller = sumo, setup, controller
        self._recorder, self._on_step = recorder, on_step
        self._sensors = Sensors(sumo.api, setup.network, model, seed)
        self.tracker = self._sensors.tracker
        self._signals = make_signals(
            sumo.api, setup, self.tracker, controller, model.settings, seed
        )
        self._now = 0
        self._last_step = math.ceil((setup.duration or MAX_DURATION) / setup.step - 1e-6)
        self._sampled = -math.inf
        self._moved = 0.0

    @property
    def time(self) -> float:
        """Seconds since the run began."""
        return round(self._now * self._setup.step, 3)

    def run(self) -> None:
        self.sample()
        while self._now < self._last_step:
            self.cycle()

    def cycle(self) -> None:
        """Read, decide, apply, advance, record."""
        started, admitted = time.perf_counter(), self.tracker.admitted.copy()
        controller, deciding = self._controller, self._controller.seconds
        state = controller.pose(self._sensors.read(self.time))
        plan = controller.step(state)
        self._signals.apply(plan, state, self._now)
        stepping = self._advance()
        seen = self._sensors.learn(self._signals.link_green)
        self._recorder.cycle(
            Cycle(
                state=state,
                plan=plan,
                green=self._signals.green,
                holding=self._signals.gates_holding(),
                admitted={
                    name: self.tracker.admitted[name] - admitted[name] for name in state.gates
                },
                departed=seen.left,
                controller_seconds=controller.seconds - deciding,
                simulation_seconds=stepping,
                started=started,
            )
        )

    def sample(self) -> None:
        """Record the counts, unless that has been done for this step."""
        if self._sampled < self.time:
            self._sampled = self.time
            self._recorder.sample(self._sensors.sample(self.time))

    def _advance(self) -> float:
        """Simulate one cycle. Returns the seconds spent inside SUMO's steps."""
        seconds = 0.0
        end = self._now + round(self._setup.network.cycle / self._setup.step)
        while self._now < min(end, self._last_step):
            self._signals.switch(self._now)
            started = time.perf_counter()
            self._sumo.step()
            seconds += time.perf_counter() - started
            self._now += 1
            self.tracker.follow(self.time)
            if self.time // SAMPLE_PERIOD > self._sampled // SAMPLE_PERIOD:
                self.sample()
            self._on_step(self._progress())
        self.sample()
        return seconds

    def _progress(self) -> float:
        """The fraction done. A run with no end stops as SUMO's would, or when nothing moves."""
        if self._setup.duration:
            return self._now / self._last_step
        api = self._sumo.api
        expected = api.simulation.getMinExpectedNumber()
        if self._sampled == self.time:
            present = self.tracker.on_road + self.tracker.backlog.total()
            if expected > present + api.person.getIDCount() or any(
                api.vehicle.getSpeed(name) > 0.1 for name in api.vehicle.getIDList()
            ):
                self._moved = self.time
        if not expected or self.time - self._moved > 2 * STANDSTILL:
            self._last_step = self._now
        return self.tracker.served / max(1, self.tracker.served + expected)
