"""Everything that decides one run, apart from the scenario's own files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from lexmpc.controller.errors import InputError
from lexmpc.controller.settings import option
from lexmpc.controller.tables import Given
from lexmpc.controller.usercode import name_of
from lexmpc.controller.userfiles import fold_key, validate
from lexmpc.scenarios.files.schema import MAX_DURATION

DEFAULT_STRATEGY = "lexicographic"
PAPER_STRATEGIES = ("fixed", "max-pressure", "weighted", "lexicographic")


class RunSettings(Given):
    """One run as it is asked for. The laws' settings are extra keys, which `resolve` checks.

    A field with a description is a flag of every command that runs.
    """

    scenario: str
    """A built-in name, or the path of a `.toml` or `.sumocfg` file."""
    strategy: str = DEFAULT_STRATEGY
    """A built-in name, `FILE.py:Class`, or the name of a class passed from Python."""
    seed: int = Field(default=1, ge=0, lt=2**31)
    gui: bool = False
    gating: bool = option(True, "--no-gating is --metering off.")
    duration: float | None = option(
        None, "Seconds to simulate. Default: the scenario's.", gt=0, le=MAX_DURATION
    )
    demand_scale: float = option(1.0, "A factor on all demand.", gt=0, le=10)
    backend: Literal["libsumo", "traci"] = option("libsumo", "How SUMO is driven.")
    meso: bool = option(False, "A quick mesoscopic preview. Its numbers are not for publishing.")
    snapshots: bool = option(False, "Keep each cycle's problem, for `lexmpc solve`.")
    emissions: bool = option(False, "Report SUMO's CO2 and fuel too.")
    sumo_args: tuple[str, ...] = option(
        (), 'More options for SUMO, in quotes: "--step-length 0.5".'
    )

    @model_validator(mode="after")
    def _gates_agree(self) -> Self:
        if not self.gating and self.metering not in (None, "off"):
            raise ValueError(f"gating is off, but metering is {name_of(self.metering)}; drop one")
        return self


def split_settings(text: str) -> tuple[str, dict[str, str]]:
    """`max-pressure:gating=false` as the strategy and its settings."""
    strategy, *rest = re.split(r":\s*([\w-]+)\s*=", text)
    settings = {fold_key(k): v.strip() for k, v in zip(rest[::2], rest[1::2], strict=True)}
    if 2 * len(settings) < len(rest):
        raise InputError("a setting is given twice")
    strategy = strategy.strip()
    return strategy if ":" in strategy else strategy.lower(), settings


def run_settings(given: Mapping[str, Any], own: object | None = None) -> RunSettings:
    """From flags or keywords. `strategy` may carry settings; `own` is a class or object."""
    given = dict(given)
    if own is not None:
        given["strategy"] = name_of(own)
    elif "strategy" in given:
        given["strategy"], inline = split_settings(given["strategy"])
        for key in inline.keys() & map(fold_key, given):
            raise InputError(f"strategy: {key} is given twice")
        given |= inline
    return validate(RunSettings, given, "")
