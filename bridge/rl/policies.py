"""What agents see and what their actions do, the same in training and in a comparison."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lexmpc.controller.errors import RunError
from lexmpc.controller.interface import Gate, Plan, Signal, State
from lexmpc.controller.law import Context, MeteringLaw, SignalLaw
from lexmpc.controller.plugins import Preset
from lexmpc.controller.settings import Detection, TrafficModel, option

Observation = NDArray[np.float32]

HALTED = 0.5
"""Metres per second."""


def as_observation(values: ArrayLike) -> Observation:
    return np.array(values, dtype=np.float32)


def observe_region(state: State) -> list[float]:
    """The region's occupancy, each gate's queue and demand, and each link's occupancy."""
    links = state.links.values()
    values = [state.accumulation / sum(link.capacity for link in links)]
    for gate in state.gates.values():
        most = _most_admitted(gate, state)
        values += [gate.queue / most, gate.demand[0] / most]
    return values + [link.vehicles / link.capacity for link in links]


def time_saved(state: State) -> float:
    """Minus the vehicle-hours that a cycle costs with this many inside and at the gates."""
    present = state.accumulation + sum(gate.queue for gate in state.gates.values())
    return -present * state.cycle / 3600


def observe_signal(signal: Signal) -> list[float]:
    """The phase, one-hot; whether it may end; its minutes; tens of persons on each movement, and
    tens who stand there."""
    count = len(signal.movements)
    persons = [0.0] * (2 * count)
    for seen in signal.traffic:
        persons[seen.movement] += (tens := seen.persons / 10)
        if seen.speed < HALTED:
            persons[count + seen.movement] += tens
    phase = [float(p == signal.phase) for p in range(len(signal.phases))]
    may_end = signal.elapsed >= signal.min_green[signal.phase]
    return [*phase, float(may_end), signal.elapsed / 60, *persons]


def nobody_standing(signal: Signal) -> float:
    """Minus the persons who stand at the signal."""
    return -sum(seen.persons for seen in signal.traffic if seen.speed < HALTED)


def _most_admitted(gate: Gate, state: State) -> float:
    return state.cycle * sum(state.links[link].saturation_flow or 1 for link in gate.links)


class GateActions(MeteringLaw):
    """Admits at each gate a share of those who could enter. At 1 the gate stays open."""

    declares = TrafficModel
    action: ArrayLike

    def act(self, state: State) -> ArrayLike:
        return self.action

    def meter(self, state: State, plan: Plan) -> Plan:
        action = self.act(state)
        try:
            shares = np.asarray(action, dtype=float)
        except (TypeError, ValueError):
            shares = np.array(np.nan)
        if shares.shape != (len(state.gates),) or np.isnan(shares).any():
            raise RunError(
                f"the action should be a number for each of {len(state.gates)} gates, "
                f"not {' '.join(repr(action).split()):.60}"
            )
        inflow = {
            gate.id: max(0.0, share) * min(gate.queue + gate.demand[0], _most_admitted(gate, state))
            for gate, share in zip(state.gates.values(), shares.tolist(), strict=True)
            if share < 1
        }
        return replace(plan, inflow=inflow)


class LearntGates(GateActions):
    def __init__(
        self, observe: Callable[[State], ArrayLike], policy: Callable[[Observation], ArrayLike]
    ) -> None:
        self._observe, self._policy = observe, policy

    def act(self, state: State) -> ArrayLike:
        return self._policy(as_observation(self._observe(state)))


class GatePolicy(Preset):
    """An environment's signals and settings, with `LearntGates` as the metering law."""


class Acting(Detection):
    sight: float = option(100.0, "How far from the stop line agents see, in m.", ge=10, le=500)
    interval: float = option(5.0, "The seconds from one action to the next.", ge=1, le=60)


class SignalActions(SignalLaw):
    declares = Acting
    actions: Mapping[str, int]

    def __init__(self, settings: Acting, context: Context) -> None:
        self.decision_interval, self.sight = settings.interval, settings.sight

    def choose(self, signal: Signal) -> int:
        return self.actions.get(signal.id, signal.phase)


class SignalPolicy(SignalLaw):
    def __init__(
        self,
        interval: float,
        sight: float,
        observe: Callable[[Signal], ArrayLike],
        policy: Callable[[str, Observation], int],
    ) -> None:
        self.decision_interval, self.sight = interval, sight
        self._observe, self._policy = observe, policy

    def choose(self, signal: Signal) -> int:
        return self._policy(signal.id, as_observation(self._observe(signal)))
