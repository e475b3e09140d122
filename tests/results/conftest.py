"""Run folders made from random trips, in the format of docs/reference/run-folder.md."""

import json

import numpy as np
import pandas as pd
import pytest

from lexmpc.results.store.manifest import Entry, Manifest, mark_finished, write_manifest


def _network(gates, names):
    corners = [(0, 0), (300, 0), (300, 200), (0, 200)]
    shapes = [[corners[i], corners[(i + 1) % 4]] for i in range(4)]
    links = [{"id": f"{names}{i}", "capacity": 50, "shape": s} for i, s in enumerate(shapes)]
    places = [*corners, (140, 90)]
    return {
        "links": [*links, {"id": "no road", "capacity": 10, "shape": []}],
        "gates": [{"id": f"{names}gate{i}", "x": -60, "y": 200 * i} for i in range(gates)],
        "junctions": [{"id": f"j{i}", "x": x, "y": y} for i, (x, y) in enumerate(places)],
        "roads": shapes,
    }


def _trips(seed, slowness, duration, count=300):
    same = np.random.default_rng(seed)
    due = np.sort(same.integers(0, duration, count))
    own = np.random.default_rng([seed, int(100 * slowness)])
    wait = np.round(own.exponential(10 * slowness, count))
    spent = np.minimum(60 + wait + np.round(own.exponential(30 * slowness, count)), duration - due)
    wait = np.minimum(wait, spent)
    trips = {
        "vehicle": ["NA", "007", "7", *(f"v{i}" for i in range(3, count))],
        "due_s": due,
        "arrival_s": np.where(due + spent < duration, due + spent, np.nan),
        "time_spent_s": spent,
        "delay_s": np.maximum(spent - 60, wait),
        "gate_wait_s": wait,
        "stops": own.integers(0, 5, count),
        "gate": "",
    }
    return pd.DataFrame(trips).sample(frac=1, random_state=own)


def _plans(cycles, network, limit):
    """With a limit, the last gate admits its cycle's number from cycle 3 on."""
    for cycle in map(int, cycles):
        meters = limit and cycle >= 3
        yield {
            "time_s": 60 * cycle,
            "inflow": {network["gates"][-1]["id"]: cycle} if meters else {},
            "details": {"accumulation_limit": limit + cycle} if meters else {},
            "green_run": {f"j{i}": [10 + i + cycle % 5, 30 - cycle % 5] for i in range(5)},
        }


def _write_run(
    folder, strategy="fixed", seed=1, slowness=1.0, *, duration=600, gates=2, names="", **changes
):
    """`changes` go to the summary, but for `settings`, `limit`, and `held` for `vehicles_held`."""
    folder.mkdir(parents=True)
    trips, network = _trips(seed, slowness, duration), _network(gates, names)
    times = np.arange(10, duration + 1, 10)
    due = np.array([(trips.due_s <= t).sum() for t in times])
    served = np.array([(trips.arrival_s <= t).sum() for t in times])
    entered = np.array([(trips.due_s + trips.gate_wait_s <= t).sum() for t in times])
    inside, waiting = entered - served, due - entered
    # Link i holds one more vehicle with each sample, and i more than link 0.
    links = pd.DataFrame({link["id"]: times // 10 + i for i, link in enumerate(network["links"])})
    queues = pd.DataFrame({g["id"]: waiting // gates for g in network["gates"]}, index=links.index)
    series = {
        "time_s": times,
        "vehicles_served": served,
        "vehicles_in_network": inside,
        "vehicles_waiting": waiting,
        "vehicles_admitted": entered,
        "accumulation": inside,
        "links_over_60": (links > 30).sum(axis=1),
        "links_over_80": (links > 40).sum(axis=1),
        "production_veh_km_h": inside * 30 / slowness,
    }
    if changes.pop("held", False):
        series["vehicles_held"] = waiting // 2
    cycles = np.arange(duration // 60)
    plans = _plans(cycles, network, changes.pop("limit", None))
    (folder / "plans.jsonl").write_text("".join(json.dumps(plan) + "\n" for plan in plans))
    tables = {
        "trips.csv.gz": trips,
        "timeseries.csv": pd.DataFrame(series),
        "links.csv": pd.concat([pd.Series(times, name="time_s"), links], axis=1),
        "gates.csv": pd.concat([pd.Series(times, name="time_s"), queues], axis=1),
        "cycles.csv": pd.DataFrame(
            {"cycle": cycles, "time_s": 60 * cycles, "controller_seconds": 0.1 / slowness}
        ),
    }
    for name, table in tables.items():
        table.to_csv(folder / name, index=False)
    settings = {"scenario": changes.get("scenario", "town"), "strategy": strategy, "seed": seed}
    settings |= {"gamma": None, "demand_scale": 1.0, **changes.pop("settings", {})}
    summary = {
        "format_version": 1,
        **{key: settings[key] for key in ("scenario", "strategy", "seed")},
        "cycles": len(cycles),
        "duration_s": duration,
        "cycle_s": 60,
        "partial": False,
        "mesoscopic": False,
        "gridlock": False,
        "vehicles_due": len(trips),
        "vehicles_served": int(trips.arrival_s.count()),
        "total_time_spent_h": trips.time_spent_s.sum() / 3600,
        "mean_delay_s": trips.delay_s.mean(),
        "mean_internal_delay_s": (trips.delay_s - trips.gate_wait_s).mean(),
        "mean_stops": trips.stops.mean(),
        "mean_boundary_queue": waiting.mean(),
        "max_boundary_queue": int(waiting.max()),
        "gate_fairness": 1 / max(slowness, 1) if gates else None,
        **dict.fromkeys(("teleports", "collisions", "relaxed_cycles", "fallback_cycles"), 0),
        "controller_seconds": 0.1 / slowness * len(cycles),
        "warnings": [],
    }
    documents = {
        "summary.json": summary | changes,
        "settings.json": {"settings": settings, "versions": {"lexmpc": "0.1.0"}},
        "network.json": network,
    }
    for name, document in documents.items():
        (folder / name).write_text(json.dumps(document))
    return folder


def _write_batch(folder, runs, sweep=None, title="trial"):
    """Each of `runs` holds the arguments of `write_run`, and perhaps a `name` and a `sweep`."""
    entries = []
    for index, given in enumerate(runs):
        run = dict(given)
        name, point = run.pop("name", run["strategy"]), run.pop("sweep", {})
        run["settings"] = point | run.get("settings", {})
        mark_finished(_write_run(folder / f"runs/{index}", **run), str(index))
        entries.append(
            Entry(
                scenario=run.get("scenario", "town"),
                name=name,
                sweep=point,
                seed=run.get("seed", 1),
                folder=f"runs/{index}",
                fingerprint=str(index),
            )
        )
    write_manifest(folder, Manifest(title=title, sweep=sweep or {}, runs=entries))
    return folder


@pytest.fixture(scope="session")
def write_run():
    return _write_run


@pytest.fixture(scope="session")
def write_batch():
    return _write_batch
