"""`lexmpc report`."""

from __future__ import annotations

from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--baseline",
    metavar="LABEL",
    help="The strategy that paired differences start from.  [default: the first]",
)
@click.option(
    "--export",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also keep only the summaries, tables and figures, in this folder.",
)
def command(folder: Path, baseline: str | None, export: Path | None) -> None:
    """Make the report of stored runs: tables, figures and the replay.

    DIR is the folder of a comparison, a batch or one run, or a folder that holds runs.
    """
    from lexmpc.results.report.writing import (
        write_report,  # slow, and `lexmpc --help` loads this module
    )

    comparison = write_report(folder, baseline=baseline, export=export)
    click.echo(f"{comparison}\n")
    if export is not None:
        click.echo(f"Export: {export.absolute()}")
    click.echo(f"Report: {comparison.report}")
