"""Checking the flows of a simulated scenario against turn counts, by GEH."""

from __future__ import annotations

import math
import tempfile
import xml.etree.ElementTree as ET
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lexmpc.bridge.settings import run_settings
from lexmpc.bridge.simulation import run_once
from lexmpc.controller.errors import InputError
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.counts.table import HOUR, Count, Span
from lexmpc.scenarios.files.xmlfiles import open_xml

_ROUTES = "driven.xml"
_OUTPUT = (
    *("--vehroute-output", _ROUTES, "--vehroute-output.exit-times"),
    *("--vehroute-output.write-unfinished", "--vehroute-output.last-route"),
    *("--vehroute-output.internal=false", "--vehroute-output.skip-ptlines=false"),
)

_Way = tuple[str, ...]


class Fit(NamedTuple):
    """One turn in one hour, or in as much of it as was counted."""

    edges: _Way
    span: Span
    counted: float
    modelled: float
    """Both in veh/h."""

    @property
    def geh(self) -> float:
        total = self.counted + self.modelled
        return math.sqrt(2 * (self.modelled - self.counted) ** 2 / total) if total else 0.0


def check_flows(
    counts: Sequence[Count], scenario: str, setup: Setup, progress: Callable[[float], None]
) -> tuple[list[Fit], dict[str, Any]]:
    """Run the scenario under its own signals. Also gives that run's summary."""
    end = setup.begin + (setup.duration or math.inf)
    for begin, until in {count.span for count in counts if count.span}:
        if begin < setup.begin or until > end:
            raise InputError(
                f"{scenario}: runs from {setup.begin:g} s to {end:g} s, but there are counts from "
                f"{begin:g} s to {until:g} s"
            )
    settings = run_settings({"scenario": scenario, "strategy": "native", "sumo_args": _OUTPUT})
    with tempfile.TemporaryDirectory() as scratch:
        summary = run_once(settings, Path(scratch), progress=progress)
        times = _passing_times(Path(scratch, "sumo/outputs", _ROUTES), {c.edges for c in counts})
    # A run without an end goes on after its demand, so its hour is the first.
    start = setup.begin + summary["warm_up_s"]
    whole = start, end if setup.duration else start + HOUR
    first = min((count.span or whole)[0] for count in counts)
    hours = defaultdict(list)
    for count in counts:
        begin, until = count.span or whole
        counted = count.vehicles if count.span else count.vehicles * (until - begin) / HOUR
        passed = bisect_left(times[count.edges], until) - bisect_left(times[count.edges], begin)
        hours[count.edges, (begin - first) // HOUR].append((begin, until, counted, passed))
    fits = []
    for (edges, _), intervals in hours.items():
        begins, ends, vehicles, modelled = zip(*intervals, strict=True)
        share = (sum(ends) - sum(begins)) / HOUR
        fits.append(
            Fit(edges, (min(begins), max(ends)), sum(vehicles) / share, sum(modelled) / share)
        )
    return fits, summary


def _passing_times(routes: Path, ways: Collection[_Way]) -> dict[_Way, list[float]]:
    """When each vehicle that makes a turn left its first edge, in order."""
    starting = defaultdict(list)
    for way in ways:
        starting[way[0]].append(way)
    times: dict[_Way, list[float]] = {way: [] for way in ways}
    with open_xml(routes) as file:
        for _, element in ET.iterparse(file):
            if element.tag == "route" and "exitTimes" in element.attrib:
                edges = tuple(element.attrib["edges"].split())
                for i, left in enumerate(map(float, element.attrib["exitTimes"].split())):
                    for way in starting.get(edges[i], ()):
                        if left >= 0 and edges[i : i + len(way)] == way:
                            times[way].append(left)
            elif element.tag == "vehicle":
                element.clear()
    return {way: sorted(own) for way, own in times.items()}
