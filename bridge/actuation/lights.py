"""One traffic light: a schedule of its program's states, in which some greens may end early."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

from lexmpc.scenarios.network.model import Intergreens, Paths
from lexmpc.scenarios.network.monitor import Monitor
from lexmpc.scenarios.network.transitions import while_waiting

_STATES = 10_000
"""How many are remembered. A signal shows the same few again and again."""


@lru_cache(_STATES)
def _greens(state: str) -> list[int]:
    return [i for i, light in enumerate(state) if light in "Gg"]


@lru_cache(_STATES)
def _started(shown: str, state: str, but_for: tuple[int, ...]) -> str:
    return "".join(
        before if before == "G" or light not in "Gg" or i in but_for else light
        for i, (before, light) in enumerate(zip(shown, state, strict=True))
    )


class Light:
    """Times are simulation steps. `least` has the minimum green of each phase, by its state.

    A green that is cut lasts at least the longest of them, shows `yellow`, and stays red until the
    schedule turns it green anew or `release` is called. One that is held does not begin.

    A state that comes late delays those after it, until greens above their minimum make up for it.
    Whatever is asked of it, `shown` keeps the `rules`.
    """

    def __init__(
        self,
        state: str,
        rules: Intergreens,
        step: float,
        least: Mapping[str, int],
        paths: Sequence[Paths] = (),
    ) -> None:
        self._monitor, self._step = Monitor(rules, state), step
        self._yellow = math.ceil(max(rules.yellow) / step - 1e-9)
        self._least, self._paths = least, paths
        self._min_green = max(least.values())
        self._schedule: deque[tuple[int, str, bool]] = deque()
        self._scheduled = state
        self._planned = 0
        """When the scheduled state was meant to begin."""
        self.since = 0
        """When it began."""
        self._cuts: dict[int, int] = {}
        self._ended: dict[int, int] = {}
        """When each light that was cut turned yellow."""
        self._green_since: dict[int, int] = {}
        self._released_until = 0
        self._held: set[int] = set()
        self._no_turn_on_red: set[int] = set()
        """The lights that show red where the schedule lets drivers go after a stop."""
        self._releasing = False
        self._wake: float = 0
        self.shown = ""
        self.must_wait: Callable[[str, str, int], bool] | None = None
        """Asked with the state shown, the one that is due, and the steps that it has waited."""

    def start_from(self, shown: str) -> None:
        """SUMO shows this state, and its other lights may have had green until now."""
        self._monitor.shown = shown
        self._monitor.ended = dict.fromkeys(range(len(shown)), 0.0)

    def schedule(self, start: int, state: str, *, new_cycle: bool) -> None:
        """Show `state` from `start` on. A new cycle lifts the cuts that have taken effect."""
        self._schedule.append((start, state, new_cycle))
        self._wake = min(self._wake, start)

    @property
    def is_changing(self) -> bool:
        """Whether a state of the schedule is still to come."""
        return bool(self._schedule)

    @property
    def is_cut(self) -> bool:
        """Whether a light differs from the schedule, or is going to."""
        return bool(self._cuts or self._ended or self._no_turn_on_red)

    def is_phase(self, state: str) -> bool:
        return state in self._least

    def is_at_rest(self, now: int) -> bool:
        """Whether it shows a whole phase that may end at once, and has nothing else to do."""
        if self.is_cut or self.is_changing or not self.is_phase(self._scheduled):
            return False
        return now >= max(self.since + self._least[self._scheduled], self._released_until)

    def cut(self, indices: Iterable[int], at: int) -> None:
        """End these lights' green at `at`, and any that follows it, until `lift` is called."""
        for index in indices:
            self._cuts[index] = min(at, self._cuts.get(index, at))
        self._wake = 0

    def hold(self, indices: Iterable[int]) -> None:
        """Keep these lights red through greens that have not begun, until `lift` is called."""
        self._held.update(indices)

    def lift(self, indices: Iterable[int]) -> None:
        """Call off the cuts of these lights. One that has ended waits for its next green."""
        for index in indices:
            self._cuts.pop(index, None)
            self._held.discard(index)

    def forbid_turn_on_red(self, indices: Iterable[int], *, forbidden: bool) -> None:
        self._wake = 0
        if forbidden:
            self._no_turn_on_red.update(indices)
        else:
            self._no_turn_on_red.difference_update(indices)

    def release(self) -> None:
        """Turn the lights that have ended, and are no longer cut, green again."""
        self._releasing, self._wake = True, 0

    @property
    def is_releasable(self) -> bool:
        """Whether `release` would turn a light green."""
        return any(i not in self._cuts and self._scheduled[i] in "Gg" for i in self._ended)

    def update(self, now: int) -> bool:
        """Bring `shown` up to date, and say whether it changed."""
        if now < self._wake:
            return False
        waiting = self._advance(now)
        before = self.shown
        state = while_waiting(self._scheduled, self._schedule[0][1]) if waiting else self._scheduled
        wanted, seconds = self._with_cuts(state, now), now * self._step
        self.shown = wanted if wanted == before else self._monitor.made_safe(wanted, seconds)
        self._monitor.show(self.shown, seconds)
        self._releasing &= any(now <= at + self._yellow for at in self._ended.values())
        self._wake = self._schedule[0][0] if self._schedule else math.inf
        if self._cuts or self._ended or self.shown != wanted:
            self._wake = now + 1
        return self.shown != before

    def _with_cuts(self, state: str, now: int) -> str:
        if not (self.is_cut or self._held):
            since = self._green_since
            self._green_since = {i: since.get(i, now) for i in _greens(state)}
            return state
        lights = [self._light(i, light, now) for i, light in enumerate(state)]
        for index in self._ending(lights, now):
            del self._green_since[index]
            self._ended[index], lights[index] = now, "y"
        return "".join(lights)

    def _advance(self, now: int) -> bool:
        """Move on to the state that is due. Returns whether it waits for the junction to clear."""
        while self._schedule and self._schedule[0][0] <= now:
            start, state, new_cycle = self._schedule[0]
            length = start - self._planned
            length = min(length, self._least.get(self._scheduled, length))
            due = max(start, self.since + length, self._released_until)
            if now < due:
                break
            if self._monitor.wait(self._only_starting(state), now * self._step):
                return True
            if self.must_wait and self.shown and self.must_wait(self.shown, state, now - due):
                return True
            self._schedule.popleft()
            self._scheduled, self._planned, self.since = state, start, now
            self._releasing |= new_cycle
        return False

    def _only_starting(self, state: str) -> str:
        """The greens that it starts, with those that have not ended yet: no wait clears these."""
        return _started(self._monitor.shown, state, tuple(self._ended))

    def _light(self, index: int, light: str, now: int) -> str:
        if light == "s" and index in self._no_turn_on_red:
            light = "r"
        if index in self._ended:
            over = now - self._ended[index] - self._yellow
            is_free = self._releasing and over > 0 and self._cuts.get(index, math.inf) > now
            if light in "GgyYu" and not (is_free and self.is_phase(self._scheduled)):
                return "y" if over < 0 else "r"
            del self._ended[index]
            if light in "Gg":
                self._released_until = now + self._least[self._scheduled]
        if index in self._held and index not in self._green_since and light in "Ggu":
            self._ended[index] = now - self._yellow
            return "r"
        if light in "Gg":
            self._green_since.setdefault(index, now)
        else:
            self._green_since.pop(index, None)
        return light

    def _ending(self, lights: list[str], now: int) -> set[int]:
        """The greens that are cut now. A turn that gives way lasts as long as the oncoming green:
        its drivers would take a yellow to mean that oncoming traffic stops too."""
        due = {
            i
            for i, at in self._cuts.items()
            if now >= max(at, self._green_since.get(i, math.inf) + self._min_green)
        }
        while self._paths and (
            trapped := {
                i
                for i in due
                if lights[i] == "g"
                and any(lights[j] in "Gg" for j in self._paths[i].oncoming - due)
            }
        ):
            due -= trapped
        return due
