"""A run's tables of junctions, approaches and movements: see docs/reference/junctions.md."""

from __future__ import annotations

import csv
import math
from bisect import bisect_left
from pathlib import Path
from typing import Any, NamedTuple

from lexmpc.results.store.record import write_json
from lexmpc.results.text import for_csv, one_line

Row = dict[str, Any]

SERVICE_LIMITS = (10, 20, 35, 55, 80)
"""The most seconds of delay at the levels A to E: the Highway Capacity Manual's, for signals."""

KEYS = {
    "junctions": ("junction",),
    "approaches": ("junction", "approach"),
    "movements": ("junction", "approach", "to"),
}
"""The columns that tell each table's rows apart."""
NAMES = {
    "junctions": ("junction", "streets"),
    "approaches": ("junction", "approach", "street", "direction"),
    "movements": ("junction", "approach", "street", "direction", "turn", "to", "to_street"),
}
LEVEL = "level_of_service"
FIGURES = (
    *("volume_veh_h", "vehicles", "unserved", "delay_s", LEVEL, "queue_95_veh", "queue_95_m"),
    *("stops", "arrivals_on_green", "entry_wait_s", "approach_delay_s", "inside_delay_s"),
)
PLACES = "approaches.json"


class Tables(NamedTuple):
    junctions: list[Row]
    approaches: list[Row]
    movements: list[Row]
    places: dict[str, Row]
    """Each approach's `edges` and `shape`."""


def level_of_service(delay: float | None) -> str | None:
    if delay is None or math.isnan(delay):
        return None
    return "ABCDEF"[bisect_left(SERVICE_LIMITS, delay)]


def columns_of(table: str) -> tuple[str, ...]:
    return (*NAMES[table], *FIGURES, *(("x", "y") if table == "junctions" else ()))


def write_tables(tables: Tables, folder: Path) -> None:
    write_json(folder / PLACES, tables.places, indent=None)
    for name in KEYS:
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, columns_of(name))
            writer.writeheader()
            writer.writerows(
                row | {key: for_csv(one_line(row[key])) for key in NAMES[name]}
                for row in getattr(tables, name)
            )
