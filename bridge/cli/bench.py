"""`lexmpc bench`: the solver and loop benchmarks."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import click

from lexmpc.bridge.bench.recordings import SCENARIOS, Recording, load, record
from lexmpc.bridge.folders import free_folder
from lexmpc.controller.errors import InputError
from lexmpc.controller.problem.snapshot_schema import MAX_JUNCTIONS
from lexmpc.scenarios.files.schema import MAX_DURATION

PARTS = ("solvers", "loop", "scaling", "paper", "reading", "workers")
_FROM_RUNS = {"solvers", "loop", "paper"}


@click.command("bench")
@click.argument("sources", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--only",
    default=",".join(PARTS),
    show_default=True,
    help="The parts to run. `paper` repeats the paper's computational results.",
)
@click.option(
    "--duration",
    type=click.FloatRange(0, MAX_DURATION, min_open=True),
    help="Simulated seconds of the runs that are recorded.  [default: each scenario's own]",
)
@click.option(
    "--every",
    type=click.IntRange(min=1),
    default=10,
    show_default=True,
    help="The slow `paper` solver takes every Nth cycle, and every 3Nth in the part `paper`.",
)
@click.option(
    "--grids",
    default="4x6,12x20,25x40",
    show_default=True,
    help="The sizes for `scaling`, as ROWSxCOLUMNS.",
)
@click.option("--out", type=click.Path(path_type=Path), help="A new folder.  [default: runs/bench]")
def command(
    sources: tuple[Path, ...],
    only: str,
    duration: float | None,
    every: int,
    grids: str,
    out: Path | None,
) -> None:
    """Measure the solvers and the closed loop.

    SOURCES are folders of runs made with --snapshots, or snapshot files. Without any, the three
    built-in scenarios are run first. With the defaults it all takes about an hour.
    """
    parts, sizes = _parts(only), [_grid(text) for text in grids.split(",")]
    if duration is not None and (sources or not duration > 0):
        raise InputError("--duration: must be a positive number, and applies only without SOURCES")
    recordings = _named_apart([load(source) for source in sources])
    out = _created(out or free_folder("bench"))
    if not sources and parts & _FROM_RUNS:
        for scenario in SCENARIOS:
            click.echo(f"Recording {scenario} in SUMO", err=True)
            recordings.append(record(scenario, duration, out / scenario))

    from lexmpc.bridge.bench.suite import run_parts

    click.echo("Measuring. Each table is printed when it is complete.", err=True)
    with (out / "benchmarks.md").open("w", encoding="utf-8") as report:
        for text in filter(None, run_parts(parts, recordings, sizes, every, out)):
            click.echo(text)
            print(text, file=report, flush=True)
    click.echo(f"Written to {out}", err=True)


def _parts(only: str) -> set[str]:
    parts = {part.strip().lower() for part in only.split(",")}
    if unknown := sorted(parts - set(PARTS)):
        raise InputError(f"--only: {unknown[0]!r} is none of {', '.join(PARTS)}")
    return parts


def _grid(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,4})\s*x\s*(\d{1,4})\s*", text, re.IGNORECASE)
    if not match or not 1 <= int(match[1]) * int(match[2]) <= MAX_JUNCTIONS:
        raise InputError(
            f"--grids: {text!r} is not ROWSxCOLUMNS with 1 to {MAX_JUNCTIONS:,} junctions"
        )
    return int(match[1]), int(match[2])


def _named_apart(recordings: list[Recording]) -> list[Recording]:
    if len({recording.name for recording in recordings}) == len(recordings):
        return recordings
    return [replace(r, name=f"{number}: {r.name}") for number, r in enumerate(recordings, 1)]


def _created(out: Path) -> Path:
    try:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out}: exists and is not an empty folder; choose another --out")
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be created: {error.strerror}") from None
    return out
