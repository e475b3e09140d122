"""The states that lie between two phases of a signal."""

from __future__ import annotations

from lexmpc.scenarios.network.model import Stage, TrafficLight
from lexmpc.scenarios.network.roads import Roads


def can_skip(roads: Roads, signal: TrafficLight) -> bool:
    """Whether phases may be left out: nobody on foot or on a cycle has a light of their own, and
    each change is one yellow, perhaps followed by one clearance."""
    traffic = {c.index for c in roads.signalled[signal.id] if c in roads.outgoing[c.source]}
    if any(c.index not in traffic for c in roads.signalled[signal.id]):
        return False
    for phase, green in enumerate(signal.greens):
        own = _own(signal, phase)
        if len(own) > 2 or any(set(stage.state) & set("yY") for stage in own[1:]):
            return False
        for stage in own:
            pairs = zip(green.state, stage.state, strict=True)
            if any(before == "r" and after != "r" for before, after in pairs):
                return False
    return True


def transition(signal: TrafficLight, phase: int, following: int) -> tuple[tuple[str, float], ...]:
    """States and their seconds. To the next phase they are the program's own. Past skipped ones,
    every green that ends or must start to yield shows yellow, then the longest clearance runs."""
    count = len(signal.greens)
    if following == (phase + 1) % count:
        return tuple((stage.state, stage.duration) for stage in _own(signal, phase))
    pairs = zip(signal.greens[phase].state, signal.greens[following].state, strict=True)
    yellow = "".join("y" if a in "Gg" and b not in ("G", a) else a for a, b in pairs)
    passed = [(phase + i) % count for i in range((following - phase) % count)]
    clearance = max(
        (s.duration for p in passed for s in _own(signal, p) if not set(s.state) & set("yY")),
        default=0,
    )
    states = ((yellow, signal.yellow), (yellow.replace("y", "r"), clearance))
    return tuple((state, seconds) for state, seconds in states if seconds)


def _own(signal: TrafficLight, phase: int) -> list[Stage]:
    after = signal.stages[signal.stages.index(signal.greens[phase]) + 1 :]
    return list(after[: next((i for i, s in enumerate(after) if s.phase is not None), len(after))])
