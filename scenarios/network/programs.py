"""Telling a program's greens, whose length a plan may set, from what must stay as it is."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product
from statistics import fmean

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.schema import JunctionOverride
from lexmpc.scenarios.network import intergreens
from lexmpc.scenarios.network.conflicts import WALKING_SPEED, read_paths, shares_lane_with
from lexmpc.scenarios.network.intergreens import SHORTEST_GREEN
from lexmpc.scenarios.network.model import Stage, TrafficLight, whole_steps
from lexmpc.scenarios.network.monitor import starting
from lexmpc.scenarios.network.roads import Program, Roads
from lexmpc.scenarios.network.rounds import (
    NotControllableError,
    ProgramState,
    joined,
    read_rounds,
    with_yellows,
)
from lexmpc.scenarios.network.transitions import fitted

LONGEST_CLEARANCE = 8.0
"""Up to this length, a state that only ends some of the previous green's lights is clearance."""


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
    program = _program(roads, name)
    rounds = read_rounds(program)
    size = len(rounds[0][0].lights)
    if any(c.index >= size for c in roads.signalled[name]):
        raise InputError(f"signal {name!r}: its program has fewer lights than it has connections")
    phases = _phases(name, rounds[0], lights, override)
    paths = read_paths(roads, name, size, lights)
    yellow = intergreens.yellows(rounds, paths)
    rounds = [with_yellows(states, yellow) for states in rounds]

    stages: list[Stage] = []
    first = rounds[0].index(phases[0])
    for state in [*rounds[0][first:], *rounds[0][:first]]:
        duration, phase = whole_steps(state.duration, step), None
        walking = min(duration, _crossing_time(roads, name, state.lights))
        if state in phases:
            phase = phases.index(state)
            least = _min_green(name, override, phase, len(phases), min_green)
            least = max(least, walking, state.minimum * (program.kind != "static"))
        elif _is_on_demand(state, stages[-1].state):
            least = duration = whole_steps(max(state.shortest, SHORTEST_GREEN, walking), step)
        else:
            least = duration
        index = state.indices[0] if state.indices else stages[-1].index
        minimum = whole_steps(least, step)
        declared = 0 if override.min_green else state.minimum
        stages.append(Stage(state.lights, duration, phase, minimum, index, declared))

    nodes = {roads.edges[c.source].target for c in roads.signalled[name]} & roads.nodes.keys()
    x, y = (
        fmean(axis) for axis in zip(*(roads.nodes[node] for node in sorted(nodes)), strict=True)
    )
    rules = intergreens.derive(rounds, paths, yellow, _given_intergreens(name, override, size))
    return fitted(TrafficLight(name, tuple(stages), (x, y), paths, rules, step))


def _phases(
    name: str, states: list[ProgramState], lights: set[int], override: JunctionOverride
) -> list[ProgramState]:
    """The states whose length a strategy sets."""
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
    return [state for state, is_phase in zip(states, greens, strict=True) if is_phase]


def _is_on_demand(state: ProgramState, before: str) -> bool:
    """Whether it is a green for cyclists or walkers alone that the program itself may cut short."""
    is_steady = not set(state.lights) & set("yYu")
    is_long = state.duration > max(state.shortest, SHORTEST_GREEN)
    return is_steady and is_long and bool(starting(before, state.lights))


def _given_intergreens(
    name: str, override: JunctionOverride, size: int
) -> dict[tuple[int, int], float]:
    given: dict[tuple[int, int], float] = {}
    for entry in override.intergreens:
        if (last := max(*entry.ending, *entry.starting)) >= size:
            raise InputError(
                f"junctions.{name}.intergreens: it has no light {last}, only 0 to {size - 1}"
            )
        given |= dict.fromkeys(product(entry.ending, entry.starting), entry.seconds)
    return given


def with_own_phases(roads: Roads, signal: TrafficLight) -> TrafficLight:
    """For control by the second: a state in which only trams, cyclists or walkers start is a phase
    too, so that they can call it and nobody else need wait for it."""
    stages = list(signal.stages)
    for i in sorted({c.index for c in roads.signalled[signal.id]}):
        steady = [s for s in stages if s.state[i] in "Gg" and not set(s.state) & set("yYu")]
        if steady and all(stage.phase is None for stage in steady):
            own = max(steady, key=lambda stage: stage.duration)
            least = max(SHORTEST_GREEN, math.ceil(_crossing_time(roads, signal.id, own.state)))
            least = min(own.duration, signal.whole(max(least, own.declared_minimum)))
            stages[stages.index(own)] = replace(own, phase=0, minimum=least)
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
    if other := shares_lane_with(roads, name):
        raise NotControllableError(f"it takes turns with signal {other} on a lane for both ways")
    if all(set(phase.get("state", "")) <= set("oO") for phase in program.phases):
        raise NotControllableError("it is switched off")
    if program.kind not in ("static", "actuated", "delay_based"):
        raise NotControllableError(f"a program of type {program.kind} has no fixed phase order")
    return program


def _is_green(state: ProgramState, before: ProgramState, lights: set[int]) -> bool:
    if set(state.lights) & set("yYu") or not any(state.lights[i] in "Gg" for i in lights):
        return False
    opens = any(
        state.lights[i] in "Gg" and before.lights[i] not in ("G", state.lights[i]) for i in lights
    )
    return state.longest >= SHORTEST_GREEN and (
        opens or _is_more_than_clearance(state, before, lights)
    )


def _is_more_than_clearance(state: ProgramState, before: ProgramState, lights: set[int]) -> bool:
    if set(before.lights) & set("yYu") or before.longest < SHORTEST_GREEN:
        return state.longest > LONGEST_CLEARANCE or not set(before.lights) & set("yY")
    # The vehicles' lights are those of the green before it, so only a crossing has changed.
    return (
        any(state.lights[i] != before.lights[i] for i in lights)
        and state.longest > LONGEST_CLEARANCE
    )


def _divided_greens(
    states: list[ProgramState], greens: list[bool], lights: set[int]
) -> Iterator[int]:
    """Walkers' and cyclists' lights may cut the traffic's green into states too short to be
    phases. The longest of them then stands for it."""
    traffic = [
        replace(s, lights="".join(s.lights[i] for i in sorted(lights)), indices=(number,))
        for number, s in enumerate(states)
    ]
    runs = joined(traffic)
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
