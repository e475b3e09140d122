"""`lexmpc export`."""

from __future__ import annotations

from pathlib import Path

import click

from lexmpc.controller.errors import InputError


@click.command("export")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "--out", type=click.Path(path_type=Path), help="A new file.  [default: RUN/plans.add.xml]"
)
def command(run: Path, out: Path | None) -> None:
    """Write the timings that ran as an additional file.

    RUN is a run's folder. Plain SUMO and netedit read the file: sumo -c city.sumocfg +a FILE.
    """
    from lexmpc.bridge.sumo.export import exported_programs
    from lexmpc.results.store.stored import write_whole

    content, out = exported_programs(run), out or run / "plans.add.xml"
    if out.exists() and not (out.is_file() and out.read_bytes() == content):
        raise InputError(f"{out}: exists; choose another --out")
    write_whole(out, content)
    click.echo(f"Signal programs: {out}")
