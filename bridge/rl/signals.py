"""The signals as a PettingZoo environment."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from lexmpc.bridge.actuation.responsive import ResponsiveSignals
from lexmpc.bridge.keywords import RunKeywords
from lexmpc.bridge.library.arguments import PathLike
from lexmpc.bridge.rl.episodes import Episodes, observation_in, space_of
from lexmpc.bridge.rl.policies import (
    Observation,
    SignalActions,
    SignalPolicy,
    nobody_standing,
    observe_signal,
)
from lexmpc.bridge.simulation import Driver
from lexmpc.controller.answers import phase_of
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.interface import Signal
from lexmpc.controller.userfiles import suggestion

_Seen = tuple[dict[str, Observation], dict[str, float]]
_Infos = dict[str, dict[str, Any]]


class ParallelSignalEnv(ParallelEnv[str, Observation, int]):  # type: ignore[misc]
    """One agent for each signal. Its action is the phase that should have green.

    Parameters
    ----------
    scenario, **settings
        As in `lexmpc.run`. `sight` is the metres before a stop line that the agents see.
    interval
        The seconds of one step.
    observation, reward
        Functions of the agent's `Signal` after the step: numbers of a fixed shape, and one number.
    out
        A folder that keeps each episode as a run. By default none is kept.
    """

    def __init__(
        self,
        scenario: PathLike,
        *,
        interval: float = 5,
        observation: Callable[[Signal], ArrayLike] = observe_signal,
        reward: Callable[[Signal], float] = nobody_standing,
        out: PathLike | None = None,
        render_mode: None = None,
        **settings: Unpack[RunKeywords],
    ) -> None:
        self.metadata, self.render_mode = {"name": "lexmpc_signals_v0", "render_modes": []}, None
        self._observe, self._reward = observation, reward
        acting = {**settings, "interval": interval}
        self._episodes = Episodes(scenario, SignalActions, out, render_mode, acting)
        self._draw = np.random.default_rng()
        with self._episodes.trial() as driver:
            signals, step = _signals(driver), driver.setup.step
            self._interval, self._sight = (
                driver.controller.law.decision_interval,
                driver.controller.sight,
            )
            self.observation_spaces = {s.id: space_of(observation(s)) for s in signals}
        self._steps = round(self._interval / step)
        if not math.isclose(self._steps * step, self._interval):
            raise InputError(f"interval: should be a multiple of SUMO's step, {step:g} s")
        if not signals:
            origin = driver.setup.scenario.origin
            raise InputError(f"{origin}: no signal can be controlled; `lexmpc inspect` says why")
        self._phases = {signal.id: len(signal.phases) for signal in signals}
        self.action_spaces = {name: Discrete(count) for name, count in self._phases.items()}
        self.possible_agents = list(self._phases)
        self.agents: list[str] = []

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], _Infos]:
        if (seed := self._episodes.seed_for(seed, options)) is not None:
            self._draw = np.random.default_rng(seed)
        self._episodes.start(seed, self._draw)
        self.agents = list(self.possible_agents)
        return self._advance(0)[0], {agent: {} for agent in self.agents}

    def step(
        self, actions: Mapping[str, int]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], _Infos]:
        """An agent that is left out holds its phase."""
        driver, agents = self._episodes.running, self.agents
        try:
            driver.controller.law.actions = self._checked(actions)
        except RunError as error:
            driver.close(str(error))
            raise
        observations, rewards = self._advance(self._steps)
        terminated, truncated, info = self._episodes.outcome()
        if terminated or truncated:
            self.agents = []
        return (
            observations,
            rewards,
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},
        )

    def close(self) -> None:
        self.agents = []
        self._episodes.close()

    def as_strategy(self, policy: Callable[[str, Observation], int]) -> SignalPolicy:
        """For `run`, `compare` or `attach`: `policy(agent, observation)` is each one's action."""
        return SignalPolicy(self._interval, self._sight, self._observe, policy)

    def _checked(self, actions: object) -> dict[str, int]:
        if not isinstance(actions, Mapping):
            raise RunError(f"the actions are a {type(actions).__name__}, not a dict by agent")
        checked = {}
        for agent, action in actions.items():
            if agent not in self._phases:
                raise RunError(f"there is no agent {agent!r}{suggestion(str(agent), self._phases)}")
            if (phase := phase_of(action, self._phases[agent])) is None:
                last = self._phases[agent] - 1
                raise RunError(f"the action of {agent!r} is {action!r:.60}, not one of 0 to {last}")
            checked[agent] = phase
        return checked

    def _advance(self, steps: int) -> _Seen:
        driver, spaces = self._episodes.running, self.observation_spaces

        def look() -> _Seen:
            signals = _signals(driver)
            observations = {s.id: observation_in(spaces[s.id], self._observe(s)) for s in signals}
            return observations, {s.id: float(self._reward(s)) for s in signals}

        return driver.advance(steps, then=look)


def _signals(driver: Driver) -> list[Signal]:
    loop = driver.loop
    assert isinstance(loop.signals, ResponsiveSignals)
    loop.decide()  # The gates come first, as in a run.
    return [loop.signals.look(name, loop.now) for name in driver.setup.network.signals]
