"""`lexmpc retime`."""

from __future__ import annotations

import math
import shlex
from pathlib import Path
from typing import Any

import click

from lexmpc.bridge.cli.batch import batch_options
from lexmpc.bridge.cli.options import given_settings, items_of
from lexmpc.controller.errors import InputError

SIMULATIONS, SECONDS = 20, 600.0


@click.command("retime")
@click.argument("scenario")
@click.option(
    "--budget",
    type=float,
    metavar="SECONDS",
    help=f"On the clock, for the whole command.  [default: {SECONDS:g}; none with --simulations]",
)
@click.option(
    "--simulations",
    type=click.IntRange(2, 1000),
    metavar="N",
    help=f"The most in the search. Alone, it makes the plan repeatable.  [default: {SIMULATIONS}]",
)
@click.option(
    "--seeds", default="3", help="That verify the plan: a count, 11-13 or 3,5,8.  [default: 3]"
)
@click.option("--cycles", default="30-150", help="Seconds, as a range or one.  [default: 30-150]")
@click.option(
    "--periods", default="", metavar="7:00,9:30", help="The times at which a new plan starts."
)
@click.option(
    "--corridor",
    default="",
    metavar="A,B,C",
    help="The signals of the time-space diagram, in order.  [default: the busiest row]",
)
@click.option("--duration", type=float, help="Seconds to simulate.  [default: the scenario's]")
@click.option("--demand-scale", type=float, help="A factor on all demand.")
@click.option("--min-green", type=float, help="Seconds. A program's own minDur holds too.")
@click.option("--sumo-args", help='More options for SUMO, in quotes: "--step-length 0.5".')
@batch_options
def command(
    scenario: str,
    budget: float | None,
    simulations: int | None,
    seeds: str,
    cycles: str,
    periods: str,
    corridor: str,
    jobs: int | None,
    timeout: float | None,
    scheduler: str | None,
    out: Path | None,
    **flags: Any,
) -> None:
    """Find a fixed-time plan: cycles, splits and offsets.

    Keeps each signal's phases, intergreens and minimum greens, and verifies the plan on seeds that
    the search has not used. Writes plans.add.xml for plain SUMO, timing sheets and a time-space
    diagram. The same command resumes.
    """
    from lexmpc.bridge.batch.experiment import build_experiment
    from lexmpc.bridge.retime.request import Request, read_cycles, read_periods
    from lexmpc.bridge.retime.retiming import retime
    from lexmpc.bridge.retime.trial import PLANS
    from lexmpc.results.report.retiming import PAGE
    from lexmpc.results.text import slug, spell
    from lexmpc.scenarios.files.load import load_scenario

    if budget is not None and not budget > 0:
        raise InputError(f"budget: should be more than 0 seconds, not {budget:g}")
    fields = {"scenarios": scenario, "strategies": "native", "seeds": seeds, "timeout": timeout}
    experiment = build_experiment(fields | {"settings": given_settings(flags)})
    out = out or Path("runs", slug(f"retime {load_scenario(scenario).name}"))
    retiming = retime(
        Request(
            experiment=experiment,
            out=out,
            simulations=simulations or SIMULATIONS,
            seconds=budget or (math.inf if simulations else SECONDS),
            cycles=read_cycles(cycles),
            periods=read_periods(items_of(periods)),
            corridor=items_of(corridor),
            jobs=jobs,
            scheduler=scheduler,
        )
    )
    click.echo(f"\n{retiming.verdict}\n\nPlan: {out / PLANS}\nSheets: {out / PAGE}")
    if retiming.holds:
        words = [
            "lexmpc",
            "compare",
            scenario,
            "--strategies",
            f"native,native:plans={out / PLANS}",
        ]
        for key, value in flags.items():
            if value is not None and key != "min_green":
                words.append(f"--{key.replace('_', '-')}={spell(value)}")
        click.echo(f"Who wins and who loses: {shlex.join(words)}")
    for warning in retiming.warnings:
        click.echo(f"Warning: {warning}", err=True)
