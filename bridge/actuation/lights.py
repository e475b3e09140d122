"""One traffic light: a schedule of its program's states, in which some greens may end early."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable


class Light:
    """Times are simulation steps.

    A green that is cut lasts at least `min_green`, shows `yellow`, and stays red until the
    schedule turns it green anew or `release` is called. One that is held does not begin.
    """

    def __init__(self, state: str, yellow: int, min_green: int) -> None:
        self._yellow, self._min_green = yellow, min_green
        self._schedule: deque[tuple[int, str, bool]] = deque()
        self._scheduled = state
        self._cuts: dict[int, int] = {}
        self._ended: dict[int, int] = {}
        """When each light that was cut turned yellow."""
        self._green_since: dict[int, int] = {}
        self._held: set[int] = set()
        self._releasing = False
        self._wake: float = 0
        self.shown = ""

    def schedule(self, start: int, state: str, *, new_cycle: bool) -> None:
        """Show `state` from `start` on. A new cycle lifts the cuts that have taken effect."""
        self._schedule.append((start, state, new_cycle))
        self._wake = min(self._wake, start)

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
        while self._schedule and self._schedule[0][0] <= now:
            _, self._scheduled, new_cycle = self._schedule.popleft()
            self._releasing |= new_cycle
        self._wake = self._schedule[0][0] if self._schedule else math.inf
        before = self.shown
        self.shown = "".join(self._light(i, light, now) for i, light in enumerate(self._scheduled))
        self._releasing &= any(now <= at + self._yellow for at in self._ended.values())
        if self._cuts or self._ended:
            self._wake = now + 1
        return self.shown != before

    def _light(self, index: int, light: str, now: int) -> str:
        green = light in "Gg"
        if index in self._ended:
            over = now - self._ended[index] - self._yellow
            free = self._releasing and over > 0 and self._cuts.get(index, math.inf) > now
            if light in "GgyYu" and not free:
                return "y" if over < 0 else "r"
            del self._ended[index]
            if light in "yY":
                return "r"
        if index in self._held and index not in self._green_since and light in "Ggu":
            self._ended[index] = now - self._yellow
            return "r"
        if not green:
            self._green_since.pop(index, None)
        elif now >= max(
            self._cuts.get(index, math.inf),
            self._green_since.setdefault(index, now) + self._min_green,
        ):
            del self._green_since[index]
            self._ended[index] = now
            return "y"
        return light
