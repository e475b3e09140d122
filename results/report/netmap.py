"""The data behind the page's map: one seed of each strategy, thinned to keep the page small."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lexmpc.results.report.timelines import Cast
from lexmpc.results.store.locks import lock_of
from lexmpc.results.store.runs import NetworkMap, StoredRun

MAX_FRAMES = 240
MIN_FRAMES = 24
MAX_SAMPLES = 120_000
"""Links times frames of one strategy."""


def map_data(cast: Cast) -> dict[str, Any] | None:
    """What `page/map.js` draws, or None if the runs recorded nothing."""
    runs = cast.one_seed
    first = next(iter(runs.values()))
    network, geometry = first.network, _geometry(first.network)
    runs = {label: run for label, run in runs.items() if _geometry(run.network) == geometry}
    times = sorted(set.intersection(*(set(run.timeseries.index) for run in runs.values())))
    if not times or not any(link.shape for link in network.links):
        return None
    frames = min(MAX_FRAMES, max(MIN_FRAMES, MAX_SAMPLES // len(network.links)))
    chosen = times[:: -math.ceil(len(times) / frames)][::-1]
    return {
        "seed": first.seed,
        "times": chosen,
        **geometry,
        "panels": [
            {"label": label, "colour": cast.looks[label].colour, **_frames(run, chosen)}
            for label, run in runs.items()
        ],
    }


def _geometry(network: NetworkMap) -> dict[str, Any]:
    def points(shape: Sequence[tuple[float, float]]) -> list[list[float]]:
        return [[round(x, 1), round(y, 1)] for x, y in shape]

    return {
        "side": -1 if network.lefthand else 1,
        "roads": [points(shape) for shape in network.roads],
        "links": [{"id": link.id, "shape": points(link.shape)} for link in network.links],
        "junctions": points([(junction.x, junction.y) for junction in network.junctions]),
    }


def _frames(run: StoredRun, times: list[float]) -> dict[str, Any]:
    capacity = np.array([link.capacity or math.inf for link in run.network.links])
    vehicles = run.links.reindex(times).fillna(0).to_numpy(float)
    # Rounded up, so that a link above a class's limit stays above it.
    percent = np.ceil(np.round(100 * vehicles / capacity, 6)).clip(0, 255).astype(np.uint8)
    totals, lock = run.timeseries.loc[times], lock_of(run.summary)
    return {
        "gates": [gate.model_dump() for gate in run.network.gates],
        **_protection(run, times),
        "occupancy": base64.b64encode(percent.tobytes()).decode(),
        "queues": run.gates.reindex(times).fillna(0).to_numpy(float).round().astype(int).tolist(),
        "inside": totals["vehicles_in_network"].tolist(),
        "waiting": totals["vehicles_waiting"].tolist(),
        "served": totals["vehicles_served"].tolist(),
        "lock": lock and {"time": lock.time_s, "ring": [(j.x, j.y) for j in lock.junctions]},
    }


def _protection(run: StoredRun, times: list[float]) -> dict[str, Any]:
    """For each frame, the gates that close in its cycle and the places that have a limit in it."""
    plans, network = run.plans, run.network
    gates = {gate.id: i for i, gate in enumerate(network.gates)}
    links = {link.id: i for i, link in enumerate(network.links)}
    limits = plans.place_limits.to_numpy(float)
    vehicles = plans.place_vehicles.reindex_like(plans.place_limits).fillna(0).to_numpy(float)
    cycles = (np.searchsorted(plans.holding.index, times if len(limits) else []) - 1).clip(0)
    return {
        "places": [
            {"name": name, "links": [links[z] for z in network.links_of(name) if z in links]}
            for name in plans.place_limits.columns
        ],
        "limited": [
            [
                [place, round(vehicles[cycle, place]), round(limits[cycle, place])]
                for place in np.flatnonzero(np.isfinite(limits[cycle])).tolist()
            ]
            for cycle in cycles
        ],
        "holding": [[gates[g] for g in plans.holding.iloc[c] if g in gates] for c in cycles],
    }
