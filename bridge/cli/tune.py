"""`lexmpc tune`."""

from __future__ import annotations

from inspect import getattr_static
from pathlib import Path
from typing import Any

import click

from lexmpc.bridge.cli.options import given_settings, settings_options
from lexmpc.controller.law import Law
from lexmpc.controller.registry import LAWS, STRATEGIES

FIRST_SEED = 101
_NO_CANDIDATES = getattr_static(Law, "candidates")
TUNABLE = [
    name for name, law in LAWS.items() if getattr_static(law, "candidates") is not _NO_CANDIDATES
]


@click.command("tune")
@click.argument("what", metavar="LAW", type=click.Choice([*TUNABLE, "mfd"], case_sensitive=False))
@click.argument("scenario")
@click.option(
    "--seeds", type=click.IntRange(1, 100), default=1, help=f"How many, from {FIRST_SEED} on (1)."
)
@click.option("--strategy", help="The signals under which a metering law is tuned (adaptive).")
@click.option("--jobs", type=int, help="Runs at a time. Default: one per core.")
@click.option("--out", type=click.Path(path_type=Path), help="The folder to work in (under runs/).")
@settings_options
def command(
    what: str,
    scenario: str,
    seeds: int,
    critical_accumulation: float | None,
    strategy: str | None,
    jobs: int | None,
    out: Path | None,
    **flags: Any,
) -> None:
    """Find a baseline's best settings, or measure the MFD.

    Runs each candidate on seeds that comparisons do not use, and writes the scenario with the
    winner as tuned.toml. The same command resumes. LAW is a strategy, pi, or mfd to measure the
    critical accumulation, which --critical-accumulation then spares the others.
    """
    from lexmpc.bridge.batch.tuning import Tuner
    from lexmpc.results.text import slug
    from lexmpc.scenarios.files.load import load_scenario

    loaded = load_scenario(scenario)
    out = out or Path("runs", slug(f"tune {what} {loaded.name}"))
    options = {
        "seeds": range(FIRST_SEED, FIRST_SEED + seeds),
        "jobs": jobs,
        **given_settings(flags),
    }
    tuner = Tuner(loaded, out, options, critical_accumulation)
    if what == "mfd":
        click.echo(f"Critical accumulation: {tuner.mfd():.0f} vehicles\nDiagram: {out / 'mfd.png'}")
        return
    ranking = tuner.tune(LAWS[what], what if what in STRATEGIES else strategy or "adaptive")
    click.echo(f"{ranking.to_string()}\nThe scenario with the best settings: {out / 'tuned.toml'}")
