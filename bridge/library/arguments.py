"""The arguments that the public functions share."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lexmpc.bridge.folders import free_folder
from lexmpc.bridge.settings import RunSettings, run_settings
from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Chooser, Strategy
from lexmpc.controller.plugins import Preset, is_law, misfit
from lexmpc.results.text import slug

PathLike = str | os.PathLike[str]
AnyStrategy = str | Strategy | Chooser | type[Strategy] | type[Chooser] | Preset


def asked_for(
    scenario: PathLike, strategy: object, settings: Mapping[str, Any]
) -> tuple[RunSettings, object | None]:
    """A run's checked settings, and its strategy if that is a class or an object."""
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario: should be a name or a path, not {scenario!r:.60}")
    own = None if isinstance(strategy, str) else strategy
    if not isinstance(strategy, str) and not is_law(own, "strategy"):
        raise InputError(f"strategy: {misfit(own, 'strategy')}")
    given = {"scenario": os.fspath(scenario), "strategy": strategy, **settings}
    return run_settings(given, own), own


def caution(sentences: Iterable[str], stacklevel: int = 3) -> None:
    """Warn the caller of a public function."""
    for sentence in sentences:
        warnings.warn(sentence, RuntimeWarning, stacklevel=stacklevel)


def folder_for(settings: RunSettings, out: PathLike | None) -> Path:
    """`out`, or a new folder in `runs/`."""
    if out is not None:
        return Path(out)
    strategy = settings.strategy.rpartition(":")[2]
    return free_folder(slug(f"{Path(settings.scenario).stem} {strategy} seed {settings.seed}", 100))
