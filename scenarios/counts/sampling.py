"""Writing counts as SUMO reads them, and letting its tools find routes that match."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import tomli_w

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.counts.table import HOUR, Count
from lexmpc.scenarios.files.binaries import check_libraries, home, variables
from lexmpc.scenarios.files.sumocfg import MAX_NETWORK_BYTES
from lexmpc.scenarios.files.xmlfiles import check_size, copy_as_utf8
from lexmpc.scenarios.network.roads import Roads, read_roads

LEAD_IN = 900
"""Seconds of the first interval's traffic that come before it, and fill the streets."""
TRIPS_PER_TURN = 60
MOST_TRIPS = 20_000
"""Random trips that routeSampler.py may choose from."""
RUN_UP = 100.0
"""The metres before its turn at which a trip starts that makes only that turn."""

SCENARIO = "scenario.toml"
_NETWORK, _COUNTS, _CONFIG = "city.net.xml", "counts.xml", "city.sumocfg"
_CANDIDATES, _TURNS, _ROUTES = "candidates.rou.xml", "turns.rou.xml", "city.rou.xml"
_FAVOUR_MAIN_ROADS = ("--fringe-factor", "10", "--lanes", "--speed-exponent", "2")
_INSERTION = 'departLane="best" departSpeed="avg"'
"""SUMO's own way to start a vehicle caps a street at about 1,200 veh/h."""


def read_network_file(path: Path) -> Roads:
    check_size(path, MAX_NETWORK_BYTES)
    return read_roads([path], [], (0, math.inf))


def write_study(
    counts: Sequence[Count],
    network: Path,
    roads: Roads,
    candidates: Path | None,
    name: str,
    folder: Path,
) -> Path:
    """Returns the scenario file. Without `candidates`, the routes are chosen from random ones."""
    spans = [count.span or (LEAD_IN, LEAD_IN + HOUR) for count in counts]
    timed = [(c.edges, span[0], span[1], c.vehicles) for c, span in zip(counts, spans, strict=True)]
    first, end = min(start for start, _ in spans), max(until for _, until in spans)
    length = min(LEAD_IN, *(until - start for start, until in spans))
    begin = first - length * (min(LEAD_IN, first) // length)
    if begin < first:
        timed += [
            (edges, begin, first, vehicles * (first - begin) / (until - start))
            for edges, start, until, vehicles in timed
            if start == first
        ]
    copy_as_utf8(network, folder / _NETWORK)
    _write(_relations(timed, length), folder / _COUNTS)

    turns = list(dict.fromkeys(count.edges for count in counts))
    if candidates:
        copy_as_utf8(candidates, folder / _CANDIDATES)
    else:
        trips = min(MOST_TRIPS, TRIPS_PER_TURN * len(turns))
        args = ["-n", _NETWORK, "-r", _CANDIDATES, "-o", "trips.xml", "-e", str(trips)]
        _run("randomTrips.py", [*args, *_FAVOUR_MAIN_ROADS, "--no-validate"], folder, network)
        (folder / "trips.xml").unlink()
    _write(_lone_turns(turns, roads), folder / _TURNS)
    args = ["-r", f"{_CANDIDATES},{_TURNS}", "-t", _COUNTS, "-o", _ROUTES, "-a", _INSERTION]
    _run("routeSampler.py", args, folder, candidates or network)

    config = ET.Element("configuration")
    for key, value in {"net-file": _NETWORK, "route-files": _ROUTES}.items():
        ET.SubElement(config, key, value=value)
    for key, seconds in {"begin": begin, "end": end}.items():
        ET.SubElement(config, key, value=f"{seconds:g}")
    _write(config, folder / _CONFIG)
    scenario = {"name": name, "warm_up": first - begin, "sumo": {"config": _CONFIG}}
    (folder / SCENARIO).write_text(tomli_w.dumps(scenario), encoding="utf-8")
    return folder / SCENARIO


def _relations(
    counts: Sequence[tuple[tuple[str, ...], float, float, float]], length: float
) -> ET.Element:
    """In intervals of one length. routeSampler.py would cut them so too, but drop fractions."""
    intervals = defaultdict(list)
    for (source, *via, target), begin, end, vehicles in counts:
        way = {"from": source, "to": target} | ({"via": " ".join(via)} if via else {})
        pieces = round((end - begin) / length)
        for i in range(pieces):
            span = tuple(begin + (end - begin) * k / pieces for k in (i, i + 1))
            whole = round(vehicles * (i + 1) / pieces) - round(vehicles * i / pieces)
            intervals[span].append(way | {"count": str(whole)})
    root = ET.Element("data")
    for (begin, end), relations in sorted(intervals.items()):
        interval = ET.SubElement(root, "interval", begin=f"{begin:g}", end=f"{end:g}")
        interval.extend(ET.Element("edgeRelation", relation) for relation in relations)
    return root


def _lone_turns(turns: Sequence[tuple[str, ...]], roads: Roads) -> ET.Element:
    """A route for each turn that makes no other. They fill what longer routes leave of a count."""
    root, counted = ET.Element("routes"), {turn[0] for turn in turns}
    for number, turn in enumerate(turns):
        edges, metres = list(turn), roads.edges[turn[0]].length
        while metres < RUN_UP:
            ways = [c for c in roads.incoming[edges[0]] if c.direction not in "tT"]
            if not (ways := [c for c in ways if c.source not in {*counted, *edges}]):
                break
            edges.insert(0, max(ways, key=lambda c: c.direction == "s").source)
            metres += roads.edges[edges[0]].length
        ET.SubElement(root, "route", id=f"turn{number}", edges=" ".join(edges))
    return root


def _write(root: ET.Element, path: Path) -> None:
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _run(tool: str, args: Sequence[str], folder: Path, origin: Path) -> None:
    done = subprocess.run(
        [sys.executable, str(home() / "tools" / tool), *args],
        cwd=folder,
        env=os.environ | variables() | {"PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if done.returncode:
        check_libraries(done.stderr)
        cause = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
        raise InputError(f"{origin}: {tool} says: {cause}")
