"""`lexmpc run`."""

from __future__ import annotations

import re
import shlex
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from lexmpc.bridge.cli.options import given_settings, settings_options
from lexmpc.bridge.folders import free_folder
from lexmpc.bridge.settings import DEFAULT_STRATEGY, RunSettings, run_settings
from lexmpc.controller.registry import STRATEGIES
from lexmpc.results.store.locks import gridlock_warning
from lexmpc.results.text import road_users

_LINES = (
    ("vehicles due", "{vehicles_due:,}"),
    (
        "served / in network / waiting",
        "{vehicles_served:,} / {vehicles_in_network:,} / {vehicles_waiting:,}",
    ),
    ("total time spent", "{total_time_spent_h:,.1f} veh-h"),
    ("mean delay", "{mean_delay_s:.1f} s, of which {mean_gate_wait_s:.1f} s at the boundary"),
    (
        "cycles",
        "{cycles}, of which {relaxed_cycles} relaxed and {fallback_cycles} on a fallback plan",
    ),
    ("intergreens cut short", "{intergreen_violations}"),
    ("teleports / collisions / emergency stops", "{teleports} / {collisions} / {emergency_stops}"),
    (
        "controller / SUMO / whole run",
        "{controller_seconds:.1f} / {simulation_seconds:.1f} / {wall_seconds:.1f} s",
    ),
)
_DELAY_LINE = 4
_BAR_WIDTH = 30
_ERASE = "\r\x1b[K"
"""Clears the terminal's line, to write it anew."""


@click.command("run")
@click.argument("scenario")
@click.option(
    "--strategy",
    help=f"{', '.join(STRATEGIES)} or FILE.py:Class, with any settings after it: "
    f"mine.py:Mine:gain=2. Default: {DEFAULT_STRATEGY}.",
)
@click.option("--seed", type=int, help="The same seed gives the same vehicles and results (1).")
@settings_options
@click.option("--gui", is_flag=True, default=None, help="Watch the run in sumo-gui.")
@click.option("--out", type=click.Path(path_type=Path), help="A new or empty folder (under runs/).")
def command(out: Path | None, **flags: Any) -> None:
    """One closed-loop run.

    SCENARIO is under-saturated, saturated, over-saturated, downtown, two-centres, a scenario
    .toml or a .sumocfg.
    """
    settings = run_settings(given_settings(flags))

    from lexmpc.bridge.simulation import run_once
    from lexmpc.controller.solvers.messaging.ranks import leading

    with leading() as leader:
        if not leader:
            return
        out = out or _new_folder(settings)
        try:
            with progress_bar("preview" if settings.meso else "run") as report:
                summary = run_once(settings, out, progress=report)
        except KeyboardInterrupt:
            if (out / "summary.json").exists():
                click.echo(f"The results so far are in {out}", err=True)
            raise
        _print(summary, out)


def _new_folder(settings: RunSettings) -> Path:
    name = (
        f"{Path(settings.scenario).stem}-{settings.strategy.rpartition(':')[2]}-seed{settings.seed}"
    )
    return free_folder(re.sub(r"[^\w.-]", "_", name))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and elsewhere a line every half minute."""
    on_terminal = sys.stderr.isatty()
    period = 0.25 if on_terminal else 30
    started = drawn = time.monotonic()

    def report(done: float) -> None:
        nonlocal drawn
        if (now := time.monotonic()) - drawn < period or not done:
            return
        drawn = now
        text = f"{done:.0%}, about {(now - started) * (1 - done) / done:.0f} s left"
        if on_terminal:
            bar = "#" * round(done * _BAR_WIDTH)
            click.echo(f"{_ERASE}{label} [{bar:<{_BAR_WIDTH}}] {text}", nl=False, err=True)
        else:
            click.echo(f"{label}: {text}", err=True)

    try:
        yield report
    finally:
        if on_terminal:
            click.echo(_ERASE, nl=False, err=True)


def _delays(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The lines that only some runs have."""
    if len(summary["modes"]) > 1:
        for mode, of in summary["modes"].items():
            yield f"  {road_users(mode)} ({of['count']:,})", f"{of['mean_delay_s']:.1f} s"
        yield "mean delay per person, occupants too", f"{summary['mean_traveller_delay_s']:.1f} s"
    if summary["persons_due"]:
        delay = f"{summary['persons_due']:,} / {summary['mean_person_delay_s']:.1f} s"
        yield "persons who walk or ride / their delay", delay
    if summary["max_gate_wait_s"]:
        yield "longest wait at a gate", f"{summary['max_gate_wait_s']:,.0f} s"
    if summary["co2_kg"] is not None:
        yield "CO2 / fuel", f"{summary['co2_kg']:,.1f} / {summary['fuel_kg']:,.1f} kg"


def _print(summary: Mapping[str, Any], out: Path) -> None:
    click.echo(f"{summary['scenario_title']}, {summary['strategy']}, seed {summary['seed']}")
    lines = [(label, template.format_map(summary)) for label, template in _LINES]
    lines = [(label, "not checked" if text == "None" else text) for label, text in lines]
    for label, text in [*lines[:_DELAY_LINE], *_delays(summary), *lines[_DELAY_LINE:]]:
        click.echo(f"  {label:<42}{text}")
    warnings = list(summary["warnings"])
    if summary["gridlock"]:
        warnings.append(gridlock_warning(summary))
    if summary["mesoscopic"]:
        warnings.append("This is a mesoscopic preview: its numbers are not for publishing.")
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"For its report and replay: lexmpc report {shlex.quote(str(out))}")
    click.echo(f"Results: {out}")
