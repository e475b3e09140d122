"""The flags that `run`, `compare` and `tune` share."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from lexmpc.bridge.flags import flags
from lexmpc.controller.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


def settings_options(command: F) -> F:
    """Add the shared flags to a command. A flag that is not given is None."""
    for key, kind, text, _ in reversed(flags()):
        name = key.replace("_", "-")
        style: dict[str, Any] = {"type": str if kind is tuple else kind}
        if isinstance(kind, list):
            style = {"type": click.Choice(kind, case_sensitive=False)}
        elif kind is bool:
            name, style = f"{name}/--no-{name}", {"is_flag": True}
        elif key == "without":
            style["multiple"] = True
        command = click.option(f"--{name}", default=None, help=text, **style)(command)
    return command


def given_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, by their keys."""
    given = {k: v for k, v in values.items() if v is not None}
    if parts := given.pop("without", ()):
        given["without"] = "+".join(parts)
    if "sumo_args" in given:
        try:
            given["sumo_args"] = tuple(shlex.split(given["sumo_args"]))
        except ValueError as error:
            raise InputError(f"--sumo-args: {error}") from None
    return given


def items_of(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def given_sweep(flags: tuple[str, ...]) -> dict[str, list[str]]:
    sweep: dict[str, list[str]] = {}
    for flag in flags:
        key, equals, values = flag.partition("=")
        if not equals:
            raise InputError(f"--sweep: should look like gamma=0.3,0.5, not {flag!r}")
        sweep.setdefault(key, []).extend(items_of(values))
    return sweep
