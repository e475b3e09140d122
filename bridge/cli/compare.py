"""`lexmpc compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from lexmpc.bridge.cli.batch import batch_options, run_and_print
from lexmpc.bridge.cli.options import given_settings, given_sweep, items_of, settings_options


@click.command("compare")
@click.argument("scenarios", metavar="SCENARIO...", nargs=-1, required=True)
@click.option(
    "--strategies",
    metavar="A,B",
    multiple=True,
    help="Names or FILE.py:Class, each with any settings of its own: fixed,lexicographic:gamma=0.3."
    " The first is the baseline.  [default: the paper's four]",
)
@click.option(
    "--seeds", metavar="N", default="1", help="Seeds 1 to N, a range 11-13, or a list 3,5,8."
)
@click.option(
    "--sweep",
    metavar="SETTING=A,B",
    multiple=True,
    help="Try each value, as in gamma=0.3,0.5. Repeat the flag for a grid.",
)
@batch_options
@settings_options
def command(
    scenarios: tuple[str, ...],
    strategies: tuple[str, ...],
    seeds: str,
    sweep: tuple[str, ...],
    jobs: int | None,
    timeout: float | None,
    scheduler: str | None,
    out: Path | None,
    **flags: Any,
) -> None:
    """Run strategies on the same vehicles, and report.

    SCENARIO is under-saturated, saturated, over-saturated, downtown, two-centres, a scenario
    .toml or a .sumocfg.
    The same command resumes a comparison that was stopped.
    """
    from lexmpc.bridge.batch.experiment import build_experiment

    fields: dict[str, Any] = {
        "scenarios": scenarios,
        "seeds": seeds,
        "timeout": timeout,
        "settings": given_settings(flags),
        "sweep": given_sweep(sweep),
    }
    if strategies:
        fields["strategies"] = items_of(",".join(strategies))
    run_and_print(build_experiment(fields), jobs, scheduler, out)
