"""`lexmpc solve`: plans for snapshots, without SUMO."""

from __future__ import annotations

import json
from dataclasses import asdict
from itertools import chain
from pathlib import Path

import click

from lexmpc.controller.errors import InputError
from lexmpc.controller.problem.partition import check_regions
from lexmpc.controller.problem.snapshot import read_snapshots
from lexmpc.controller.solvers import SOLVERS, make_solver
from lexmpc.controller.solvers.messaging.ranks import leading
from lexmpc.controller.userfiles import Schema, read_toml, validate

_KEYS = (
    *("status", "perimeter_cost", "signal_cost", "outflow", "inflow", "green"),
    *("iterations", "seconds", "details"),
)


class _RegionsFile(Schema):
    agents: dict[str, list[str]]


@click.command("solve")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--solver",
    type=click.Choice(SOLVERS, case_sensitive=False),
    default="admm",
    show_default=True,
    help="Tuned ADMM, the paper's Algorithm 1, or the central reference.",
)
@click.option(
    "--theta",
    type=click.FloatRange(0, 1e7, min_open=True),
    help="Solve the weighted problem, with this weight on the gate queues.",
)
@click.option(
    "--agents",
    "regions_file",
    type=click.Path(path_type=Path),
    help="A TOML file whose [agents] table lists each agent's junctions.",
)
@click.option("--time-budget", type=float, help="Seconds per snapshot before falling back.")
@click.option("--iteration-budget", type=int, help="Iterations per snapshot before falling back.")
def command(
    file: Path,
    solver: str,
    theta: float | None,
    regions_file: Path | None,
    time_budget: float | None,
    iteration_budget: int | None,
) -> None:
    """Plan snapshots without SUMO.

    FILE is one snapshot (.json) or consecutive cycles (.jsonl, .jsonl.gz). Prints one JSON line
    per snapshot. Under mpiexec the agents are spread over the ranks.
    """
    with leading() as leader:
        if not leader:
            return
        regions = None
        if regions_file is not None:
            regions = validate(_RegionsFile, read_toml(regions_file), str(regions_file)).agents
        states = read_snapshots(file)
        first = next(states)  # A bad file is refused before anything is compiled.
        planner = make_solver(
            solver,
            theta=theta,
            regions=regions,
            time_budget=time_budget,
            iteration_budget=iteration_budget,
        )
        for state in chain([first], states):
            if regions is not None:
                try:
                    check_regions(state.junctions, regions)
                except InputError as error:
                    cause = str(error).replace("regions", "agents", 1)
                    raise InputError(f"{regions_file}: {cause}") from None
            plan = asdict(planner.solve(state))
            click.echo(json.dumps({key: plan[key] for key in _KEYS}))
