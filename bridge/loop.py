"""The closed loop: read, decide, apply, advance, record. This is the place to start reading.

SUMO -> truth -> metrics -> the run's folder
          `-> sensors -> estimator -> State -> controller -> Plan -> signals -> SUMO
"""

from __future__ import annotations

import math
import time
from typing import Any

from lexmpc.bridge.actuation.scheduled import ScheduledSignals
from lexmpc.bridge.sensing.estimator import Estimator
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.sensing.sensors import Sensors
from lexmpc.bridge.truth.metrics import Metrics
from lexmpc.bridge.truth.tracker import Tracker
from lexmpc.bridge.wiring import make_signals, street_sensors, with_safe_greens
from lexmpc.controller.control import Controller
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.timing.law import CycleLaw
from lexmpc.results.store.record import Cycle, Recorder
from lexmpc.scenarios.build import Setup

SAMPLE_PERIOD = 10


class Loop:
    """Controls a started SUMO. Whoever steps it calls `before_step` and `after_step` each time."""

    def __init__(
        self,
        api: Any,
        setup: Setup,
        model: Model,
        controller: Controller,
        seed: int,
        recorder: Recorder | None = None,
    ) -> None:
        self._step, self._controller, self._recorder = setup.step, controller, recorder
        network, law, settings = setup.network, controller.law, model.settings
        without = law.without if isinstance(law, CycleLaw) else frozenset()
        self.tracker = tracker = Tracker(api, network)
        self._metrics = Metrics(network, tracker, {z: model.storage(z) for z in network.links})
        street = street_sensors(api, setup, controller, settings, seed)
        self.sensors = street or Sensors(
            api, network, tracker, noise=settings.sensor_noise, seed=seed
        )
        self.signals = make_signals(api, setup, self.sensors, controller, settings, seed)
        in_cycles = isinstance(self.signals, ScheduledSignals)
        self._estimator = Estimator(network, model, seed=seed, in_cycles=in_cycles, without=without)
        self._network, self._needs_sight = network, in_cycles and controller.follows_traffic
        self.cycle_steps = round(setup.network.cycle / setup.step)
        self.now = 0
        """Steps since the loop began."""
        self.time = 0.0
        """The same in seconds."""
        self._counts = bool(recorder or street or controller.reads_state or setup.duration is None)
        """Otherwise nobody would look at the counts, and every cycle keeps the first's state."""
        self._sampled = -math.inf
        self._state: State | None = None
        self._plan: Plan | None
        self._begin_cycle()
        if self._counts:
            self._measure()

    @property
    def state(self) -> State:
        """What the laws see of the present cycle. It is read once."""
        if self._state is None:
            self._state = self._controller.add_limits(self.sensors.revised(self._estimator.state()))
        return self._state

    def decide(self, changes: object = None) -> None:
        """Apply the strategy's plan with any `changes`, unless the cycle has its plan already."""
        if self._plan is None:
            plan = self._controller.step(self.state, changes)
            if self._needs_sight and (blind := self.sensors.blind):
                plan = with_safe_greens(plan, self.state, self._network, blind)
            self.signals.apply(plan, self.state, self.now)
            self._plan = self._estimator.with_prediction(self.state, plan, self.signals.link_green)

    def before_step(self) -> None:
        """Set the lights."""
        self.decide()
        self.signals.switch(self.now)

    def after_step(self, seconds: float = 0.0) -> None:
        """Take in the step, for which SUMO needed `seconds`."""
        self._stepping += seconds
        self.now += 1
        self.time = round(self.now * self._step, 3)
        if self._counts:
            self.tracker.follow(self.time)
        else:
            self.tracker.follow_stops()
        self.sensors.watch(self.time)
        if self.time // SAMPLE_PERIOD > self._sampled // SAMPLE_PERIOD:
            self.sample()
        if self.now % self.cycle_steps == 0:
            self.end_cycle()

    def sample(self) -> None:
        """Count the traffic, unless that has been done for this step."""
        if self._counts and self._sampled < self.time:
            self._sampled = self.time
            self.tracker.count()
            self.sensors.sample(self.time)
            if self._recorder:
                self._recorder.sample(self._metrics.sample(self.time))

    def end_cycle(self) -> None:
        """Learn from the cycle under way, if there is one, and record it."""
        if self._plan is None or not self._counts:
            self._plan = None
            return
        self._measure()
        if self._recorder:
            self._recorder.cycle(
                Cycle(
                    state=self.state,
                    posed=self._controller.planner.posed_for(self.state),
                    plan=self._plan,
                    green=self.signals.green,
                    holding=self.signals.gates_holding(),
                    admitted=self._metrics.take_admitted(),
                    departed=self.tracker.last_cycle.left,
                    controller_seconds=self._controller.seconds - self._deciding,
                    simulation_seconds=self._stepping,
                    started=self._started,
                    faults=self.sensors.faults,
                )
            )
        self._state = None
        self._begin_cycle()

    def _measure(self) -> None:
        self.sample()
        self.tracker.end_cycle()
        self._estimator.update(self.sensors.measure(self.time), self.signals.link_green)

    def _begin_cycle(self) -> None:
        self._plan = None
        self._started, self._deciding = time.perf_counter(), self._controller.seconds
        self._stepping = 0.0
