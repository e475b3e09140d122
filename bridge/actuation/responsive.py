"""Signals that ask a strategy each second, and stay safe whatever it answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lexmpc.bridge.actuation.recall import Recall
from lexmpc.bridge.actuation.signals import Signals
from lexmpc.bridge.sensing.seeing import Sensing, SignalSensing
from lexmpc.controller.control import Controller
from lexmpc.controller.errors import RunError
from lexmpc.controller.interface import Plan, Seen, Signal, State
from lexmpc.scenarios.network.model import Network, TrafficLight
from lexmpc.scenarios.network.rounds import GO
from lexmpc.scenarios.network.transitions import Change, changes_of


@dataclass(slots=True)
class _Junction:
    """Times are simulation steps."""

    light: TrafficLight
    changes: dict[tuple[int, int], Change]
    change_seconds: dict[tuple[int, int], float]
    recall: Recall
    gates: list[str]
    links: tuple[tuple[str, ...], ...]
    min_green: tuple[float, ...]
    phase: int = 0
    since: int = 0
    """When the phase's green starts."""
    ask_at: int = 0


class ResponsiveSignals(Signals):
    """Phases keep their minimum greens, yellows and clearances, and nobody starves. Within that,
    the strategy chooses when a green ends and, where that is safe, which phase follows."""

    def __init__(
        self,
        api: Any,
        network: Network,
        sensors: Sensing,
        step: float,
        cameras: SignalSensing,
        controller: Controller,
    ) -> None:
        super().__init__(api, network, sensors, step, signals=network.signals, gates=network.gates)
        self._cameras, self._controller, self._sensors = cameras, controller, sensors
        self._junctions = {}
        for name, light in network.signals.items():
            gates = [gate for gate, site in network.gates.items() if site.signal == name]
            ever = {
                i for stage in light.stages for i, shown in enumerate(stage.state) if shown in GO
            }
            served = [i for i, own in enumerate(cameras.lights[name]) if own & ever]
            recall = Recall({i: cameras.movements[name][i] for i in served}, len(light.greens))
            links = tuple(
                tuple(g.id for g in self._groups[name] if any(s.state[i] in GO for i in g.indices))
                for s in light.greens
            )
            least = tuple(stage.minimum for stage in light.greens)
            changes = changes_of(light)
            seconds = {pair: sum(s for _, s in change) for pair, change in changes.items()}
            junction = _Junction(light, changes, seconds, recall, gates, links, least)
            junction.ask_at = self._steps(light.greens[0].minimum)
            self._junctions[name] = junction
        self._period = max(1, self._steps(controller.period))
        self._now = 0
        self._wait_for_turns()

    def apply(self, plan: Plan, state: State, now: int) -> None:
        self._now = now
        self._cycle_end = now + self._steps(state.cycle)
        self._cameras.drift()
        super().apply(plan, state, now)
        for name, junction in self._junctions.items():
            self.green[name] = [0.0] * len(junction.light.greens)
            light = self._lights[name]
            if junction.gates and not light.is_changing and light.is_releasable:
                # A gate opens in the middle of its phase, and its minimum green starts now.
                light.release()
                least = self._steps(junction.light.greens[junction.phase].minimum)
                junction.ask_at = max(junction.ask_at, now + least)

    def switch(self, now: int) -> None:
        self._now = now
        for name, junction in self._junctions.items():
            if now >= junction.ask_at:
                self._decide(junction, now)
            if now >= junction.since:
                green = self.green[name]
                green[junction.phase] = round(green[junction.phase] + self._step, 3)
        for name, junction in self._junctions.items() if now + 1 == self._cycle_end else ():
            greens = list(zip(junction.links, self.green[name], strict=True))
            for group in self._groups[name]:
                self.link_green[group.id] = sum(g for links, g in greens if group.id in links)
        super().switch(now)

    def look(self, name: str, now: int) -> Signal:
        """What a strategy sees of a signal. During a change, `phase` is the one to come."""
        junction = self._junctions[name]
        return self._signal(junction, now, self._held(junction))

    def cameras_at(self, now: int) -> SignalSensing:
        if now != self._now:
            raise RunError("a signal's traffic can only be read in its own second; keep a copy")
        return self._cameras

    def _signal(self, junction: _Junction, now: int, held: set[int]) -> Signal:
        name = junction.light.id
        signal = Signal(
            name,
            round(now * self._step, 3),
            junction.phase,
            round((now - junction.since) * self._step, 3),
            junction.links,
            junction.min_green,
            junction.change_seconds,
            self._cameras.movements[name],
            _Readings(self, self._now, name, held),
            self._network.vehicle_space,
        )
        return self._cameras.revised_signal(signal, held)

    def _decide(self, junction: _Junction, now: int) -> None:
        """Hold the phase for a second, or schedule the change."""
        light, phase, time = junction.light, junction.phase, now * self._step
        shown = self._lights[light.id]
        if shown.is_changing:
            return
        if shown.since > junction.since:  # The green had to wait for the junction to clear.
            junction.since = shown.since
            junction.ask_at = shown.since + self._steps(light.greens[phase].minimum)
            if now < junction.ask_at:
                return
        reading = self._cameras.seconds
        held = self._held(junction)
        if light.id in self._sensors.blind:  # It runs its own program's greens.
            is_over = now - junction.since >= self._steps(light.greens[phase].duration)
            following = (phase + is_over) % len(light.greens)
        elif self._controller.decides_at(time):
            following = self._controller.choose(self._signal(junction, now, held))
        else:
            following = phase
        self._controller.seconds -= self._cameras.seconds - reading
        due = junction.recall.due(phase, time, held, lambda: self._cameras.waiting(light.id))
        if due and following not in due:
            following = min(due, key=lambda p: (p - phase) % len(light.greens))
        if following == phase:
            junction.ask_at = now + self._period
            return
        if (phase, following) not in junction.changes:
            following = (phase + 1) % len(light.greens)
        start = now
        for state, seconds in junction.changes[phase, following]:
            shown.schedule(start, state, new_cycle=False)
            start += self._steps(seconds)
        shown.schedule(start, light.greens[following].state, new_cycle=True)
        junction.recall.ended(phase, time)
        junction.phase, junction.since = following, start
        junction.ask_at = start + self._steps(light.greens[following].minimum)

    def _held(self, junction: _Junction) -> set[int]:
        if not junction.gates:
            return set()
        held = {index for gate in junction.gates for index in self._meters[gate].held}
        lights = self._cameras.lights[junction.light.id] if held else ()
        return {number for number, own in enumerate(lights) if own <= held}


@dataclass(slots=True)
class _Readings:
    """A signal's cameras, which are read only if the strategy asks."""

    signals: ResponsiveSignals
    now: int
    name: str
    held: set[int]

    def traffic(self) -> Sequence[Seen]:
        return self.signals.cameras_at(self.now).traffic(self.name, self.held)

    def room(self) -> Sequence[tuple[float, ...]]:
        return self.signals.cameras_at(self.now).room(self.name)

    def standing_inside(self) -> Sequence[int]:
        return self.signals.cameras_at(self.now).standing_inside(self.name)
