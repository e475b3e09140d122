"""`lexmpc solve`: plans for snapshots, without SUMO."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path
from typing import Any

import click

from lexmpc.bridge.library.solving import Solving, cannot_hold
from lexmpc.controller.interface import Reasons
from lexmpc.controller.problem.partition import check_regions
from lexmpc.controller.problem.snapshot import read_snapshots
from lexmpc.controller.solvers import SOLVERS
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
@click.option("--terms", help="FILE.py:function, which adds constraints, costs and levels.")
@click.option("--message-delay", default=0.0, help="Seconds that a message takes, simulated.")
@click.option("--message-loss", default=0.0, help="The share of messages that is lost, simulated.")
@click.option("--reasons", is_flag=True, help="Add the predictions and the binding constraints.")
def command(file: Path, regions_file: Path | None, reasons: bool, **options: Any) -> None:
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
        warn = cache(lambda text: click.echo(f"Warning: {text}", err=True))
        solving = Solving({**options, "agents": regions}, warn)
        for state in read_snapshots(file):
            if regions is not None:
                check_regions(state.junctions, regions, f"{regions_file}: agents")
            plan = solving.snapshot_plan(state)
            line = {key: getattr(plan, key) for key in _KEYS}
            if plan.reasons and plan.reasons.broken:
                line["broken"] = plan.reasons.broken
                for name in plan.reasons.broken:
                    warn(cannot_hold(name))
            if reasons:
                line["reasons"] = plan.reasons and _plain(plan.reasons)
            click.echo(json.dumps(line))


def _plain(reasons: Reasons) -> dict[str, Any]:
    return vars(reasons) | {
        "binding": [binding._asdict() for binding in reasons.binding],
        "closed_by": {gate: binding._asdict() for gate, binding in reasons.closed_by.items()},
    }
