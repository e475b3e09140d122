"""The rules between a signal's lights, applied to one state after another.

The same monitor times the changes between phases, guards the lights that are written, and checks
the record of a run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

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

    def show(self, state: str, now: float) -> None:
        for i, (a, b) in enumerate(zip(self.shown, state, strict=True)):
            if a in "Gg" and b not in "Gg":
                self.ended[i] = now
        self.shown = state

    def wait(self, due: str, now: float, lights: Iterable[int] | None = None) -> float:
        """The seconds until the greens that `due` starts, or those of `lights`, are clear."""
        lights = starting(self.shown, due) if lights is None else lights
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
        return [
            i
            for i, (a, b) in enumerate(zip(self.shown, state, strict=True))
            if b in _STOP and a in "GgyY"
            if self._rules.yellow[i] - self._since(i, now) >= self._tolerance
        ]
