"""`lexmpc tune`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Any

import click

from lexmpc.bridge.cli.options import given_settings, given_sweep, settings_options
from lexmpc.bridge.settings import run_settings, split_settings
from lexmpc.controller.errors import InputError
from lexmpc.controller.plugins import is_law
from lexmpc.controller.registry import LAWS, METERING
from lexmpc.controller.usercode import file_of, load
from lexmpc.controller.userfiles import fold_key, suggestion

FIRST_SEED = 101
UNDER_GATES = "adaptive"


@click.command("tune")
@click.argument("what", metavar="LAW")
@click.argument("scenario")
@click.option(
    "--seeds", type=click.IntRange(1, 100), default=1, help=f"How many, from {FIRST_SEED} on (1)."
)
@click.option(
    "--strategy", help=f"The signals under which a metering law is tuned ({UNDER_GATES})."
)
@click.option(
    "--sweep",
    metavar="SETTING=A,B",
    multiple=True,
    help="Try these values in place of the law's own candidates. Repeat the flag for a grid.",
)
@click.option("--jobs", type=int, help="Runs at a time. Default: one per core.")
@click.option("--out", type=click.Path(path_type=Path), help="The folder to work in (under runs/).")
@settings_options
def command(
    what: str,
    scenario: str,
    seeds: int,
    strategy: str | None,
    sweep: tuple[str, ...],
    jobs: int | None,
    out: Path | None,
    **flags: Any,
) -> None:
    """Find a law's best settings, or measure the MFD.

    Runs each candidate on seeds that comparisons do not use, and writes the scenario with the
    winner as tuned.toml. The same command resumes. LAW is a strategy, a metering law or
    FILE.py:Class. mfd measures the critical accumulation, which --critical-accumulation then
    spares pi and max-pressure.
    """
    from lexmpc.bridge.batch.tuning import MFD_STRATEGY, Tuner
    from lexmpc.results.text import slug
    from lexmpc.scenarios.files.load import load_scenario

    (law, inline), given = split_settings(what), given_settings(flags)
    for key in inline.keys() & given.keys():
        raise InputError(f"{key} is given twice")
    given |= inline
    measures = law == "mfd" and not sweep
    if measures:
        given["strategy"] = strategy or MFD_STRATEGY
    elif is_metering := _is_metering(law, strategy):
        if given.setdefault("metering", law).strip().lower() != law.lower():
            raise InputError(f"--metering: {law} is the metering law that is tuned; drop it")
        given["strategy"] = strategy or UNDER_GATES
    elif strategy:
        raise InputError(f"--strategy: {law} is the strategy that is tuned; drop it")
    else:
        given["strategy"] = law
    settings, loaded = run_settings(given | {"scenario": scenario}), load_scenario(scenario)
    out = out or Path("runs", slug(f"tune {law.rpartition(':')[2]} {loaded.name}"))
    tuner = Tuner(loaded, out, settings, range(FIRST_SEED, FIRST_SEED + seeds), jobs)
    if measures:
        click.echo(f"Critical accumulation: {tuner.mfd():.0f} vehicles\nDiagram: {out / 'mfd.png'}")
    else:
        axes = {fold_key(key): values for key, values in given_sweep(sweep).items()}
        ranking = tuner.tune("metering" if is_metering else "strategy", axes)
        again = {"strategy": settings.strategy, "metering": is_metering and law, **tuner.case}
        click.echo(
            f"{ranking.to_string()}\nThe scenario with the best settings: {out / 'tuned.toml'}\n"
            f"To run it as it was tuned: {_run_command(out / 'tuned.toml', again)}"
        )
    for warning in tuner.warnings:
        click.echo(f"Warning: {warning}", err=True)


def _is_metering(law: str, strategy: str | None) -> bool:
    """A class that could be either is a metering law if it is given a strategy to run under."""
    if file_of(law):
        code = load(law, "LAW", "class")
        return is_law(code, "metering") and bool(strategy or not is_law(code, "strategy"))
    if law not in LAWS:
        names = ", ".join(LAWS)
        raise InputError(f"LAW: {law!r} is none of {names}, FILE.py:Class{suggestion(law, LAWS)}")
    return law in METERING


def _run_command(scenario: Path, settings: dict[str, Any]) -> str:
    words = ["lexmpc", "run", str(scenario)]
    for key, value in settings.items():
        flag = f"--{key.replace('_', '-')}"
        if isinstance(value, tuple):
            words += [f"{flag}={shlex.join(value)}"]
        elif value is not False:
            text = f"{value:g}" if isinstance(value, float) else str(value)
            words += [flag] if value is True else [flag, text]
    return shlex.join(words)
