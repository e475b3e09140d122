"""What both environments share: one run after another, each through the ordinary driver."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from lexmpc.bridge.batch.inputs import with_absolute_paths
from lexmpc.bridge.library.arguments import PathLike, asked_for, caution
from lexmpc.bridge.rl.policies import Observation, as_observation
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.simulation import Driver
from lexmpc.bridge.sumo.process import libsumo_is_taken
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.usercode import CODE_KEYS, anchored
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.files.load import BUILT_IN
from lexmpc.scenarios.files.paths import absolute

FIRST_DRAWN_SEED = 101
"""Seeds that are drawn leave the lower ones for comparing the trained policy."""

_RESULTS = ("vehicles_due", "vehicles_served", "total_time_spent_h", "mean_delay_s", "gridlock")
_OUTPUTS = ("snapshots", "emissions")
_LARGEST = float(np.finfo(np.float32).max)


class Episodes:
    """The agents act through `strategy`, or through the metering law among the `settings`."""

    def __init__(
        self,
        scenario: PathLike,
        strategy: object,
        out: PathLike | None,
        render_mode: object,
        settings: Mapping[str, Any],
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode: there is no {render_mode!r:.60}; use gui=True to watch")
        asked, self.own = asked_for(scenario, strategy, settings)
        self.settings = _in_any_folder(asked)
        self._out = None if out is None else Path(out).absolute()
        self._first_seed: int | None = asked.seed if "seed" in asked.model_fields_set else None
        self._any_backend = "backend" not in asked.model_fields_set
        self._driver: Driver | None = None
        self._setup: Setup | None = None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None

    @contextmanager
    def trial(self) -> Iterator[Driver]:
        """A run that shows what the spaces are, and that the settings are good."""
        try:
            yield (driver := self._start(None, gui=False))
            unkept = [] if self._out else [k for k in _OUTPUTS if getattr(self.settings, k)]
            unkept = [f"{key} had no effect: without `out`, no episode is kept." for key in unkept]
            caution([*driver.choice.warnings, *unkept], stacklevel=5)
        finally:
            self.close()

    def seed_for(self, given: int | None, options: object) -> int | None:
        """The keyword `seed` stands for the first `reset`'s."""
        if options and options != {"options": 1}:  # PettingZoo's own check passes that.
            caution(["options had no effect: `reset` takes none."], stacklevel=4)
        seed, self._first_seed = self._first_seed if given is None else given, None
        return seed

    def start(self, seed: int | None, draw: np.random.Generator) -> Driver:
        """With a seed, the vehicles are those of `lexmpc run --seed`."""
        if seed is None or seed >= 2**31:
            seed = int(draw.integers(FIRST_DRAWN_SEED, 2**31))
        folders = (self._out / f"episode-{number}" for number in count(1)) if self._out else ()
        return self._start(next((f for f in folders if not f.exists()), None), seed=int(seed))

    @property
    def running(self) -> Driver:
        if self._driver is None or self._driver.closed:
            raise RunError("no episode is running: call reset()")
        return self._driver

    def outcome(self) -> tuple[bool, bool, dict[str, Any]]:
        """Whether all traffic has arrived, whether the run ended otherwise, and any results."""
        driver = self._driver
        assert driver is not None
        results = {key: driver.summary[key] for key in _RESULTS} if driver.summary else {}
        return driver.emptied, driver.done and not driver.emptied, results

    def close(self) -> None:
        driver, scratch, self._driver, self._scratch = self._driver, self._scratch, None, None
        try:
            if driver:
                driver.close()
        finally:
            if scratch:
                scratch.cleanup()

    def _start(self, folder: Path | None, **changes: Any) -> Driver:
        self.close()
        if folder is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="lexmpc-")
            folder = Path(self._scratch.name)
        if self._any_backend and libsumo_is_taken():
            changes["backend"] = "traci"
        settings = self.settings.model_copy(update=changes)
        self._driver = Driver(
            settings, folder, self.own, recorded=self._scratch is None, setup=self._setup
        )
        if (file := self._driver.setup.scenario.file).sumo and not file.closures:
            self._setup = self._driver.setup  # The user's network need be read only once.
        return self._driver


def _in_any_folder(settings: RunSettings) -> RunSettings:
    """The program may change its working folder between two episodes."""
    here, given = Path.cwd(), settings.given
    paths = {key: anchored(given[key], here) for key in CODE_KEYS if key in given}
    paths["strategy"] = anchored(settings.strategy, here)
    if settings.scenario.strip().lower() not in BUILT_IN:
        paths["scenario"] = str(absolute(settings.scenario, here))
    if settings.sumo_args:
        paths["sumo_args"] = with_absolute_paths(settings.sumo_args, here)
    return settings.model_copy(update=paths)


def space_of(example: Any) -> Any:
    return Box(-_LARGEST, _LARGEST, as_observation(example).shape, np.float32)


def observation_in(space: Any, values: Any) -> Observation:
    observation = as_observation(values)
    if observation.shape != space.shape:
        raise RunError(f"the observation's shape went from {space.shape} to {observation.shape}")
    return observation
