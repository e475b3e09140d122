"""Reading a large network into the model, against SUMO loading it."""

from __future__ import annotations

import tempfile
import timeit
from pathlib import Path

import pandas as pd

from lexmpc.bridge.bench.tables import section
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.scenarios.build import build
from lexmpc.scenarios.files.binaries import run_tool
from lexmpc.scenarios.files.load import load_scenario
from lexmpc.scenarios.files.schema import Grid
from lexmpc.scenarios.grid.layout import plan_layout
from lexmpc.scenarios.grid.netfile import write_network

REPEATS = 3


def measure(rows: int = 12, columns: int = 20) -> pd.DataFrame:
    """The best of three, each from the `.sumocfg` to a model or simulation that is ready."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, grid = Path(scratch), Grid(rows=rows, columns=columns)
        write_network(plan_layout(grid), grid, folder / "city.net.xml")
        config = folder / "city.sumocfg"
        config.write_text('<configuration><net-file value="city.net.xml"/></configuration>')

        def read() -> None:
            Model(build(load_scenario(str(config)), folder)).state(0, {}, {}, {})

        def load() -> None:
            run_tool("sumo", ["-c", config.name, "--end", "0"], folder, "bench")

        ours, sumo = (min(timeit.repeat(job, number=1, repeat=REPEATS)) for job in (read, load))
    return pd.DataFrame([{"junctions": rows * columns, "sumo": sumo, "lexmpc": ours}])


def report(rows: pd.DataFrame) -> str:
    junctions, sumo, ours = (rows[key].iloc[0] for key in ("junctions", "sumo", "lexmpc"))
    line = {
        "junctions": str(junctions),
        "SUMO loads it, s": f"{sumo:.2f}",
        "lexmpc reads it, s": f"{ours:.2f}",
        "ratio": f"{ours / sumo:.1f}",
    }
    return section("Reading a network, wall time", [line])
