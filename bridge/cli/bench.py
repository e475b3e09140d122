"""`lexmpc bench`: the solver and loop benchmarks."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import click

from lexmpc.bridge.bench.recordings import RUNS, Recording, load, record
from lexmpc.bridge.folders import free_folder
from lexmpc.controller.errors import InputError
from lexmpc.controller.problem.snapshot_schema import MAX_JUNCTIONS
from lexmpc.scenarios.files.schema import MAX_DURATION

PARTS = ("solvers", "loop", "scaling", "towns", "paper", "reading", "workers")
_FROM_RUNS = {"solvers", "loop", "paper"}
_LONGEST_SIDE = 40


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
    type=click.IntRange(min=0),
    default=10,
    show_default=True,
    help="The slow `paper` solver takes every Nth cycle, and every 3Nth in the part `paper`. "
    "With 0, only `admm` and `central` are compared.",
)
@click.option(
    "--grids",
    default="4x6,12x20,25x40",
    show_default=True,
    help="The sizes for `scaling` and `towns`, as ROWSxCOLUMNS.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="A new folder, or a benchmark's to go on with.  [default: runs/bench]",
)
def command(
    sources: tuple[Path, ...],
    only: str,
    duration: float | None,
    every: int,
    grids: str,
    out: Path | None,
) -> None:
    """Measure the solvers and the closed loop.

    SOURCES are folders of runs made with --snapshots, or snapshot files. Without any, the
    built-in scenarios are run first. With the defaults it all takes about an hour. What the
    folder --out already has is kept, and not measured again.
    """
    parts, sizes = _parts(only), [_grid(text) for text in grids.split(",")]
    if duration is not None and (sources or not duration > 0):
        raise InputError("--duration: must be a positive number, and applies only without SOURCES")
    if not every and "paper" in parts:
        raise InputError(
            "--every: 0 leaves no cycles for the part `paper`; leave it out with --only"
        )
    recordings = _named_apart([load(source) for source in sources])
    if "towns" in parts and not all(2 <= side <= _LONGEST_SIDE for size in sizes for side in size):
        raise InputError(f"--grids: the part `towns` needs 2 to {_LONGEST_SIDE} rows and columns")

    from lexmpc.bridge.bench import suite
    from lexmpc.bridge.bench.ledger import Ledger

    ledger = Ledger(out or free_folder("bench"))
    if not sources and parts & _FROM_RUNS:
        for name, settings in RUNS.items():
            if parts & {"solvers", "loop"} or settings["scenario"] != "downtown":
                click.echo(f"Recording {name} in SUMO", err=True)
                recordings.append(record(name, duration, ledger.folder))
    for piece in [p for p in suite.pieces(parts, recordings, sizes, every) if not ledger.has(p)]:
        click.echo(f"Measuring {piece.table}: {piece.name}", err=True)
        ledger.add(piece)
    suite.draw(ledger)
    report = suite.report(ledger)
    (ledger.folder / "benchmarks.md").write_text(report, encoding="utf-8")
    click.echo(report, nl=False)
    click.echo(f"Written to {ledger.folder}", err=True)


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
