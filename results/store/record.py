"""Writing a run's folder as the run goes. docs/reference/run-folder.md describes the files."""

from __future__ import annotations

import csv
import gzip
import json
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.planner import as_problem
from lexmpc.controller.problem.snapshot import to_snapshot
from lexmpc.results.store.estimates import ESTIMATES, Faults, estimate_line
from lexmpc.results.store.places import FoundPlaces
from lexmpc.results.text import counted, for_csv

FORMAT_VERSION = 1

_SERIES = (
    "time_s vehicles_served vehicles_in_network vehicles_waiting vehicles_admitted "
    "links_over_60 links_over_80 production_veh_km_h accumulation vehicles_held"
)
_CYCLES = (
    "cycle time_s status iterations controller_seconds perimeter_cost signal_cost gates_holding"
)
_FROM_SUMO = (
    "total_time_spent_h mean_delay_s mean_gate_wait_s mean_internal_delay_s mean_stops "
    "gate_fairness max_gate_wait_s persons_due mean_person_delay_s mean_traveller_delay_s modes "
    "co2_kg fuel_kg gridlock lock teleports collisions emergency_stops intergreen_violations"
)


@dataclass(frozen=True, kw_only=True)
class Sample:
    """The counts at one time."""

    time: float
    served: int
    in_network: int
    waiting: int
    held: int
    admitted: int
    links_over_60: int
    links_over_80: int
    production: float
    accumulation: int
    links: Sequence[int]
    gates: Sequence[int]


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """What was seen, planned and done in one cycle."""

    state: State
    posed: State
    """The part of it that the MPC was given."""
    plan: Plan
    green: Mapping[str, Sequence[float]]
    holding: Sequence[str]
    admitted: Mapping[str, int]
    departed: Mapping[str, int]
    controller_seconds: float
    simulation_seconds: float
    started: float
    """On `time.perf_counter`'s clock."""
    faults: Faults | None = None
    """None if the sensing is exact."""


def write_json(path: Path, content: object, indent: int | None = 1) -> None:
    """Write a file in one step, so that no reader sees half of it."""
    scratch = path.with_suffix(".tmp")
    scratch.write_text(json.dumps(content, indent=indent, allow_nan=False) + "\n", encoding="utf-8")
    scratch.replace(path)


class Recorder:
    """After each cycle the folder is a valid partial run, whatever then happens to the process.

    `started` is when the run began, on `time.perf_counter`'s clock.
    """

    def __init__(
        self,
        folder: Path,
        header: Mapping[str, Any],
        network: Mapping[str, Any],
        *,
        started: float,
        snapshots: bool,
    ) -> None:
        self._folder, self._header, self._started = folder, header, started
        self.warm_up: float = header.get("warm_up_s", 0.0)
        write_json(folder / "network.json", network, indent=None)
        self._stack = ExitStack()
        self._files = {
            name: self._stack.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
            for name in ("timeseries.csv", "links.csv", "gates.csv", "cycles.csv", "plans.jsonl")
        }
        self._snapshots = snapshots
        self._row("timeseries.csv", _SERIES.split())
        self._row("cycles.csv", _CYCLES.split())
        for kind in ("links", "gates"):
            self._row(f"{kind}.csv", ["time_s", *(for_csv(item["id"]) for item in network[kind])])
        self._gates = len(network["gates"])
        self._samples: list[tuple[int, int, int]] = []
        self._counts: Counter[str] = Counter()
        self._broken: Counter[str] = Counter()
        self._found = FoundPlaces({region["name"] for region in network["regions"]})
        self._seconds = dict.fromkeys(("controller", "simulation", "bridge"), 0.0)
        self.last: Sample | None = None

    def sample(self, s: Sample) -> None:
        self.last = s
        if s.time >= self.warm_up:
            self._samples.append((s.waiting, s.held, s.links_over_80))
        at = f"{s.time:.10g}"
        totals = [s.served, s.in_network, s.waiting, s.admitted, s.links_over_60, s.links_over_80]
        self._row("timeseries.csv", [at, *totals, round(s.production, 1), s.accumulation, s.held])
        self._row("links.csv", [at, *s.links])
        self._row("gates.csv", [at, *s.gates])

    def cycle(self, cycle: Cycle) -> None:
        plan, number = cycle.plan, self._counts["cycles"]
        self._counts.update({"cycles": 1, plan.status: 1, "holding": len(cycle.holding)})
        costs = [
            None if cost is None else round(cost, 4)
            for cost in (plan.perimeter_cost, plan.signal_cost)
        ]
        at, seconds = f"{cycle.state.time:.10g}", round(cycle.controller_seconds, 6)
        self._row(
            "cycles.csv",
            [number, at, plan.status, plan.iterations, seconds, *costs, len(cycle.holding)],
        )
        line = {
            "cycle": number,
            "time_s": cycle.state.time,
            "status": plan.status,
            "green": {name: [round(g, 3) for g in greens] for name, greens in plan.green.items()},
            "offset": _rounded(plan.offset),
            "own_cycle": _rounded(plan.own_cycle),
            "inflow": _rounded(plan.inflow),
            "outflow": _rounded(plan.outflow),
            "details": plan.details,
            "green_run": cycle.green,
            "holding": cycle.holding,
            "admitted": cycle.admitted,
            "departed": dict(sorted(cycle.departed.items())),
        }
        self._files["plans.jsonl"].write(json.dumps(line, default=_plain) + "\n")
        if self._snapshots:
            self._append("snapshots.jsonl.gz", to_snapshot(as_problem(cycle.posed)))
        if cycle.faults:
            self._append(ESTIMATES, estimate_line(cycle.state, cycle.faults))
        self._found.note(cycle.state, plan.details)
        if plan.reasons:
            self._counts["reasoned"] += 1
            self._broken.update(plan.reasons.broken.keys())
        if self._counts["reasoned"]:  # A cycle's counts are the outcome of earlier predictions.
            self._append("reasons.jsonl.gz", _reasons(cycle))
        for file in self._files.values():
            file.flush()
        self._seconds["controller"] += cycle.controller_seconds
        self._seconds["simulation"] += cycle.simulation_seconds
        self._write_summary({}, "the process ended without closing the run", [])
        elapsed = time.perf_counter() - cycle.started
        self._seconds["bridge"] += elapsed - cycle.controller_seconds - cycle.simulation_seconds

    def finish(
        self, totals: Mapping[str, Any], stop_reason: str | None, warnings: list[str]
    ) -> dict[str, Any]:
        """Close the files and write the summary. `totals` is empty if SUMO left no outputs."""
        self._stack.close()
        if regions := self._found.as_toml():
            (self._folder / "regions.toml").write_text(regions, encoding="utf-8")
        return self._write_summary(totals, stop_reason, warnings)

    def _write_summary(
        self, totals: Mapping[str, Any], stop_reason: str | None, warnings: list[str]
    ) -> dict[str, Any]:
        last, cycles = self.last, self._counts["cycles"]
        served, inside, waiting = (
            (last.served, last.in_network, last.waiting) if last else (0, 0, 0)
        )
        queues, held, crowded = zip(*(self._samples or [(0, 0, 0)]), strict=True)
        broken = [
            f"The term {name!r} could not hold in {count:,} of {counted(cycles, 'cycle')}."
            for name, count in self._broken.items()
        ]
        summary = {
            "format_version": FORMAT_VERSION,
            **self._header,
            "cycles": cycles,
            "duration_s": last.time if last else 0,
            "partial": stop_reason is not None,
            "stop_reason": stop_reason,
            "vehicles_due": served + inside + waiting,
            "vehicles_served": served,
            "vehicles_in_network": inside,
            "vehicles_waiting": waiting,
            **dict.fromkeys(_FROM_SUMO.split()),
            **totals,
            "mean_boundary_queue": round(sum(queues) / len(queues), 3),
            "max_boundary_queue": max(queues),
            "mean_vehicles_held": round(sum(held) / len(held), 3),
            "max_vehicles_held": max(held),
            "gate_holding_share": round(self._counts["holding"] / max(1, cycles * self._gates), 4),
            "max_links_over_80": max(crowded),
            "relaxed_cycles": self._counts["relaxed"],
            "fallback_cycles": self._counts["fallback"],
            **{f"{name}_seconds": round(value, 3) for name, value in self._seconds.items()},
            "wall_seconds": round(time.perf_counter() - self._started, 3),
            "warnings": warnings + broken,
        }
        # Without indents it is written in C, which counts when that happens every cycle.
        write_json(self._folder / "summary.json", summary, 1 if totals else None)
        return summary

    def _row(self, name: str, cells: Sequence[object]) -> None:
        csv.writer(self._files[name]).writerow(cells)

    def _append(self, name: str, line: object) -> None:
        with gzip.open(self._folder / name, "at", compresslevel=3, encoding="utf-8") as file:
            file.write(json.dumps(line, default=_plain) + "\n")


def _reasons(cycle: Cycle) -> dict[str, Any]:
    state, why = cycle.state, cycle.plan.reasons
    line = {
        "time_s": state.time,
        "vehicles_now": _rounded({name: link.vehicles for name, link in state.links.items()}),
        "queue_now": _rounded({name: gate.queue for name, gate in state.gates.items()}),
    }
    if why is None:
        return line
    for key in ("vehicles", "queue", "outflow", "inflow", "green"):
        line[key] = {name: [round(x, 3) for x in own] for name, own in getattr(why, key).items()}
    return line | {
        "green_run": cycle.green,
        "binding": [(*binding[:-1], float(f"{binding.price:.4g}")) for binding in why.binding],
        "closed_by": {gate: why.closed_by.get(gate) for gate in cycle.holding},
        "broken": _rounded(why.broken),
    }


def _plain(value: Any) -> Any:
    """What JSON can hold of an array, or of a number that is not Python's own."""
    plain = value.tolist() if hasattr(value, "tolist") else value
    return float(value) if type(plain) is type(value) else plain


def _rounded(values: Mapping[str, float]) -> dict[str, float]:
    return {name: round(value, 3) for name, value in values.items()}
