"""Every due vehicle's trip, from SUMO's trip output, and the totals over them."""

from __future__ import annotations

import csv
import gzip
import sys
import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from lexmpc.results.text import for_csv


class Logged(NamedTuple):
    """A vehicle's `tripinfo`, in SUMO's times."""

    depart: float | None
    arrival: float | None
    held: float
    duration: float
    lost: float
    stops: int
    kind: str
    removed: bool
    """Taken off the road before its destination, by a collision or a calibrator."""
    co2_kg: float
    fuel_kg: float


class TripOutput(NamedTuple):
    vehicles: dict[str, Logged]
    persons: list[tuple[float, list[tuple[str, dict[str, str]]]]]
    """Each person's departure, and stages with their kinds."""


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


def read_output(paths: Iterable[Path]) -> TripOutput:
    """SUMO's `tripinfo-output`, and its `personinfo-output` if that is another file."""
    vehicles, persons = {}, []
    for path in paths:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            for _, element in ET.iterparse(file):
                if element.tag == "tripinfo":
                    vehicles[element.attrib["id"]] = _logged(element)
                    element.clear()
                elif element.tag == "personinfo":
                    stages = [(stage.tag, stage.attrib) for stage in element]
                    persons.append((float(element.attrib["depart"]), stages))
                    element.clear()
    return TripOutput(vehicles, persons)


def _logged(element: ET.Element) -> Logged:
    info, emitted = element.attrib, element.find("emissions")
    arrival = float(info["arrival"])
    return Logged(
        # A shifted state has other negative times.
        depart=None if info["depart"] == "-1" else float(info["depart"]),
        arrival=None if arrival < 0 else arrival,
        held=float(info["departDelay"]),
        duration=float(info["duration"]),
        lost=float(info["timeLoss"]),
        stops=int(info["waitingCount"]),
        kind=sys.intern(info["vType"]),
        removed=arrival >= 0 and info.get("vaporized", "") not in ("", "end"),
        co2_kg=0.0 if emitted is None else float(emitted.attrib["CO2_abs"]) / 1e6,
        fuel_kg=0.0 if emitted is None else float(emitted.attrib["fuel_abs"]) / 1e6,
    )


def due_trips(output: TripOutput, begin: float, duration: float, end: Ending) -> list[Trip]:
    trips = []
    for name, (depart, arrival, held, _, lost, stops, kind, _, _, _) in output.vehicles.items():
        # SUMO also lists vehicles that are not due yet, and those whose rider has not come.
        if depart is None and name not in end.pending and not 0 < held < end.step:
            continue
        due = (duration if depart is None else depart - begin) - held
        gate, wait = end.gate_waits.get(name, ("", 0.0))
        until = duration if arrival is None else arrival - begin
        trips.append(
            Trip(
                vehicle=name,
                due_s=round(due, 3),
                arrival_s=None if arrival is None else round(until, 3),
                time_spent_s=round(until - due, 3),
                delay_s=round(lost + held, 3),
                gate_wait_s=round(min(wait, lost) + held, 3),
                stops=stops,
                gate=gate,
                # A vehicle's private copy of a type is named `type@vehicle`.
                mode=end.modes.get(kind) or end.modes.get(kind.partition("@")[0], "passenger"),
            )
        )
    return sorted(trips, key=lambda trip: (trip.due_s, trip.vehicle))


def write_trips(trips: list[Trip], path: Path) -> None:
    with gzip.open(path, "wt", compresslevel=4, encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(Trip._fields)
        writer.writerows((for_csv(t.vehicle), *t[1:-2], for_csv(t.gate), t.mode) for t in trips)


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
