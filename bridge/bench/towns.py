"""How lexmpc's own time and memory grow with a town that really runs in SUMO."""

from __future__ import annotations

import multiprocessing
import random
import resource
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import tomli_w

from lexmpc.bridge.bench.tables import section
from lexmpc.scenarios.downtown.streets import Town, plan_town, write_network
from lexmpc.scenarios.files.schema import Downtown

STRATEGIES = ("lexicographic", "adaptive")
DURATION = 240
FIRST_MINUTE, LATER_MINUTES, AT_GATES = 20, 8, 8
"""Trips a minute: the first two for each junction, and the third for each street into town."""
TRIP_STREETS = 6
"""Trips are local, so that each junction has the same traffic whatever the town's size."""
_TURN_WEIGHTS = (1, 4, 1)
_GROWING = {"growth: SUMO": "sumo_seconds", "growth: time": "seconds", "growth: memory": "own"}

_Result = TypeVar("_Result")


def measure(rows: int, columns: int) -> pd.DataFrame:
    """One row per strategy. SUMO shares lexmpc's process, so what it needs alone is taken off."""
    with tempfile.TemporaryDirectory() as scratch:
        towns = _write(Path(scratch), 2, 2, 60), _write(Path(scratch), rows, columns, DURATION)
        lines = [_apart(_run, *towns, strategy) for strategy in STRATEGIES]
        alone = _apart(_sumo_alone, *(_folder(town, STRATEGIES[0]) for town in towns))
    return pd.DataFrame(lines).assign(junctions=rows * columns, sumo_bytes=alone)


def _write(folder: Path, rows: int, columns: int, duration: int) -> Path:
    """A downtown's streets as a user's own city, so that generating them is not timed."""
    town, name = plan_town(Downtown(rows=rows, columns=columns)), f"{rows}x{columns}-{duration}"
    write_network(town, folder / f"{name}.net.xml")
    vehicles = "".join(
        f'<vehicle id="{number}" depart="{time:.0f}" departLane="best" departSpeed="avg">'
        f'<route edges="{edges}"/></vehicle>\n'
        for number, (time, edges) in enumerate(sorted(_trips(town, duration)))
    )
    (folder / f"{name}.rou.xml").write_text(f"<routes>\n{vehicles}</routes>\n")
    (folder / f"{name}.sumocfg").write_text(
        f'<configuration><net-file value="{name}.net.xml"/>'
        f'<route-files value="{name}.rou.xml"/></configuration>'
    )
    scenario = {
        "duration": duration,
        "sumo": {"config": f"{name}.sumocfg"},
        "perimeter": {"junctions": [town.name(x) for x in town.positions if town.is_junction(x)]},
    }
    (folder / f"{name}.toml").write_text(tomli_w.dumps(scenario))
    return folder / f"{name}.toml"


def _trips(town: Town, duration: int) -> Iterator[tuple[float, str]]:
    draw, junctions = random.Random(1), town.plan.rows * town.plan.columns
    inner = [street for street in town.streets if all(map(town.is_junction, street))]
    for minute in range(duration // 60):
        inside = draw.choices(inner, k=junctions * (LATER_MINUTES if minute else FIRST_MINUTE))
        for start in inside + town.entries * AT_GATES:
            route = [start]
            while len(route) < TRIP_STREETS and (onward := town.onward(route[-1])):
                route += draw.choices(onward, _TURN_WEIGHTS)
            edges = [edge for street in route[:-1] for edge in town.edges(street)]
            yield 60 * minute + draw.uniform(0, 59), " ".join([*edges, town.edges(route[-1])[0]])


def _folder(town: Path, strategy: str) -> Path:
    return town.with_name(f"{town.stem}-{strategy}")


def _apart(function: Callable[..., _Result], *args: object) -> _Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def _run(small: Path, town: Path, strategy: str) -> dict[str, Any]:
    """The `small` town loads every library, and is the level that memory is counted from."""
    from lexmpc.bridge.settings import RunSettings
    from lexmpc.bridge.simulation import run_once

    def run(path: Path) -> dict[str, Any]:
        return run_once(RunSettings(scenario=str(path), strategy=strategy), _folder(path, strategy))

    run(small)
    loaded, summary = _peak_bytes(), run(town)
    running = summary["bridge_seconds"] + summary["controller_seconds"]
    return {
        "strategy": strategy,
        "vehicles": summary["vehicles_due"],
        "sumo_seconds": summary["simulation_seconds"],
        "run_seconds": running,
        "other_seconds": summary["wall_seconds"] - summary["simulation_seconds"] - running,
        "bytes": _peak_bytes() - loaded,
    }


def _sumo_alone(small: Path, town: Path) -> int:
    """The memory that SUMO needs for a run's files, under the network's own programs."""
    from lexmpc.bridge.sumo.launch import UNRECORDED
    from lexmpc.bridge.sumo.process import InProcess

    def run(folder: Path) -> int:
        with closing(InProcess(folder / "sumo", folder / "alone.log", folder.name)) as sumo:
            sumo.start(UNRECORDED)
            with sumo.lent():
                sumo.api.simulation.step(sumo.api.simulation.getEndTime())
        return _peak_bytes()

    loaded = run(small)
    return run(town) - loaded


def _peak_bytes() -> int:
    """On Linux, `getrusage` would count the peak of the process that started this one."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def report(rows: pd.DataFrame) -> str:
    """Growth is against the town with a tenth of the junctions, if that was measured."""
    rows = rows.assign(
        seconds=rows.run_seconds + rows.other_seconds, own=rows["bytes"] - rows.sumo_bytes
    )
    towns = {(row["strategy"], row["junctions"]): row for row in rows.to_dict("records")}
    lines = []
    for (strategy, junctions), row in sorted(towns.items()):
        tenth = towns.get((strategy, junctions / 10))
        growth = (f"{row[k] / tenth[k]:.1f}" if tenth else "" for k in _GROWING.values())
        lines.append(
            {
                "strategy": strategy,
                "junctions": f"{junctions:,}",
                "vehicles": f"{row['vehicles']:,}",
                "SUMO's steps, s": f"{row['sumo_seconds']:.1f}",
                "loop, s": f"{row['run_seconds']:.2f}",
                "start and end, s": f"{row['other_seconds']:.1f}",
                "MB": f"{row['own'] / 1e6:.0f}",
                **dict(zip(_GROWING, growth, strict=True)),
            }
        )
    return section("Large towns in SUMO", lines)
