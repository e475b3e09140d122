"""The states that lie between two phases of a signal. They keep its intergreen matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, permutations

from lexmpc.scenarios.network.model import Stage, TrafficLight
from lexmpc.scenarios.network.monitor import Monitor, held_back, starting

Change = tuple[tuple[str, float], ...]
"""States and their seconds."""

LONGEST_WAIT = 6.0
"""Seconds that a green waits for the junction to clear. Whoever is still inside then is stuck."""

_MOVING = "GgoO"
_STAYS = {"GG", "Gg", "gG", "gg"}


def changes_of(signal: TrafficLight) -> dict[tuple[int, int], Change]:
    """For each two phases that may follow each other. Each is safe whatever ran before it."""
    greens, any_order = signal.greens, can_skip(signal)
    changes = {
        (p, q): _change(signal, p, q)
        for p, q in permutations(range(len(greens)), 2)
        if any_order or q == (p + 1) % len(greens)
    }
    ended = _latest_ends(signal, changes)
    return {
        (p, q): tuple(_padded(signal, greens[p].state, ended[p], change, greens[q].state))
        for (p, q), change in changes.items()
    }


def can_skip(signal: TrafficLight) -> bool:
    """Whether phases may run in any order. They may not if some green comes only between two
    phases, or if a phase stores traffic between the signal's own stop lines."""
    phases = [stage.state for stage in signal.greens]
    for i, paths in enumerate(signal.paths):
        served = [state[i] in "Gg" for state in phases]
        if paths.used and not any(served) and any(s.state[i] in "Gg" for s in signal.stages):
            return False
        fed = [any(state[f] in "Gg" for f in paths.feeders) for state in phases]
        if any(served) and any(a and not b for a, b in zip(fed, served, strict=True)):
            return False
    return True


def fitted(signal: TrafficLight) -> TrafficLight:
    """With a round that keeps the matrix, even if every phase has only its minimum green.

    A phase in which another light clears gets a longer minimum, up to the program's own length.
    Where that is not enough, a state is added.
    """
    stages = list(signal.stages)
    while late := _first_wait(signal, stages):
        place, wait = late
        phase = max(k for k in range(place) if stages[k].phase is not None)
        spare = min(wait, stages[phase].duration - stages[phase].minimum)
        longer = [*stages]
        longer[phase] = replace(stages[phase], minimum=round(stages[phase].minimum + spare, 3))
        if spare > 0 and _first_wait(signal, longer) != late:
            stages = longer
        else:
            state = held_back(stages[place - 1].state, stages[place % len(stages)].state)
            stages.insert(place, Stage(state, wait, None, wait, stages[place - 1].index))
    return replace(signal, stages=tuple(stages))


def takeover(signal: TrafficLight, shown: str) -> Change:
    """From any state to phase 0. A light that is not green may have ended a moment ago."""
    first, rules = signal.greens[0], signal.intergreens
    if shown == first.state:
        return ()
    # Whatever comes after phase 0 must find the junction clear too.
    lead: dict[int, float] = {}
    for j, foes in enumerate(rules.before):
        for i, seconds in foes.items():
            if first.state[i] not in "Gg":
                least = seconds - first.minimum * (first.state[j] not in "Gg")
                lead[i] = max(lead.get(i, 0), least)
    return _built(signal, shown.replace("u", "r"), first.state, lead)


def turns_to_clear(signal: TrafficLight, shown: str, due: str) -> list[int]:
    """The lights whose drivers give way, and may still stand in the path of a green of `due`."""
    begun = {j for j, light in enumerate(due) if light in "Gg" and shown[j] not in "Gg"}
    return [
        i
        for i, paths in enumerate(signal.paths)
        if shown[i] not in "Gg" and due[i] not in "Gg" and paths.foes & begun
        if paths.inside and any(stage.state[i] == "g" for stage in signal.stages)
    ]


def while_waiting(shown: str, due: str) -> str:
    """The state that shows until the junction is clear for `due`."""
    pairs = zip(shown, due, strict=True)
    return "".join("r" if a in "yY" and b not in "yY" else a for a, b in pairs)


def _first_wait(signal: TrafficLight, stages: Sequence[Stage]) -> tuple[int, float] | None:
    """The first stage that comes too soon, and by how much. Phase 0 counts as the last."""
    monitor, now = Monitor(signal.intergreens, stages[0].state), 0.0
    for place, (stage, following) in enumerate(pairwise([*stages, *stages, stages[0]])):
        now += stage.minimum
        if wait := monitor.wait(following.state, now):
            return place % len(stages) + 1, signal.whole(wait)
        monitor.show(following.state, now)
    return None


def _change(signal: TrafficLight, phase: int, following: int) -> Change:
    """To the next phase it is the program's own, unless that traps a driver and no green would be
    lost without it. No green then ends later than in the program's own."""
    greens = signal.greens
    before, after = greens[phase].state, greens[following].state
    if following != (phase + 1) % len(greens):
        return _built(signal, before, after, {})
    own = tuple((stage.state, stage.duration) for stage in signal.change_after(phase))
    states = [before, *(state for state, _ in own), after]
    if not _traps(signal, states) or _serves_more(states):
        return own
    left = list(accumulate(seconds for _, seconds in reversed(own)))
    lead = {
        i: seconds
        for (state, _), seconds in zip(reversed(own), left, strict=True)
        for i, light in enumerate(state)
        if before[i] in "Gg" and light not in "Gg"
    }
    return _built(signal, before, after, lead)


def _traps(signal: TrafficLight, states: list[str]) -> bool:
    """Whether a turn that gives way ends while oncoming traffic goes on."""
    return any(
        a[i] == "g" and b[i] in "yY" and any(a[j] + b[j] in _STAYS for j in paths.oncoming)
        for a, b in pairwise(states)
        for i, paths in enumerate(signal.paths)
    )


def _serves_more(states: list[str]) -> bool:
    """Whether a state between the first and the last gives a green that neither of those does."""
    return any(
        light in "Gg" and not {light, "G"} & {first, last}
        for state in states[1:-1]
        for light, first, last in zip(state, states[0], states[-1], strict=True)
    )


def _built(signal: TrafficLight, before: str, after: str, least: Mapping[int, float]) -> Change:
    """Each green ends as late as the matrix allows, and all new greens start together.

    `least` has lights that must have ended at least so many seconds before that.
    """
    paths, rules = signal.paths, signal.intergreens
    ending = {i for i, a in enumerate(before) if a in _MOVING and after[i] not in ("G", a)}
    ending |= {i for i, a in enumerate(before) if a in "yY"}
    # A driver who waits to turn takes a yellow to mean that oncoming traffic stops too.
    facing = {i: way.oncoming for i, way in enumerate(paths) if before[i] != "G"}
    while oncoming := {
        j for i in ending for j in facing.get(i, ()) if before[j] in "Gg"
    }.difference(ending):
        ending |= oncoming
    begun = {*starting(before, after), *(j for j in ending if after[j] in _MOVING)}

    yellow = {i: signal.whole(rules.yellow[i]) for i in ending}
    lead = {i: signal.whole(seconds) for i, seconds in least.items()}
    for i in ending:
        needed = [signal.whole(rules.before[j].get(i, 0)) for j in begun]
        lead[i] = max(lead.get(i, 0), yellow[i], *needed, 0)
    longest = max((lead[i] for i in ending if yellow[i]), default=0)
    for i in ending:  # It keeps its all-red even if no foe starts, where that costs no time.
        usual = min((foes[i] for foes in rules.before if i in foes), default=longest)
        lead[i] = max(lead[i], min(signal.whole(usual), longest) * bool(yellow[i]))
    for _ in range(2):  # A feeder ends early enough for its traffic to pass the second stop line.
        for i in sorted(ending):
            for feeder in paths[i].feeders & ending:
                lead[feeder] = max(lead[feeder], lead[i] + signal.whole(rules.trail[i]))
    while late := {
        j: lead[i] for i in ending for j in ending & {*facing.get(i, ())} if lead[j] < lead[i]
    }:
        lead |= late
    ready = {j: signal.whole(rules.red_yellow[j]) for j in begun if before[j] == "r"}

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


def _latest_ends(
    signal: TrafficLight, changes: Mapping[tuple[int, int], Change]
) -> list[dict[int, float]]:
    """For the earliest end of each phase, at time 0: the latest that each light can have ended."""
    greens = signal.greens
    longest = max((s for foes in signal.intergreens.before for s in foes.values()), default=0)
    ended: list[dict[int, float]] = [{} for _ in greens]
    stale = {p for p, q in changes if greens[q].minimum < longest}
    while stale:
        phase = stale.pop()
        for (p, q), change in changes.items():
            if p != phase:
                continue
            monitor, now = Monitor(signal.intergreens, greens[p].state, ended[p]), 0.0
            for state, seconds in (*change, (greens[q].state, greens[q].minimum)):
                monitor.show(state, now)
                now += seconds
            for i, time in monitor.ended.items():
                if round(time - now, 3) > max(-longest, ended[q].get(i, -math.inf)):
                    ended[q][i] = round(time - now, 3)
                    stale.add(q)
    return ended


def _padded(
    signal: TrafficLight, before: str, ended: Mapping[int, float], change: Change, after: str
) -> Iterator[tuple[str, float]]:
    """The change, with a wait ahead of each state that would come too soon."""
    monitor, now = Monitor(signal.intergreens, before, ended), 0.0
    for state, seconds in (*change, (after, 0.0)):
        if wait := signal.whole(monitor.wait(state, now)):
            yield (waiting := held_back(monitor.shown, state)), wait
            monitor.show(waiting, now)
        monitor.show(state, now + wait)
        now += wait + seconds
        if seconds:
            yield state, seconds
