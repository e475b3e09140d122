"""What SUMO's own outputs say about a run that has ended."""

from __future__ import annotations

import gzip
import math
import re
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any, NamedTuple

from lexmpc.bridge.sumo.export import write_replay
from lexmpc.bridge.sumo.launch import TripFiles
from lexmpc.bridge.sumo.lights import RECORD, read_changes
from lexmpc.bridge.truth.junctions import Junctions
from lexmpc.bridge.truth.tracker import Tracker
from lexmpc.results.store.junctions import write_tables
from lexmpc.results.store.locks import Lock
from lexmpc.results.store.persons import persons_due, traveller_totals
from lexmpc.results.store.trips import Ending, due_trips, read_output, trip_totals, write_trips
from lexmpc.scenarios.build import Setup

GRIDLOCK_VEHICLES = 20
GRIDLOCK_SHARE = 0.05

_DROPPED_DEMAND = re.compile(
    r"^(?:Warning|Error): (.*(?:sorted by departure|no valid route|No route for"
    r"|not be able to depart|not allowed to depart"
    r"|[Ii]gnoring (?:vehicle|flow|trip)|Skipping (?:vehicle|flow|trip)"
    r"|Removing vehicle|[Ii]nvalid depart).*)",
    re.M,
)


class End(NamedTuple):
    """How a run ended."""

    duration: float
    warm_up: float
    stuck: int
    """The vehicles that had long stood still inside."""
    lock: Lock | None


def sumo_totals(
    folder: Path,
    tripinfo: TripFiles,
    setup: Setup,
    tracker: Tracker,
    end: End,
    junctions: Junctions | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """The summary's totals and warnings. Writes the trips, the junctions' tables and the replay."""
    duration, warm_up, stuck, lock = end
    vehicles, *persons = tripinfo.paths  # Without persons, SUMO makes no file for them.
    output = read_output([vehicles, *filter(Path.exists, persons)])
    ending = Ending(tracker.gate_waits, tracker.pending, tracker.type_modes, setup.step)
    everyone = due_trips(output, setup.begin, duration, ending)
    since = warm_up or -math.inf  # The vehicles of a saved state were due before the run began.
    trips = [trip for trip in everyone if trip.due_s >= since]
    logged = {trip.vehicle: output.vehicles[trip.vehicle] for trip in trips}
    write_trips(trips, folder / "trips.csv.gz")
    if junctions:
        record = folder / "sumo" / RECORD
        lights = read_changes(record) if record.exists() else {}
        write_tables(junctions.tables(output.vehicles, logged, lights), folder)
    if duration:
        write_replay(folder / "sumo", setup.begin, duration)
    statistics = {
        element.tag: element.attrib
        for element in ET.parse(folder / "sumo-statistics.xml").getroot()
    }
    if copy := tripinfo.own_statistics:
        with gzip.open(copy, "wb") if copy.suffix == ".gz" else copy.open("wb") as file:
            file.write((folder / "sumo-statistics.xml").read_bytes())
    served = sum(trip.arrival_s is not None for trip in trips)
    at_gates = tracker.behind_gates()
    unfinished = {trip.vehicle for trip in everyone if trip.arrival_s is None}
    outside = {x for x in unfinished if x in at_gates or output.vehicles[x].depart is None}
    waiting = len(outside & logged.keys())
    driving = len(unfinished) - len(outside) - len(tracker.stopped)
    gridlock = stuck >= max(GRIDLOCK_VEHICLES, GRIDLOCK_SHARE * driving)
    totals = {
        "vehicles_due": len(trips),
        "vehicles_served": served,
        "vehicles_in_network": len(trips) - served - waiting,
        "vehicles_waiting": waiting,
        **trip_totals(trips, setup.network.gates),
        **traveller_totals(trips, persons_due(output, setup.begin + since), setup.loads),
        **{
            key: round(sum(getattr(x, key) for x in logged.values()), 4)
            if tripinfo.emissions
            else None
            for key in ("co2_kg", "fuel_kg")
        },
        "gridlock": gridlock,
        "lock": lock.model_dump() if gridlock and lock else None,
        "teleports": int(statistics["teleports"]["total"]),
        "collisions": int(statistics["safety"]["collisions"]),
        "emergency_stops": int(statistics["safety"]["emergencyStops"]),
    }
    warnings = []
    if warm_up and everyone and not trips:
        warnings.append(f"No vehicle was due after the warm-up of {warm_up:g} s.")
    if removed := sum(trip.removed for trip in logged.values()):
        warnings.append(f"SUMO removed {removed} vehicles on their way; they count as served.")
    return totals, warnings


def log_warnings(log: Path) -> list[str]:
    """A sentence about demand that SUMO dropped, if it did."""
    dropped = _DROPPED_DEMAND.findall(log.read_text(encoding="utf-8", errors="replace"))
    if not dropped:
        return []
    return [f"SUMO may have dropped demand ({len(dropped)} warnings in sumo.log): {dropped[0]}"]
