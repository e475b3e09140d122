"""`lexmpc tune`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from lexmpc.bridge.cli.options import given_settings, settings_options

FIRST_SEED = 101


@click.command("tune")
@click.argument(
    "what", type=click.Choice(["fixed", "max-pressure", "actuated", "mfd"], case_sensitive=False)
)
@click.argument("scenario")
@click.option(
    "--seeds", type=click.IntRange(1, 100), default=1, help=f"How many, from {FIRST_SEED} on (1)."
)
@click.option(
    "--critical-accumulation",
    type=click.IntRange(1, 500_000),
    help="For max-pressure: from an earlier `tune mfd`. Default: measure it first.",
)
@click.option("--jobs", type=int, help="Runs at a time. Default: one per core.")
@click.option("--out", type=click.Path(path_type=Path), help="The folder to work in (under runs/).")
@settings_options
def command(
    what: str,
    scenario: str,
    seeds: int,
    critical_accumulation: int | None,
    jobs: int | None,
    out: Path | None,
    **flags: Any,
) -> None:
    """Find a baseline's best settings, or measure the MFD.

    Runs each candidate on seeds that comparisons do not use, and writes the scenario with the
    winner as tuned.toml. The same command resumes.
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
    tuner = Tuner(loaded, out, options)
    if what == "mfd":
        click.echo(f"Critical accumulation: {tuner.mfd():.0f} vehicles\nDiagram: {out / 'mfd.png'}")
        return
    if what == "max-pressure":
        ranking = tuner.max_pressure(critical_accumulation)
    else:
        ranking = tuner.fixed() if what == "fixed" else tuner.actuated()
    click.echo(f"{ranking.to_string()}\nThe scenario with the best settings: {out / 'tuned.toml'}")
