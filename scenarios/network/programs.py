"""Telling a program's greens, whose length a plan may set, from what must stay as it is."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from statistics import fmean

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.schema import JunctionOverride
from lexmpc.scenarios.files.times import parse_time
from lexmpc.scenarios.network.conflicts import read_paths
from lexmpc.scenarios.network.model import Stage, TrafficLight
from lexmpc.scenarios.network.roads import Program, Roads

GO = "GgsoO"
"""The lights that let traffic pass."""
SHORTEST_GREEN = 5.0
"""A shorter state is a step of a transition."""
LONGEST_CLEARANCE = 8.0
"""Up to this length, a state that only ends some of the previous green's lights is clearance."""
WALKING_SPEED = 1.0


class NotControllableError(Exception):
    """Why a signal keeps its own program."""


@dataclass
class _State:
    lights: str
    duration: float
    minimum: float
    longest: float
    """What an actuated program may extend it to."""
    indices: list[int]


def read_signal(
    roads: Roads,
    name: str,
    lights: set[int],
    override: JunctionOverride,
    min_green: float,
    step: float,
) -> TrafficLight:
    """The signal's stages. `lights` are the indices in its state at which traffic queues."""
    if not override.control:
        raise NotControllableError("the scenario file says so")
    states = _states(_program(roads, name))
    if any(c.index >= len(state.lights) for c in roads.signalled[name] for state in states):
        raise InputError(f"signal {name!r}: its program has fewer lights than it has connections")
    if override.phases:
        greens = [any(i in override.phases for i in state.indices) for state in states]
        if sum(greens) != len(override.phases):
            raise InputError(
                f"junctions.{name}.phases: these are not distinct phases of its program"
            )
    else:
        greens = [_is_green(s, states[i - 1], lights) for i, s in enumerate(states)]
        for i in _divided_greens(states, greens, lights):
            greens[i] = True
    if sum(greens) < 2:
        raise NotControllableError("it has fewer than two green phases for vehicles to share")

    first = greens.index(True)
    stages: list[Stage] = []
    for i in [*range(first, len(states)), *range(first)]:
        state, green = states[i], greens[i]
        phase = sum(stage.phase is not None for stage in stages) if green else None
        duration = _whole(state.duration, step)
        least = max(_min_green(name, override, phase, sum(greens), min_green), state.minimum)
        least = max(least, min(duration, _crossing_time(roads, name, state.lights)))
        minimum = _whole(least, step) if green else duration
        stages.append(Stage(state.lights, duration, phase, minimum, state.indices[0]))

    nodes = {roads.edges[c.source].target for c in roads.signalled[name]} & roads.nodes.keys()
    x, y = (
        fmean(axis) for axis in zip(*(roads.nodes[node] for node in sorted(nodes)), strict=True)
    )
    paths = read_paths(roads, name, len(stages[0].state), lights)
    return TrafficLight(name, tuple(stages), _yellow(stages, lights, step), (x, y), paths)


def with_own_phases(roads: Roads, signal: TrafficLight) -> TrafficLight:
    """For control by the second: a state in which only trams, cyclists or walkers start is a phase
    too, so that they can call it and nobody else need wait for it."""
    stages = list(signal.stages)
    for i in sorted({c.index for c in roads.signalled[signal.id]}):
        steady = [s for s in stages if s.state[i] in "Gg" and not set(s.state) & set("yYu")]
        if steady and all(stage.phase is None for stage in steady):
            own = max(steady, key=lambda stage: stage.duration)
            least = max(SHORTEST_GREEN, math.ceil(_crossing_time(roads, signal.id, own.state)))
            stages[stages.index(own)] = replace(own, phase=0, minimum=min(own.duration, least))
    numbers = count()
    stages = [s if s.phase is None else replace(s, phase=next(numbers)) for s in stages]
    return replace(signal, stages=tuple(stages))


def is_always_green(roads: Roads, name: str) -> bool:
    """Whether the signal shows green alone, and so is free to serve as a gate."""
    program = roads.programs.get(name)
    return bool(program and program.phases) and all(
        set(phase.get("state", "r")) <= set("Gg") for phase in roads.programs[name].phases
    )


def _program(roads: Roads, name: str) -> Program:
    program = roads.programs.get(name)
    if name in roads.railway or (program and program.kind.startswith("rail")):
        raise NotControllableError("it is a rail signal or a level crossing")
    if program is None:
        raise NotControllableError("it has no program")
    if name in roads.scheduled:
        raise NotControllableError("a WAUT switches its program by time of day")
    if all(set(phase.get("state", "")) <= set("oO") for phase in program.phases):
        raise NotControllableError("it is switched off")
    if program.kind not in ("static", "actuated", "delay_based"):
        raise NotControllableError(f"a program of type {program.kind} has no fixed phase order")
    return program


def _states(program: Program) -> list[_State]:
    """One round of the program, with runs of equal states joined."""
    order, index = [], 0
    states: list[_State] = []
    try:
        while index not in order:
            order.append(index)
            following = program.phases[index].get("next", "").split()
            index = int(following[0]) if following else (index + 1) % len(program.phases)
        for i in order[order.index(index) :]:
            states.append(_state(program, i))
    except (ValueError, LookupError) as error:
        raise NotControllableError(f"its phases cannot be read ({error})") from None
    if len({len(state.lights) for state in states}) > 1:
        raise NotControllableError("its states differ in length")
    shown = {i for s in states for i, light in enumerate(s.lights) if light in GO}
    if any(
        light in GO and i not in shown
        for p in program.phases
        for i, light in enumerate(p.get("state", ""))
    ):
        raise NotControllableError("its program branches: some greens come only on request")
    return _joined(states)


def _joined(states: list[_State]) -> list[_State]:
    joined: list[_State] = []
    for state in states:
        if joined and joined[-1].lights == state.lights:
            joined[-1] = _join(joined[-1], state)
        else:
            joined.append(state)
    if len(joined) > 1 and joined[0].lights == joined[-1].lights:
        joined[0] = _join(joined[0], joined.pop())
    return joined


def _state(program: Program, index: int) -> _State:
    phase = program.phases[index]
    duration = parse_time(phase["duration"])
    if program.kind == "static":  # SUMO ignores minDur and maxDur there.
        return _State(phase["state"], duration, 0, duration, [index])
    minimum = max(0, parse_time(phase.get("minDur", "0")))
    # With minDur alone, SUMO sets no upper limit.
    longest = math.inf if "minDur" in phase else duration
    if "maxDur" in phase:
        longest = max(duration, parse_time(phase["maxDur"]))
    return _State(phase["state"], duration, minimum, longest, [index])


def _join(a: _State, b: _State) -> _State:
    return replace(
        a,
        duration=a.duration + b.duration,
        minimum=a.minimum + b.minimum,
        longest=a.longest + b.longest,
        indices=a.indices + b.indices,
    )


def _is_green(state: _State, before: _State, lights: set[int]) -> bool:
    if set(state.lights) & set("yYu") or not any(state.lights[i] in "Gg" for i in lights):
        return False
    opens = any(
        state.lights[i] in "Gg" and before.lights[i] not in ("G", state.lights[i]) for i in lights
    )
    return state.longest >= SHORTEST_GREEN and (
        opens or _is_more_than_clearance(state, before, lights)
    )


def _is_more_than_clearance(state: _State, before: _State, lights: set[int]) -> bool:
    if set(before.lights) & set("yYu") or before.longest < SHORTEST_GREEN:
        return state.longest > LONGEST_CLEARANCE or not set(before.lights) & set("yY")
    # The vehicles' lights are those of the green before it, so only a crossing has changed.
    return (
        any(state.lights[i] != before.lights[i] for i in lights)
        and state.longest > LONGEST_CLEARANCE
    )


def _divided_greens(states: list[_State], greens: list[bool], lights: set[int]) -> Iterator[int]:
    """Walkers' and cyclists' lights may cut the traffic's green into states too short to be
    phases. The longest of them then stands for it."""
    traffic = [
        _State("".join(s.lights[i] for i in sorted(lights)), s.duration, 0, s.longest, [number])
        for number, s in enumerate(states)
    ]
    runs = _joined(traffic)
    for before, run in zip(runs[-1:] + runs, runs, strict=False):
        steady = [i for i in run.indices if not set(states[i].lights) & set("yYu")]
        is_new = steady and not any(greens[i] for i in run.indices)
        if is_new and _is_green(run, before, set(range(len(lights)))):
            yield max(steady, key=lambda i: states[i].duration)


def _min_green(
    name: str, override: JunctionOverride, phase: int | None, count: int, default: float
) -> float:
    if not isinstance(override.min_green, tuple):
        return override.min_green or default
    if len(override.min_green) != count:
        raise InputError(
            f"junctions.{name}.min_green: give one number, or one for each of {count} phases"
        )
    return override.min_green[phase or 0]


def _crossing_time(roads: Roads, name: str, lights: str) -> float:
    """The time to walk the longest crossing that has green."""
    lengths = [
        roads.edges[c.target].length
        for c in roads.signalled[name]
        if roads.edges[c.target].function == "crossing" and lights[c.index] in "Gg"
    ]
    return max(lengths, default=0) / WALKING_SPEED


def _yellow(stages: list[Stage], lights: set[int], step: float) -> float:
    """The longest yellow that the program shows to traffic."""
    longest = 0.0
    for light in lights:
        run = 0.0
        for stage in stages:
            run = run + stage.duration if stage.state[light] in "yY" else 0
            longest = max(longest, run)
    return longest or _whole(3, step)


def _whole(seconds: float, step: float) -> float:
    return round(math.ceil(seconds / step - 1e-9) * step, 3)
