"""`lexmpc.Simulation`: the user owns the cycle loop."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Self, Unpack

from lexmpc.bridge.keywords import RunKeywords
from lexmpc.bridge.library.arguments import AnyStrategy, PathLike, asked_for, caution, folder_for
from lexmpc.bridge.simulation import Driver
from lexmpc.controller.errors import RunError
from lexmpc.controller.interface import Plan, State

if TYPE_CHECKING:
    from lexmpc.results.report.views import Run


class OwnLoop:
    """The strategy of a simulation that has none: it answers with what the user has passed."""

    plan: object = None

    def step(self, state: State) -> Plan:
        if not isinstance(self.plan, Plan):
            raise RunError(f"step(plan) needs a Plan, not {type(self.plan).__name__}")
        return self.plan


class Simulation:
    """A run that advances one cycle at each `step`, and leaves an ordinary run folder.

    The parameters are those of `run`. Without a `strategy`, each `step` needs a plan.
    """

    def __init__(
        self,
        scenario: PathLike,
        strategy: AnyStrategy | None = None,
        *,
        out: PathLike | None = None,
        **settings: Unpack[RunKeywords],
    ) -> None:
        self._fed = OwnLoop() if strategy is None else None
        checked, own = asked_for(scenario, self._fed or strategy, settings)
        self._driver = Driver(checked, folder_for(checked, out), own, watched=True)
        self._state = self._advance(0, None)
        caution(self._driver.choice.warnings)

    @property
    def state(self) -> State:
        """The traffic now, as a strategy sees it."""
        return self._state

    @property
    def done(self) -> bool:
        """Whether the run has reached its end, or has been closed."""
        return self._driver.done

    def step(self, plan: Plan | None = None) -> None:
        """Simulate one cycle. Under a strategy, `plan` overrules it where it names an id."""
        if self._fed:
            self._fed.plan, plan = plan, None
        self._state = self._advance(self._driver.loop.cycle_steps, plan)

    @cached_property
    def result(self) -> Run:
        """The stored run, once it is `done`."""
        from lexmpc.results.report.views import Run

        if not self.done:
            raise RunError("the simulation is still running: step it to its end, or close it")
        return Run(self._driver.out)

    def close(self) -> None:
        """End SUMO. A run that is not at its end is stored as partial."""
        self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, _: object) -> None:
        if kind is None:
            self.close()
        else:
            self._driver.close(f"{kind.__name__}: {error}".removesuffix(": "))

    def _advance(self, steps: int, changes: Plan | None) -> State:
        return self._driver.advance(steps, changes=changes, then=lambda: self._driver.loop.state)
