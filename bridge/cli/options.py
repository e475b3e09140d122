"""The flags that `run`, `compare` and `tune` share."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


def _words(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


_OPTIONS: tuple[tuple[str, Any, str], ...] = (
    ("--duration", float, "Seconds to simulate. Default: the scenario's."),
    ("--cycle", float, "The common cycle in seconds. Default: 60, or longer if signals need it."),
    ("--gamma", float, "The share of a link that may stay occupied through a cycle (0.5)."),
    ("--horizon", int, "The MPC's horizon in cycles (4)."),
    ("--alpha", float, "The weight of delay in the signal cost (0.25)."),
    ("--theta", float, "The weight of boundary queues in `weighted` (5000)."),
    ("--solver", _words("admm", "paper", "central"), "The MPC's solver (admm)."),
    ("--time-budget", float, "Seconds that the solver may take per cycle."),
    ("--iteration-budget", int, "Iterations that the solver may take per cycle."),
    ("--gating/--no-gating", bool, "With --no-gating every gate stays open."),
    ("--link-green/--no-link-green", bool, "End a link's green once its planned flow has passed."),
    (
        "--forecast",
        _words("nominal", "estimated"),
        "Declared ratios and demand, or online estimates.",
    ),
    ("--demand-scale", float, "A factor on all demand (1)."),
    ("--sensor-noise", float, "The relative standard deviation of each count (0)."),
    ("--forecast-error", float, "The relative standard deviation of each arrival forecast (0)."),
    ("--backend", _words("libsumo", "traci"), "How SUMO is driven (libsumo)."),
    ("--meso", bool, "A quick mesoscopic preview. Its numbers are not for publishing."),
    ("--snapshots", bool, "Keep each cycle's problem, for `lexmpc solve`."),
    ("--sumo-args", str, 'More options for SUMO, in quotes: "--step-length 0.5".'),
)


def settings_options(command: F) -> F:
    """Add the shared flags to a command. A flag that is not given is None."""
    for flag, kind, text in reversed(_OPTIONS):
        style: dict[str, Any] = {"is_flag": True} if kind is bool else {"type": kind}
        command = click.option(flag, default=None, help=text, **style)(command)
    return command


def given_settings(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, by the names of `RunSettings`' fields."""
    given = {k: v for k, v in flags.items() if v is not None and k in RunSettings.model_fields}
    if "sumo_args" in given:
        try:
            given["sumo_args"] = tuple(shlex.split(given["sumo_args"]))
        except ValueError as error:
            raise InputError(f"--sumo-args: {error}") from None
    return given
