"""The rules between a signal's lights, applied to one state after another.

The same monitor times the changes between phases, guards the lights that are written, and checks
the record of a run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from lexmpc.scenarios.network.model import Intergreens

_STOP = "rsu"
_EXACT = 1e-6


def starting(shown: str, due: str) -> list[int]:
    """The lights that turn green, or need give way no longer."""
    return [j for j, b in enumerate(due) if b in "Gg" and shown[j] not in ("G", b)]


def held_back(shown: str, due: str) -> str:
    """`due`, without anything that it starts."""
    return "".join(
        ("r" if a in "yY" else a) if b in "Ggu" and a not in ("G", b) else b
        for a, b in zip(shown, due, strict=True)
    )


class _Step(NamedTuple):
    """What the rules ask of one state after another, whenever that comes."""

    ending: list[int]
    clear_after: dict[int, float]
    yellow_for: dict[int, float]
    """Both by light: the seconds that must have passed since its green ended."""
    crosses: bool


class Monitor:
    """Remembers when each green ended. `ended` has those that ended before `shown` began.

    Times are seconds. A rule counts as kept if it is missed by less than `tolerance`.
    """

    def __init__(
        self,
        rules: Intergreens,
        shown: str,
        ended: Mapping[int, float] | None = None,
        tolerance: float = _EXACT,
    ) -> None:
        self._rules, self._tolerance = rules, tolerance
        self.shown, self.ended = shown, dict(ended or {})
        self._steps: dict[tuple[str, str], _Step] = {}

    def show(self, state: str, now: float) -> None:
        for i in self._step_to(state).ending:
            self.ended[i] = now
        self.shown = state

    def wait(self, due: str, now: float, lights: Iterable[int] | None = None) -> float:
        """The seconds until the greens that `due` starts, or those of `lights`, are clear."""
        if lights is None:
            return self._short_of(self._step_to(due).clear_after, now)
        return max((short for j in lights for _, short in self._early(j, due, now)), default=0.0)

    def faults(self, state: str, now: float) -> Iterator[str]:
        """Each rule that `state` would break."""
        for i in self._without_yellow(state, now):
            yield f"light {i} stops without its {self._rules.yellow[i]:g} s of yellow"
        for j in starting(self.shown, state):
            for i in self._crossing(j, state):
                yield f"lights {i} and {j} have green together"
            for i, short in self._early(j, state, now):
                needed = self._rules.before[j][i]
                yield f"light {j} starts {needed - short:g} s after light {i}, not {needed:g} s"

    def made_safe(self, wanted: str, now: float) -> str:
        """`wanted`, with the yellows that it lacks and without the greens that come too soon."""
        _, clear_after, yellow_for, crosses = self._step_to(wanted)
        if not (crosses or self._short_of(clear_after, now) or self._short_of(yellow_for, now)):
            return wanted
        lights = list(wanted)
        while True:
            for i in self._without_yellow("".join(lights), now):
                lights[i] = "y"
            state = "".join(lights)
            unsafe = [
                j
                for j in starting(self.shown, state)
                if self._crossing(j, state) or self.wait(state, now, [j])
            ]
            if not unsafe:
                return state
            for j in unsafe:
                lights[j] = "r" if self.shown[j] in "yY" else self.shown[j]

    def _step_to(self, state: str) -> _Step:
        if (step := self._steps.get((self.shown, state))) is None:
            rules, started = self._rules, starting(self.shown, state)
            pairs = list(enumerate(zip(self.shown, state, strict=True)))
            clear_after: dict[int, float] = {}
            for i, needed in (pair for j in started for pair in rules.before[j].items()):
                if state[i] not in "Gg":
                    clear_after[i] = max(needed, clear_after.get(i, needed))
            step = self._steps[self.shown, state] = _Step(
                [i for i, (a, b) in pairs if a in "Gg" and b not in "Gg"],
                clear_after,
                {i: rules.yellow[i] for i, (a, b) in pairs if b in _STOP and a in "GgyY"},
                any(self._crossing(j, state) for j in started),
            )
        return step

    def _short_of(self, needed: Mapping[int, float], now: float) -> float:
        short = max([seconds - self._since(i, now) for i, seconds in needed.items()], default=0.0)
        return short if short >= self._tolerance else 0.0

    def _since(self, light: int, now: float) -> float:
        """The seconds since its green ended, if it does not have green from `now` on."""
        return 0.0 if self.shown[light] in "Gg" else now - self.ended.get(light, -math.inf)

    def _early(self, j: int, state: str, now: float) -> Iterator[tuple[int, float]]:
        for i, needed in self._rules.before[j].items():
            if state[i] not in "Gg" and (short := needed - self._since(i, now)) >= self._tolerance:
                yield i, short

    def _crossing(self, j: int, state: str) -> list[int]:
        return [i for i in self._rules.apart[j] if state[i] in "Gg"]

    def _without_yellow(self, state: str, now: float) -> list[int]:
        needed = self._step_to(state).yellow_for
        return [i for i in needed if needed[i] - self._since(i, now) >= self._tolerance]
