"""Deriving a signal's intergreen matrix from its program and its geometry."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from lexmpc.scenarios.network.model import Intergreens, Paths
from lexmpc.scenarios.network.monitor import starting
from lexmpc.scenarios.network.rounds import Round

SHORTEST_GREEN = 5.0
"""A shorter state is a step of a change."""
YELLOW_AT_SPEED = ((14.0, 3.0), (17.0, 4.0), (math.inf, 5.0))
"""Seconds for a program that has no yellow: up to 50 km/h, up to 60 km/h, and above."""

Pair = tuple[int, int]


class _End(NamedTuple):
    """The end of a green in the program, and the seconds from there to what follows."""

    light: int
    starts: dict[int, float]
    """To each start of another light's green, before its own next."""
    direct: dict[int, float]
    """Those that belong to the same change: no new green has run in between."""
    ends: dict[int, float]
    """To each end of a green in the same change."""


def yellows(rounds: Sequence[Round], paths: Sequence[Paths]) -> list[float]:
    """Each light's shortest yellow in the program. Motor traffic always has one."""
    own = [_shortest(rounds, i, "yY", ends_in="rsu") for i in range(len(paths))]
    usual = max((seconds for seconds, way in zip(own, paths, strict=True) if way.motor), default=0)
    return [
        seconds or usual or next(time for limit, time in YELLOW_AT_SPEED if way.speed <= limit)
        if way.motor
        else seconds * all(_always_yellow(states, i) for states in rounds)
        for i, (seconds, way) in enumerate(zip(own, paths, strict=True))
    ]


def derive(
    rounds: Sequence[Round],
    paths: Sequence[Paths],
    yellow: Sequence[float],
    given: Mapping[Pair, float],
) -> Intergreens:
    """The first of the `rounds` is the one that runs. `given` are the user's entries."""
    lights = range(len(paths))
    shown = {state.lights for states in rounds for state in states}
    green_in = [{state for state in shown if state[i] in "Gg"} for i in lights]
    foes = {(i, j) for i in lights for j in paths[i].foes}
    sharing = {(i, j) for i in lights for j in paths[i].head_on}
    apart = {(i, j) for i, j in {*foes, *sharing, *given} if not green_in[i] & green_in[j]}
    pairs = {(i, j) for i, j in foes | (sharing & apart) if green_in[i] and green_in[j]}

    ends = [list(_ends(states)) for states in rounds]
    every = [end for found in ends for end in found]
    city: dict[Pair, float] = {}
    for found in ends:
        for pair, gap in _least(found, pairs, direct=True).items():
            city[pair] = max(gap, city.get(pair, 0))
    room = _least(ends[0], pairs, direct=False)
    after, before = _all_reds(every, pairs, paths, yellow)

    seconds = {}
    for i, j in pairs:
        if (i, j) in city and (i, j) in apart:
            seconds[i, j] = city[i, j]
            continue
        red = max(after.get(i, paths[i].clearing), before.get(j, 0), paths[i].head_on.get(j, 0))
        seconds[i, j] = min(round(yellow[i] + red, 3), room.get((i, j), math.inf))
    seconds |= given

    trail = [0.0] * len(paths)
    for end in every:
        for i, later in end.ends.items():
            if end.light in paths[i].feeders:
                trail[i] = max(trail[i], later)
    return Intergreens(
        before=tuple({i: seconds[i, j] for i in lights if (i, j) in seconds} for j in lights),
        apart=tuple(frozenset(i for i in lights if {(i, j), (j, i)} & apart) for j in lights),
        yellow=tuple(yellow),
        red_yellow=tuple(_shortest(rounds, j, "u", ends_in="Gg") for j in lights),
        trail=tuple(trail),
    )


def _all_reds(
    ends: Sequence[_End], pairs: set[Pair], paths: Sequence[Paths], yellow: Sequence[float]
) -> tuple[dict[int, float], dict[int, float]]:
    """The red that the program's own changes keep after each light, and before each.

    Each is the red to the nearest foe, in the change where that is longest.
    """
    after: dict[int, float] = {}
    nearest: dict[int, float] = {}
    for end in ends:
        i = end.light
        reds = {j: max(0, gap - yellow[i]) for j, gap in end.direct.items() if (i, j) in pairs}
        if reds:
            after[i] = max(after.get(i, 0), min(reds.values()))
        for j, red in reds.items() if paths[i].motor else ():
            nearest[j] = min(red, nearest.get(j, red))
    # Traffic that stops early in a long change needs no more than that which stops last.
    longest = max(nearest.values(), default=0)
    for i, way in enumerate(paths):
        if way.motor:
            after[i] = min(after.get(i, longest), longest)
    return after, nearest


def _least(ends: Sequence[_End], pairs: set[Pair], *, direct: bool) -> dict[Pair, float]:
    found: dict[Pair, float] = {}
    for end in ends:
        for j, gap in (end.direct if direct else end.starts).items():
            if (pair := (end.light, j)) in pairs:
                found[pair] = min(gap, found.get(pair, gap))
    return found


def _ends(states: Round) -> Iterator[_End]:
    count, twice = len(states), states * 2
    times = [0.0, *accumulate(state.shortest for state in twice)]
    changes = [(twice[k - 1].lights, twice[k].lights) for k in range(count)]
    begun = [starting(*change) for change in changes]
    ended = [[i for i, x in enumerate(a) if x in "Gg" and b[i] not in "Gg"] for a, b in changes]
    for first in range(count):
        for i in ended[first]:
            end, is_direct = _End(i, {}, {}, {}), True
            for k in range(first, first + count):
                state, gap = twice[k], round(times[k] - times[first], 3)
                if state.lights[i] in "Gg":
                    break
                for j in begun[k % count]:
                    end.starts.setdefault(j, gap)
                    if is_direct:
                        end.direct.setdefault(j, gap)
                for j in ended[k % count] if is_direct else ():
                    end.ends.setdefault(j, gap)
                if is_direct and state.shortest >= SHORTEST_GREEN:
                    is_steady = not set(state.lights) & set("yYu")
                    is_direct = not (is_steady and starting(changes[first][0], state.lights))
            yield end


def _shortest(rounds: Sequence[Round], light: int, colours: str, *, ends_in: str) -> float:
    """The shortest spell of a light in these colours that one of `ends_in` follows, or 0."""
    spells: dict[bool, list[float]] = defaultdict(list)
    for states in rounds:
        start = next((k for k, s in enumerate(states) if s.lights[light] not in colours), None)
        if start is None:
            continue
        turned = [*states[start:], *states[: start + 1]]
        runs = [list(run) for _, run in groupby(turned, lambda s: s.lights[light] in colours)]
        for run, following in zip(runs[1::2], runs[2::2], strict=True):
            spells[following[0].lights[light] in ends_in].append(sum(s.shortest for s in run))
    return round(min(spells[True] or spells[False], default=0.0), 3)


def _always_yellow(states: Round, light: int) -> bool:
    shown = "".join(state.lights[light] for state in states)
    return not any(a in "Gg" and b in "rsu" for a, b in zip(shown, shown[1:] + shown, strict=False))
