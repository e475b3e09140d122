"""The states that lie between two phases of a signal."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

from lexmpc.scenarios.network.model import Stage, TrafficLight
from lexmpc.scenarios.network.roads import Roads

Change = tuple[tuple[str, float], ...]
"""States and their seconds."""

LONGEST_WAIT = 6.0
"""Seconds that a green waits for the junction to clear. Whoever is still inside then is stuck."""

_MOVING = "GgoO"
_STAYS = {"GG", "Gg", "gG", "gg"}


def can_skip(roads: Roads, signal: TrafficLight) -> bool:
    """Whether phases may run in any order. They may not if some green comes only between two
    phases, or if a phase stores traffic between the signal's own stop lines."""
    phases = [stage.state for stage in signal.greens]
    for i in {c.index for c in roads.signalled[signal.id]}:
        served = [state[i] in "Gg" for state in phases]
        if not any(served) and any(stage.state[i] in "Gg" for stage in signal.stages):
            return False
        fed = [any(state[f] in "Gg" for f in signal.paths[i].feeders) for state in phases]
        if any(served) and any(a and not b for a, b in zip(fed, served, strict=True)):
            return False
    return True


@lru_cache(maxsize=2**14)
def transition(signal: TrafficLight, phase: int, following: int) -> Change:
    """The states that the junction's conflicts need. To the next phase they are the program's own,
    unless those trap a driver or leave out a yellow and no green would be lost with them."""
    greens, own = signal.greens, _own(signal, phase)
    if following == (phase + 1) % len(greens):
        states = [stage.state for stage in (greens[phase], *own, greens[following])]
        if _is_sound(signal, states) or _serves_more(states):
            return tuple((stage.state, stage.duration) for stage in own)
    return _change(signal, greens[phase].state, greens[following], ())


def takeover(signal: TrafficLight, shown: str) -> Change:
    """From any state to phase 0. A light that is not green may have ended a moment ago."""
    first = signal.greens[0]
    if shown == first.state:
        return ()
    over = [i for i, light in enumerate(shown) if light not in _MOVING]
    return _change(signal, shown.replace("u", "r"), first, over)


def turns_to_clear(signal: TrafficLight, shown: str, due: str) -> list[int]:
    """The lights whose drivers give way, and may still stand in the path of a green of `due`."""
    starting = {j for j, light in enumerate(due) if light in "Gg" and shown[j] not in "Gg"}
    return [
        i
        for i, paths in enumerate(signal.paths)
        if shown[i] not in "Gg" and due[i] not in "Gg" and paths.foes & starting
        if paths.inside and any(stage.state[i] == "g" for stage in signal.stages)
    ]


def while_waiting(shown: str, due: str) -> str:
    """The state that shows until the junction is clear for `due`."""
    pairs = zip(shown, due, strict=True)
    return "".join("r" if a in "yY" and b not in "yY" else a for a, b in pairs)


def _is_sound(signal: TrafficLight, states: list[str]) -> bool:
    """Whether motor traffic gets its yellow, and no turn ends while oncoming traffic goes on."""
    return not any(
        (a[i] in "Gg" and b[i] == "r")
        or (a[i] == "g" and b[i] in "yY" and any(a[j] + b[j] in _STAYS for j in paths.oncoming))
        for a, b in pairwise(states)
        for i, paths in enumerate(signal.paths)
        if paths.motor
    )


def _serves_more(states: list[str]) -> bool:
    """Whether a state between the first and the last gives a green that neither of those does."""
    return any(
        light in "Gg" and not {light, "G"} & {first, last}
        for state in states[1:-1]
        for light, first, last in zip(state, states[0], states[-1], strict=True)
    )


def _change(signal: TrafficLight, before: str, to: Stage, over: Iterable[int]) -> Change:
    """Each green ends as late as the foes that start after it allow, and all start together."""
    after, paths, own = to.state, signal.paths, _Timing.of(signal)
    ending = {i for i, a in enumerate(before) if a in _MOVING and after[i] not in ("G", a)}
    ending |= {i for i, a in enumerate(before) if a in "yY"}
    # A driver who waits to turn takes a yellow to mean that oncoming traffic stops too.
    while oncoming := {
        j for i in ending if before[i] != "G" for j in paths[i].oncoming if before[j] in "Gg"
    }.difference(ending):
        ending |= oncoming
    starting = {j for j, b in enumerate(after) if b in _MOVING and (j in ending or before[j] != b)}

    yellow = {i: signal.yellow if paths[i].motor else own.yellow[i] for i in ending}
    lead = {}  # How long before the new phase each green ends.
    for i in {*ending, *over}:
        red = [max(own.after[i], own.before[j]) for j in paths[i].foes & starting]
        lead[i] = yellow.get(i, 0) + max(0, own.after[i] - to.minimum, *red)
    # Traffic ends together, but for that which is still to pass a second stop line.
    traffic = [i for i in ending if yellow[i]]
    trail = {i: own.trail[i] if paths[i].feeders & ending else 0 for i in traffic}
    trail = {i: max(trail.get(j, 0) for j in (i, *paths[i].oncoming)) for i in traffic}
    first = max((lead[i] + trail[i] for i in traffic), default=0)
    lead |= {i: first - trail[i] for i in traffic}
    ready = {j: own.red_yellow[j] for j in starting if before[j] == "r"}

    def light(i: int, left: float) -> str:
        if i in ending and (left <= lead[i] or before[i] in "yY"):
            return "y" if left > lead[i] - yellow[i] + 1e-6 else "r"
        if before[i] == "s" and after[i] == "r":
            return "r"
        return "u" if left <= ready.get(i, 0) else before[i]

    lead = {i: round(seconds, 3) for i, seconds in lead.items()}
    marks = {0, *lead.values(), *ready.values(), *(round(lead[i] - yellow[i], 3) for i in ending)}
    states: list[tuple[str, float]] = []
    for left, then in pairwise(sorted(marks, reverse=True)):
        state = "".join(light(i, left) for i in range(len(before)))
        so_far = states.pop()[1] if states and states[-1][0] == state else 0
        states.append((state, round(so_far + left - then, 3)))
    return tuple(states)


def _zeros() -> dict[int, float]:
    return defaultdict(float)


@dataclass(frozen=True)
class _Timing:
    """The seconds that the program's own changes give each light, the longest of each kind."""

    yellow: dict[int, float] = field(default_factory=_zeros)
    red_yellow: dict[int, float] = field(default_factory=_zeros)
    after: dict[int, float] = field(default_factory=_zeros)
    """From its red to the first green of a foe. For a crossing this is the walking clearance."""
    before: dict[int, float] = field(default_factory=_zeros)
    """From the last red of a foe that carries motor traffic to its green."""
    trail: dict[int, float] = field(default_factory=_zeros)
    """From the red of its feeders to its own."""

    @classmethod
    def of(cls, signal: TrafficLight) -> _Timing:
        timing, greens = cls(), signal.greens
        for phase, green in enumerate(greens):
            stages = [green, *_own(signal, phase), greens[(phase + 1) % len(greens)]]
            timing._learn(signal, stages)
        # Traffic that stops early in a long change needs no more than that which stops last.
        longest = max(timing.before.values(), default=0)
        for i, paths in enumerate(signal.paths):
            if paths.motor:
                timing.after[i] = min(timing.after[i], longest)
        return timing

    def _learn(self, signal: TrafficLight, stages: list[Stage]) -> None:
        """From one change, with the phases at its ends."""
        time, yellow, red_yellow = 0.0, _zeros(), _zeros()
        stops: dict[int, float] = {}
        starts: dict[int, float] = {}
        for earlier, stage in pairwise(stages):
            time += earlier.duration if earlier.phase is None else 0
            for i, (a, b) in enumerate(zip(earlier.state, stage.state, strict=True)):
                yellow[i] += earlier.duration if a in "yY" else 0
                red_yellow[i] += earlier.duration if a == "u" else 0
                if a in "GgyY" and b not in "Gg" and b not in "yY":
                    stops[i] = time
                elif a in "yY" and b in "Gg":
                    stops[i] = starts[i] = time
                elif b in "Gg" and a not in ("G", b):
                    starts[i] = time
        for i, paths in enumerate(signal.paths):
            self.yellow[i] = max(self.yellow[i], yellow[i])
            self.red_yellow[i] = max(self.red_yellow[i], red_yellow[i])
            if i in stops:
                later = [starts[j] for j in paths.foes if starts.get(j, -1) >= stops[i]]
                self.after[i] = max(self.after[i], min(later, default=time) - stops[i])
                fed_until = max((stops[f] for f in paths.feeders if f in stops), default=time)
                self.trail[i] = max(self.trail[i], stops[i] - fed_until)
            if i in starts:
                ended = [stops[j] for j in paths.foes if j in stops and signal.paths[j].motor]
                gaps = [starts[i] - stop for stop in ended if stop <= starts[i]]
                self.before[i] = max(self.before[i], min(gaps, default=0))


def _own(signal: TrafficLight, phase: int) -> list[Stage]:
    after = signal.stages[signal.stages.index(signal.greens[phase]) + 1 :]
    return list(after[: next((i for i, s in enumerate(after) if s.phase is not None), len(after))])
