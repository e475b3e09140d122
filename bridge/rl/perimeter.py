"""The gates as a Gymnasium environment."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from lexmpc.bridge.keywords import RunKeywords
from lexmpc.bridge.library.arguments import AnyStrategy, PathLike, asked_for
from lexmpc.bridge.rl.episodes import Episodes, observation_in, space_of
from lexmpc.bridge.rl.policies import (
    GateActions,
    GatePolicy,
    LearntGates,
    Observation,
    observe_region,
    time_saved,
)
from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import State
from lexmpc.controller.plugins import Preset


class PerimeterEnv(gymnasium.Env[Observation, Any]):
    """One step is a cycle. The action is, for each of `gates`, the share to admit from 0 to 1.

    Parameters
    ----------
    scenario, **settings
        As in `lexmpc.run`.
    strategy
        It runs the signals.
    observation, reward
        Functions of the `State` after the cycle: numbers of a fixed shape, and one number.
    out
        A folder that keeps each episode as a run. By default none is kept.
    """

    def __init__(
        self,
        scenario: PathLike,
        strategy: AnyStrategy = "max-pressure",
        *,
        observation: Callable[[State], ArrayLike] = observe_region,
        reward: Callable[[State], float] = time_saved,
        out: PathLike | None = None,
        render_mode: None = None,
        **settings: Unpack[RunKeywords],
    ) -> None:
        self._observe, self._reward = observation, reward
        asked, _ = asked_for(scenario, strategy, settings)
        if asked.metering is not None or not asked.gating:
            raise InputError("metering: in a PerimeterEnv the agent sets the gates")
        gated = {**settings, "metering": GateActions}
        self._episodes = Episodes(scenario, strategy, out, render_mode, gated)
        with self._episodes.trial() as driver:
            state = driver.loop.state
            if not state.gates:
                raise InputError(f"{scenario}: has no gates; give it a [perimeter]")
        self.gates = list(state.gates)
        """The gates' ids, in the action's order."""
        self.action_space = gymnasium.spaces.Box(0, 1, (len(self.gates),), np.float32)
        self.observation_space = space_of(observation(state))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=(seed := self._episodes.seed_for(seed, options)))
        self._episodes.start(seed, self.np_random)
        return self._advance(0)[0], {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._episodes.running.controller.metering.action = action
        return *self._advance(self._episodes.running.loop.cycle_steps), *self._episodes.outcome()

    def close(self) -> None:
        self._episodes.close()

    def as_strategy(self, policy: Callable[[Observation], ArrayLike]) -> GatePolicy:
        """For `run`, `compare` or `attach`: these signals, and `policy(observation)` as action."""
        settings, own = self._episodes.settings, self._episodes.own
        given = settings.given | {"metering": LearntGates(self._observe, policy)}
        if isinstance(own, Preset):
            return GatePolicy(own.signals, {**own.settings, **given})
        return GatePolicy(settings.strategy if own is None else own, given)

    def _advance(self, steps: int) -> tuple[Observation, float]:
        driver = self._episodes.running

        def look() -> tuple[Observation, float]:
            state = driver.loop.state
            seen = observation_in(self.observation_space, self._observe(state))
            return seen, float(self._reward(state))

        return driver.advance(steps, then=look)
