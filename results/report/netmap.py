"""What the replay can show of any run: its links, gates, protected places and totals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lexmpc.results.analysis.boundary import waiting_to_enter
from lexmpc.results.store.locks import lock_of
from lexmpc.results.store.runs import NetworkMap, StoredRun

MAX_FRAMES = 720
MIN_FRAMES = 24
MAX_SAMPLES = 120_000
"""Links or gates, times frames, of one run."""


def geometry_of(network: NetworkMap) -> dict[str, Any]:
    def points(shape: Sequence[tuple[float, float]]) -> list[list[float]]:
        return [[round(x, 1), round(y, 1)] for x, y in shape]

    return {
        "side": -1 if network.lefthand else 1,
        "roads": [points(shape) for shape in network.roads],
        "links": [{"id": link.id, "shape": points(link.shape)} for link in network.links],
        "junctions": [{"id": place.id, "x": place.x, "y": place.y} for place in network.junctions],
    }


def traffic_of(run: StoredRun) -> dict[str, Any]:
    """What `Run` in `page/panel.js` takes."""
    capacity = np.array([link.capacity or math.inf for link in run.network.links])
    links, gates, lock = run.links.fillna(0), run.gates.fillna(0), lock_of(run.summary)
    # Rounded up, so that a link above a class's limit stays above it.
    percent = np.ceil(np.round(100 * links.to_numpy(float) / capacity, 6))
    return {
        "end": run.summary["duration_s"],
        "totals": _totals(run),
        "occupancy": _thinned(links.index, percent),
        "gates": [gate.model_dump() for gate in run.network.gates],
        "behind": _thinned(gates.index, gates.to_numpy(float)),
        **_protection(run),
        "lock": lock and {"time": lock.time_s, "ring": [(j.x, j.y) for j in lock.junctions]},
    }


def series(times: Iterable[float], values: Iterable[object]) -> dict[str, Any]:
    """Each value holds from its time on."""
    return {"times": list(times), "values": list(values)}


def _thinned(times: Iterable[float], counts: np.ndarray[Any, Any]) -> dict[str, Any]:
    frames = min(MAX_FRAMES, max(MIN_FRAMES, MAX_SAMPLES // max(1, counts.shape[1])))
    step = -max(1, math.ceil(len(counts) / frames))
    return series(list(times)[::step][::-1], counts[::step][::-1].round().astype(int).tolist())


def _totals(run: StoredRun) -> dict[str, Any]:
    table, waiting = run.timeseries.fillna(0), waiting_to_enter(run)
    names = ["served", "on the road", "waiting to enter"]
    if waiting is None:
        waiting, names[1:] = table["vehicles_waiting"], ["inside", "behind a gate or not yet in"]
    driving = table["vehicles_in_network"] + table["vehicles_waiting"] - waiting
    counts = np.column_stack([table["vehicles_served"], driving, waiting])
    return {"names": names, **series(table.index, np.nan_to_num(counts).astype(int).tolist())}


def _protection(run: StoredRun) -> dict[str, Any]:
    """For each cycle, the gates that close in it and the places that have a limit in it."""
    plans, network = run.plans, run.network
    gates = {gate.id: i for i, gate in enumerate(network.gates)}
    links = {link.id: i for i, link in enumerate(network.links)}
    limits = plans.place_limits.to_numpy(float)
    vehicles = plans.place_vehicles.reindex_like(plans.place_limits).fillna(0).to_numpy(float)
    cycles = (
        {
            "limited": [
                [place, round(vehicles[cycle, place]), round(limits[cycle, place])]
                for place in np.flatnonzero(np.isfinite(limits[cycle])).tolist()
            ],
            "closing": [gates[name] for name in holding if name in gates],
        }
        for cycle, holding in enumerate(plans.holding)
    )
    return {
        "places": [
            {"name": name, "links": [links[z] for z in network.links_of(name) if z in links]}
            for name in plans.place_limits.columns
        ],
        "cycles": series(plans.holding.index, cycles),
    }
