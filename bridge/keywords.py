"""The keywords of the public functions. `make keywords` writes this file."""

from collections.abc import Callable, Sequence
from typing import TypedDict


class SharedKeywords(TypedDict, total=False):
    cycle: float | None
    min_green: float | None
    metering: object
    gating: bool
    duration: float | None
    demand_scale: float
    backend: str
    meso: bool
    snapshots: bool
    emissions: bool
    sumo_args: Sequence[str]
    sensing: str | None
    detectors: str | None
    probe_share: float | None
    failed_detectors: float | None
    sensor_noise: float | None
    estimator: str | Callable[..., object] | None
    forecast: str | None
    forecast_error: float | None
    gamma: float | None
    horizon: int | None
    alpha: float | None
    beta: float | None
    solver: str | None
    time_budget: float | None
    iteration_budget: int | None
    terms: str | Callable[..., object] | None
    message_delay: float | None
    message_loss: float | None
    agent_down: str | None
    link_green: bool | None
    warm_up: float | None
    lean: bool | None
    max_green: float | None
    max_gap: float | None
    sight: float | None
    hold_factor: float | None
    without: str | None
    as_published: bool | None
    splits: str | None
    offsets: bool | None
    coordinate: bool | None
    max_change: float | None
    plans: str | None
    queue_weight: float | None
    theta: float | None
    critical_accumulation: float | None
    proportional_gain: float | None
    integral_gain: float | None


class RunKeywords(SharedKeywords, total=False):
    seed: int
    gui: bool
