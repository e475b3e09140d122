"""Every due vehicle's trip, from SUMO's trip output, and the totals over them."""

from __future__ import annotations

import csv
import gzip
import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

Record = Mapping[str, str]
"""The attributes of one element of SUMO's output."""

_KEPT = (
    *("depart", "departDelay", "arrival", "duration"),
    *("timeLoss", "waitingCount", "vType", "vaporized"),
)


class TripOutput(NamedTuple):
    vehicles: dict[str, dict[str, str]]
    persons: list[list[tuple[str, dict[str, str]]]]
    """Each person's stages, with their kinds."""
    co2_kg: float
    fuel_kg: float


class Ending(NamedTuple):
    """What SUMO's trip output does not tell, as of the last step."""

    gate_waits: Mapping[str, tuple[str, float]]
    """By vehicle: its gate, and the time that it lost on the road behind it."""
    pending: Collection[str]
    """Vehicles that were due and had found no room."""
    modes: Mapping[str, str]
    """Each vehicle type's class."""
    step: float


class Trip(NamedTuple):
    vehicle: str
    due_s: float
    arrival_s: float | None
    time_spent_s: float
    delay_s: float
    gate_wait_s: float
    stops: int
    gate: str
    mode: str


class Trips(NamedTuple):
    trips: list[Trip]
    not_inserted: int
    removed: int
    """Taken off the road before their destination, by a collision or a calibrator."""


def as_text(value: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula."""
    return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def read_output(paths: Iterable[Path]) -> TripOutput:
    """SUMO's `tripinfo-output`, and its `personinfo-output` if that is another file."""
    vehicles, persons, co2, fuel = {}, [], 0.0, 0.0
    for path in paths:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            for _, element in ET.iterparse(file):
                if element.tag == "tripinfo":
                    vehicles[element.attrib["id"]] = {key: element.get(key, "") for key in _KEPT}
                    element.clear()
                elif element.tag == "personinfo":
                    persons.append([(stage.tag, stage.attrib) for stage in element])
                    element.clear()
                elif element.tag == "emissions":
                    co2 += float(element.attrib["CO2_abs"])
                    fuel += float(element.attrib["fuel_abs"])
    return TripOutput(vehicles, persons, co2 / 1e6, fuel / 1e6)


def due_trips(output: TripOutput, begin: float, duration: float, end: Ending) -> Trips:
    trips, not_inserted, removed = [], 0, 0
    for name, info in output.vehicles.items():
        depart, arrival, held = (float(info[key]) for key in ("depart", "arrival", "departDelay"))
        inserted = info["depart"] != "-1"  # A shifted state has other negative times.
        # SUMO also lists vehicles that are not due yet, and those whose rider has not come.
        if not inserted and name not in end.pending and not 0 < held < end.step:
            continue
        due = (depart - begin if inserted else duration) - held
        gate, wait = end.gate_waits.get(name, ("", 0.0))
        lost = float(info["timeLoss"])
        until = duration if arrival < 0 else arrival - begin
        kind = info["vType"]  # A vehicle's private copy of a type is named `type@vehicle`.
        trips.append(
            Trip(
                vehicle=name,
                due_s=round(due, 3),
                arrival_s=None if arrival < 0 else round(until, 3),
                time_spent_s=round(until - due, 3),
                delay_s=round(lost + held, 3),
                gate_wait_s=round(min(wait, lost) + held, 3),
                stops=int(info["waitingCount"]),
                gate=gate,
                mode=end.modes.get(kind) or end.modes.get(kind.partition("@")[0], "passenger"),
            )
        )
        not_inserted += not inserted
        removed += arrival >= 0 and info["vaporized"] not in ("", "end")
    return Trips(sorted(trips, key=lambda trip: (trip.due_s, trip.vehicle)), not_inserted, removed)


def write_trips(trips: list[Trip], path: Path) -> None:
    with gzip.open(path, "wt", compresslevel=4, encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(Trip._fields)
        writer.writerows((as_text(t.vehicle), *t[1:-2], as_text(t.gate), t.mode) for t in trips)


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
        "max_gate_wait_s": max(map(max, waits.values()), default=0.0),
    }
