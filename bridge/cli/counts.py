"""`lexmpc counts`."""

from __future__ import annotations

import csv
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from lexmpc.controller.errors import InputError
from lexmpc.results.text import counted, for_csv, one_line

if TYPE_CHECKING:
    from lexmpc.bridge.calibration import Fit
    from lexmpc.scenarios.network.roads import Roads

GOOD_GEH = 5
GOOD_SHARE = 0.85
"""A model is commonly accepted if that share of its flows has a GEH below `GOOD_GEH`."""
SHOWN = 5

_COLUMNS = "from to street to_street begin end counted_veh_h modelled_veh_h geh"


@click.command("counts")
@click.argument("file", metavar="COUNTS.csv", type=click.Path(path_type=Path))
@click.argument("city", metavar="NETWORK|SCENARIO")
@click.option(
    "--routes",
    type=click.Path(path_type=Path),
    help="A route file from which to choose.  [default: random routes]",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new or empty folder.  [default: one in runs/]",
)
def command(file: Path, city: str, routes: Path | None, out: Path | None) -> None:
    """Make a scenario from turn counts, and check its flows.

    COUNTS.csv has the columns from, to and count, and may have begin and end. With a NETWORK
    (.net.xml), SUMO's routeSampler.py makes traffic that matches. A SCENARIO is only checked.
    """
    from lexmpc.bridge.calibration import check_flows
    from lexmpc.bridge.cli.run import progress_bar
    from lexmpc.bridge.folders import claimed, free_folder
    from lexmpc.results.store.locks import gridlock_warning
    from lexmpc.results.text import slug
    from lexmpc.scenarios.build import build
    from lexmpc.scenarios.counts.sampling import SCENARIO, read_network_file, write_study
    from lexmpc.scenarios.counts.table import read_counts
    from lexmpc.scenarios.files.load import load_scenario

    is_network = city.lower().endswith((".xml", ".xml.gz"))
    if routes and not is_network:
        raise InputError("routes: a scenario has its own; give a network to choose from these")
    out = out or free_folder(slug(file.stem))
    with claimed(out):
        scratch, counts = out / "sumo", None
        if is_network:
            roads, name = read_network_file(Path(city)), one_line(file.stem)[:100]
            counts = read_counts(file, roads)
            city = str(write_study(counts, Path(city), roads, routes, name, out))
        setup = build(load_scenario(city), scratch)
        counts = counts or read_counts(file, setup.network.roads)
        with progress_bar("check") as progress:
            fits, summary = check_flows(counts, city, setup, progress)
        shutil.rmtree(scratch)
        _write(fits, setup.network.roads, out / "geh.csv")
    good = sum(fit.geh < GOOD_GEH for fit in fits)
    _print(fits, good)
    warnings = [*summary["warnings"], *([gridlock_warning(summary)] if summary["gridlock"] else ())]
    if good < GOOD_SHARE * len(fits):
        warnings.append(
            f"The usual demand is {GOOD_SHARE:.0%}. Look for counts that contradict each other, "
            "and for lanes or signal programs that cannot carry them."
        )
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"Every flow: {out / 'geh.csv'}")
    if is_network:
        click.echo(f"Scenario: {out / SCENARIO}")


def _print(fits: Sequence[Fit], good: int) -> None:
    flows = counted(len(fits), "hourly flow")
    click.echo(f"GEH is below {GOOD_GEH} for {good:,} of {flows} ({good / len(fits):.0%}).")
    click.echo("  GEH  counted  modelled  veh/h, the worst first")
    for fit in sorted(fits, key=lambda fit: -fit.geh)[:SHOWN]:
        numbers = f"{fit.geh:5.1f}  {fit.counted:7,.0f}  {fit.modelled:8,.0f}"
        turn = one_line(f"{fit.edges[0]} to {fit.edges[-1]}")
        click.echo(f"{numbers}  {turn}, from {_clock(fit.span[0])}")


def _write(fits: Sequence[Fit], roads: Roads, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_COLUMNS.split())
        for fit in fits:
            ends = fit.edges[0], fit.edges[-1]
            names = map(for_csv, (*ends, *(one_line(roads.edges[edge].street) for edge in ends)))
            flows = round(fit.counted, 1), round(fit.modelled, 1), round(fit.geh, 2)
            writer.writerow([*names, *map(_clock, fit.span), *flows])


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")
