"""Every due vehicle's trip, from SUMO's trip output, and the totals over them."""

from __future__ import annotations

import csv
import gzip
import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from statistics import fmean
from typing import NamedTuple


class Trip(NamedTuple):
    vehicle: str
    due_s: float
    arrival_s: float | None
    time_spent_s: float
    delay_s: float
    gate_wait_s: float
    stops: int
    gate: str


class Trips(NamedTuple):
    trips: list[Trip]
    not_inserted: int
    removed: int
    """Taken off the road before their destination, by a collision or a calibrator."""


def as_text(value: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula."""
    return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def read_trips(
    path: Path, begin: float, duration: float, gate_waits: Mapping[str, tuple[str, float]]
) -> Trips:
    """`gate_waits` has each vehicle's gate and the time that it lost on the road behind it."""
    trips, not_inserted, removed = [], 0, 0
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        for _, element in ET.iterparse(file):
            if element.tag != "tripinfo":
                continue
            info = element.attrib
            depart, arrival, held = (
                float(info[key]) for key in ("depart", "arrival", "departDelay")
            )
            due = (duration if depart < 0 else depart - begin) - held
            if depart >= 0 or held > 0:
                gate, wait = gate_waits.get(info["id"], ("", 0.0))
                lost = float(info["timeLoss"])
                end = duration if arrival < 0 else arrival - begin
                trips.append(
                    Trip(
                        vehicle=info["id"],
                        due_s=round(due, 3),
                        arrival_s=None if arrival < 0 else round(end, 3),
                        time_spent_s=round(end - due, 3),
                        delay_s=round(lost + held, 3),
                        gate_wait_s=round(min(wait, lost) + held, 3),
                        stops=int(info["waitingCount"]),
                        gate=gate,
                    )
                )
                not_inserted += depart < 0
                removed += arrival >= 0 and info.get("vaporized", "") not in ("", "end")
            element.clear()
    return Trips(sorted(trips, key=lambda trip: (trip.due_s, trip.vehicle)), not_inserted, removed)


def write_trips(trips: list[Trip], path: Path) -> None:
    with gzip.open(path, "wt", compresslevel=4, encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(Trip._fields)
        writer.writerows((as_text(t.vehicle), *t[1:-1], as_text(t.gate)) for t in trips)


def trip_totals(trips: list[Trip], gates: Collection[str]) -> dict[str, float | None]:
    """The summary's figures that are sums or means over vehicles."""
    count = max(1, len(trips))
    delay = sum(trip.delay_s for trip in trips) / count
    gate_wait = sum(trip.gate_wait_s for trip in trips) / count
    waits = defaultdict(list)
    for trip in trips:
        if trip.gate:
            waits[trip.gate].append(trip.gate_wait_s)
    means = [fmean(values) for values in waits.values()]
    squares = sum(mean**2 for mean in means)
    fairness = sum(means) ** 2 / (len(means) * squares) if squares else 1.0
    return {
        "total_time_spent_h": round(sum(trip.time_spent_s for trip in trips) / 3600, 4),
        "mean_delay_s": round(delay, 4),
        "mean_gate_wait_s": round(gate_wait, 4),
        "mean_internal_delay_s": round(delay - gate_wait, 4),
        "mean_stops": round(sum(trip.stops for trip in trips) / count, 4),
        "gate_fairness": round(fairness, 4) if gates else None,
    }
