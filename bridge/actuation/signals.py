"""What every way of running the signals shares: their lights, and the gates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

from lexmpc.bridge.actuation.clearance import Clearance
from lexmpc.bridge.actuation.gates import Meter
from lexmpc.bridge.actuation.lights import Light
from lexmpc.bridge.sensing.seeing import Sensing
from lexmpc.bridge.sumo.showing import Display
from lexmpc.controller.interface import Plan, State
from lexmpc.scenarios.files.times import parse_time
from lexmpc.scenarios.network.model import Intergreens, LaneGroup, Network, TrafficLight
from lexmpc.scenarios.network.transitions import takeover

GATE_YELLOW = 3.0
GATE_MIN_GREEN = 1.0
LEAK, LEAKED_VEHICLES = 1.5, 10
"""A gate is said to leak if it admits so many times its quotas, and so many vehicles more."""

_minimum = attrgetter("minimum")


class Signals:
    """Takes over the lights of `signals` and of `gates`. SUMO runs all others."""

    sets_greens = True
    """Otherwise the signals keep the lengths of their own programs."""

    def __init__(
        self,
        api: Any,
        network: Network,
        sensors: Sensing,
        step: float,
        *,
        signals: Iterable[str] = (),
        gates: Iterable[str] = (),
    ) -> None:
        self._api, self._network, self._step = api, network, step
        self._display = Display(api)
        self._lights = {name: self._take_over(network.signals[name]) for name in signals}
        self._timed = list(self._lights) if self.sets_greens else []
        self._meters = {}
        for name in gates:
            site = network.gates[name]
            if site.signal not in self._lights:
                state = api.trafficlight.getRedYellowGreenState(site.signal)
                state = "".join(light if light in "Gg" else "G" for light in state)
                least = {state: max(1, self._steps(GATE_MIN_GREEN))}
                self._lights[site.signal] = Light(state, _without_foes(len(state)), step, least)
            self._meters[name] = Meter(api, network, site, self._lights[site.signal], sensors, step)
        self._groups: dict[str, list[LaneGroup]] = defaultdict(list)
        for name in network.links:
            self._groups[network.groups[name].signal].append(network.groups[name])
        self.green: dict[str, list[float]] = {}
        """The seconds of each phase in the present cycle."""
        self.link_green: dict[str, float] = {}
        """The seconds of green of each link."""

    def apply(self, plan: Plan, state: State, now: int) -> None:
        """Start the cycle at step `now`."""
        for name, meter in self._meters.items():
            meter.begin(plan.inflow.get(name), now)

    def switch(self, now: int) -> None:
        """Set the lights for the step that starts at `now`."""
        for meter in self._meters.values():
            meter.watch(now)
        for name, light in tuple(self._lights.items()):
            self._show(name, light, now)

    def gates_holding(self) -> list[str]:
        """The gates that have closed in this cycle."""
        return [name for name, meter in self._meters.items() if meter.closed]

    def cautions(self) -> list[str]:
        """What the user should know about the lights so far."""
        found = []
        if leaking := {
            name: meter
            for name, meter in self._meters.items()
            if meter.passed > max(LEAK * meter.allowed, meter.allowed + LEAKED_VEHICLES)
        }:
            passed = sum(meter.passed for meter in leaking.values())
            allowed = sum(meter.allowed for meter in leaking.values())
            found.append(
                f"{_listed('Gate', list(leaking))} admitted {passed:.0f} vehicles on quotas of "
                f"{allowed:.0f}. A gate cannot cut a minimum green, or stop traffic that never has "
                "a green to wait for."
            )
        if short := [
            name
            for name in self._timed
            if any(g.minimum < g.declared_minimum for g in self._network.signals[name].greens)
        ]:
            found.append(
                f"Greens can be shorter than the static minDur of {_listed('signal', short)}. "
                "SUMO ignores it there too. To keep it, give it as min_green under [junctions]."
            )
        return found

    def _show(self, name: str, light: Light, now: int) -> None:
        if light.update(now):
            self._display.show(name, light.shown)

    def _take_over(self, signal: TrafficLight) -> Light:
        """A light in phase 0. If traffic is under way, it gets there from what SUMO shows."""
        first = signal.greens[0]
        light = self._light_of(signal, first.state)
        if not self._is_under_way():
            return light
        shown = self._api.trafficlight.getRedYellowGreenState(signal.id)
        states = list(takeover(signal, shown))
        if states and not set(shown) & set("yYu"):  # Its greens may only just have begun.
            spent = self._api.trafficlight.getSpentDuration(signal.id)
            states.insert(0, (shown, max(0, max(map(_minimum, signal.greens)) - spent)))
        start = -sum(self._steps(seconds) for _, seconds in states)  # So phase 0 is due at 0.
        light.start_from(shown)
        for state, seconds in states:
            light.schedule(start, state, new_cycle=False)
            start += self._steps(seconds)
        light.schedule(start, first.state, new_cycle=False)
        return light

    def _light_of(self, signal: TrafficLight, state: str) -> Light:
        least = {g.state: self._steps(g.minimum) for g in sorted(signal.greens, key=_minimum)}
        return Light(state, signal.intergreens, self._step, least, signal.paths)

    def _is_under_way(self) -> bool:
        simulation = self._api.simulation
        begin = parse_time(simulation.getOption("begin"))
        return bool(simulation.getOption("load-state")) or simulation.getTime() > begin

    def _wait_for_turns(self) -> None:
        """From now on, no green starts while a driver who gave way is still in its path."""
        if self._api.simulation.getOption("mesosim") != "true":
            lanes = set(self._api.lane.getIDList())
            for name in self._lights.keys() & self._network.signals.keys():
                clearance = Clearance(self._api, self._network.signals[name], lanes, self._step)
                self._lights[name].must_wait = clearance.must_wait

    def _steps(self, seconds: float) -> int:
        return round(seconds / self._step)


def _listed(kind: str, names: list[str]) -> str:
    more = f" and {len(names) - 3} more" * (len(names) > 3)
    return f"{kind}{'s' * (len(names) > 1)} {', '.join(names[:3])}{more}"


def _without_foes(count: int) -> Intergreens:
    """For a light that does nothing but meter."""
    none = (0.0,) * count
    return Intergreens(({},) * count, (frozenset(),) * count, (GATE_YELLOW,) * count, none, none)
