"""Neighbours that tell each other when a ring of streets is about to close, and then clear it.

Left alone, each junction gives the room that frees up in a full street to whoever can use it, until
only those are left who wait for each other. So all signals of such a ring serve its own traffic at
once, as on a roundabout, and let nobody else in.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lexmpc.controller.interface import Link, Signal
from lexmpc.controller.regions import Ring, is_round_a_block
from lexmpc.controller.strategies.adaptive.tuning import AMPLE_ROOM, CLEARING, CLOSING_ROOM


@dataclass(slots=True, eq=False)
class _Watched:
    room: list[float]
    """By leg: the vehicles that still fit into the next street, as last told."""
    phases: dict[str, frozenset[int]] = field(default_factory=dict)
    """By signal: those that let its traffic go on."""
    cleared_from: float = -math.inf

    @property
    def mean_room(self) -> float:
        return sum(self.room) / len(self.room)


class Rings:
    """Of three signals or more. One that passes a signal twice would need two phases at once, and
    a shorter one lies within a junction, whose few metres are often full."""

    def __init__(self, rings: Sequence[Ring], links: Mapping[str, Link]) -> None:
        self._legs: dict[tuple[str | None, str], list[tuple[_Watched, int]]] = defaultdict(list)
        """By link and exit: its rings, and its place in each."""
        for ring in rings:
            if not is_round_a_block(ring, links):
                continue
            watched = _Watched([AMPLE_ROOM] * len(ring))
            for place, leg in enumerate(ring):
                self._legs[leg.link, leg.exit].append((watched, place))
        self._at: dict[str, list[tuple[int, list[tuple[_Watched, int]]]]] = defaultdict(list)
        """By signal: the same for each of its movements."""
        self._closing: dict[_Watched, None] = {}

    def meet(self, signal: Signal) -> None:
        for number, m in enumerate(signal.movements):
            if m.phases and (legs := self._legs.get((m.link, m.exit))):
                self._at[signal.id].append((number, legs))
                for ring, _ in legs:
                    ring.phases[signal.id] = m.phases - m.yielding or m.phases

    def pass_through(self, signal: Signal) -> bool:
        return bool(self._at[signal.id])

    def tell(self, signal: Signal) -> None:
        """Pass the room beyond a junction on to the others of its rings."""
        for number, legs in self._at[signal.id]:
            room, (first, place) = min(AMPLE_ROOM, *signal.room[number]), legs[0]
            if room != first.room[place]:
                for ring, place in legs:
                    ring.room[place] = room
                    if ring.mean_room <= CLOSING_ROOM:
                        self._closing[ring] = None
                    else:
                        self._closing.pop(ring, None)

    def is_closing(self, signal: Signal) -> bool:
        return any(signal.id in ring.phases for ring in self._closing)

    def clearing_phase(self, signal: Signal) -> int | None:
        """For the fullest of the signal's rings whose turn it is, if there is one."""
        own = [ring for ring in self._closing if signal.id in ring.phases]
        for ring in own:
            if signal.time > ring.cleared_from + 2 * CLEARING:
                ring.cleared_from = signal.time
        due = [ring for ring in own if signal.time <= ring.cleared_from + CLEARING]
        if not due:
            return None
        phases = min(due, key=lambda ring: ring.mean_room).phases[signal.id]
        if signal.phase in phases:
            return signal.phase
        return min(sorted(phases), key=lambda p: signal.changes.get((signal.phase, p), math.inf))
