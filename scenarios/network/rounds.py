"""A `tlLogic` as the rounds of states that it can run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from lexmpc.scenarios.files.times import parse_time
from lexmpc.scenarios.network.monitor import held_back
from lexmpc.scenarios.network.roads import Program

GO = "GgsoO"
"""The lights that let traffic pass."""
_MOST_STEPS = 20_000
"""Of the search through a program that branches."""


class NotControllableError(Exception):
    """Why a signal keeps its own program."""


@dataclass(frozen=True)
class ProgramState:
    """A run of a program's phases that show the same lights. Times are seconds."""

    lights: str
    duration: float
    minimum: float
    """Its `minDur`, or 0. SUMO heeds it only in a program that is not static."""
    shortest: float
    longest: float
    """What an actuated program may cut it and extend it to."""
    indices: tuple[int, ...]


Round = list[ProgramState]


def read_rounds(program: Program) -> list[Round]:
    """The first is the one to control: it serves all that the program does."""
    try:
        rounds = [joined([_state(program, i) for i in order]) for order in _orders(program)]
    except (ValueError, LookupError) as error:
        raise NotControllableError(f"its phases cannot be read ({error})") from None
    if len({len(state.lights) for states in rounds for state in states}) != 1:
        raise NotControllableError("its states differ in length")
    rounds.sort(key=lambda states: -len(_served(states)))
    passing = {i for state in rounds[0] for i, light in enumerate(state.lights) if light in GO}
    lost = any(
        light in GO and i not in passing
        for phase in program.phases
        for i, light in enumerate(phase.get("state", ""))
    )
    if lost or any(_served(states) - _served(rounds[0]) for states in rounds):
        raise NotControllableError("its program branches, and no one round has all its greens")
    return rounds


def with_yellows(states: Round, yellow: Sequence[float]) -> Round:
    """A state is added wherever a light that needs so many seconds of `yellow` gets none."""
    mended = []
    for state, following in zip(states, [*states[1:], states[0]], strict=True):
        mended.append(state)
        pairs = list(zip(state.lights, following.lights, strict=True))
        cut = {i for i, (a, b) in enumerate(pairs) if yellow[i] and a in "Gg" and b in "rsu"}
        if cut:
            lights = "".join(
                "y" if i in cut else pairs[i][0] if pairs[i][0] in "Gg" and b != "r" else b
                for i, b in enumerate(held_back(state.lights, following.lights))
            )
            seconds = max(yellow[i] for i in cut)
            mended.append(ProgramState(lights, seconds, 0, seconds, seconds, ()))
    return mended


def joined(states: Sequence[ProgramState]) -> Round:
    """With runs of equal states made one, also round the end."""
    runs: Round = []
    for state in states:
        if runs and runs[-1].lights == state.lights:
            runs[-1] = _join(runs[-1], state)
        else:
            runs.append(state)
    if len(runs) > 1 and runs[0].lights == runs[-1].lights:
        runs[0] = _join(runs[0], runs.pop())
    return runs


def _served(states: Round) -> set[tuple[int, str]]:
    """Each light that has green, and again if it has priority."""
    greens = {(i, x) for state in states for i, x in enumerate(state.lights) if x in "Gg"}
    return greens | {(i, "g") for i, _ in greens}


def _orders(program: Program) -> list[list[int]]:
    """The loops of phases, first that which always takes the first entry of `next`."""

    def onward(index: int) -> list[int]:
        named = [int(word) for word in program.phases[index].get("next", "").split()]
        if not named or named[0] < 0:
            return [(index + 1) % len(program.phases)]
        return named if program.kind == "actuated" else named[:1]

    def steps() -> Iterator[tuple[list[int], int]]:
        path, choices = [0], [iter(onward(0))]
        while path:
            if (index := next(choices[-1], None)) is None:
                del path[-1], choices[-1]
                continue
            yield path, index
            if index not in path:
                path.append(index)
                choices.append(iter(onward(index)))

    loops: dict[frozenset[int], list[int]] = {}
    for path, index in islice(steps(), _MOST_STEPS + len(program.phases)):
        if index in path:
            loop = path[path.index(index) :]
            loops.setdefault(frozenset(loop), loop)
    return list(loops.values())


def _state(program: Program, index: int) -> ProgramState:
    phase = program.phases[index]
    duration = parse_time(phase["duration"])
    minimum = max(0, parse_time(phase.get("minDur", "0")))
    if program.kind == "static":
        return ProgramState(
            phase["state"], duration, min(minimum, duration), duration, duration, (index,)
        )
    # With minDur alone, SUMO sets no upper limit.
    shortest, longest = (minimum, math.inf) if "minDur" in phase else (duration, duration)
    if "maxDur" in phase:
        longest = max(duration, parse_time(phase["maxDur"]))
    return ProgramState(phase["state"], duration, minimum, shortest, longest, (index,))


def _join(a: ProgramState, b: ProgramState) -> ProgramState:
    return replace(
        a,
        duration=a.duration + b.duration,
        minimum=a.minimum + b.minimum,
        shortest=a.shortest + b.shortest,
        longest=a.longest + b.longest,
        indices=a.indices + b.indices,
    )
