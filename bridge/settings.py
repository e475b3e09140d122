"""Everything that decides one run, apart from the scenario's own files."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from lexmpc.controller.userfiles import Schema
from lexmpc.scenarios.files.schema import MAX_DURATION, MAX_HORIZON


class RunSettings(Schema):
    """One run. A value of None leaves the choice to the scenario."""

    scenario: str
    """A built-in name, or the path of a `.toml` or `.sumocfg` file."""
    strategy: str = "lexicographic"
    """A built-in name, or `FILE.py:Class`."""
    seed: int = Field(default=1, ge=0, lt=2**31)
    duration: float | None = Field(default=None, gt=0, le=MAX_DURATION)
    cycle: float | None = Field(default=None, ge=10, le=600)
    gamma: float | None = Field(default=None, gt=0, le=1)
    horizon: int | None = Field(default=None, ge=1, le=MAX_HORIZON)
    alpha: float | None = Field(default=None, ge=0, le=1000)
    theta: float = Field(default=5000, gt=0, le=1e7)
    solver: Literal["admm", "paper", "central"] = "admm"
    time_budget: float | None = Field(default=None, gt=0)
    iteration_budget: int | None = Field(default=None, ge=1)
    gating: bool = True
    link_green: bool | None = None
    forecast: Literal["nominal", "estimated"] | None = None
    demand_scale: float = Field(default=1.0, gt=0, le=10)
    sensor_noise: float = Field(default=0.0, ge=0, le=1)
    forecast_error: float = Field(default=0.0, ge=0, le=1)
    backend: Literal["libsumo", "traci"] = "libsumo"
    gui: bool = False
    meso: bool = False
    snapshots: bool = False
    sumo_args: tuple[str, ...] = ()
