"""One run's folder, read as tables."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, RootModel

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import validate
from lexmpc.results.store import junctions
from lexmpc.results.store.locks import Lock
from lexmpc.results.store.plans import Plans, read_plans
from lexmpc.results.store.reasons import Reasons
from lexmpc.results.store.stored import read_json
from lexmpc.results.text import from_csv

FORMAT_VERSION = 1
SUMMARY = "summary.json"

_TIMESERIES = (
    "time_s",
    "vehicles_served",
    "vehicles_in_network",
    "vehicles_waiting",
    "accumulation",
    "links_over_60",
    "links_over_80",
    "production_veh_km_h",
)
_TRIPS = ("due_s", "arrival_s", "time_spent_s", "delay_s", "gate_wait_s")


class _Mode(BaseModel):
    model_config = ConfigDict(strict=True)

    count: int
    mean_delay_s: float | None


class _Summary(BaseModel):
    """The part of `summary.json` that reports rely on. Older runs lack the keys with defaults."""

    model_config = ConfigDict(strict=True)

    scenario: str
    strategy: str
    seed: int
    cycles: int
    duration_s: float
    cycle_s: float
    partial: bool
    mesoscopic: bool
    warnings: list[str]
    gridlock: bool | None
    vehicles_due: int | None
    vehicles_served: int | None
    total_time_spent_h: float | None
    mean_delay_s: float | None
    mean_internal_delay_s: float | None
    mean_stops: float | None
    mean_boundary_queue: float | None
    max_boundary_queue: float | None
    gate_fairness: float | None
    teleports: int | None
    collisions: int | None
    relaxed_cycles: int
    fallback_cycles: int
    controller_seconds: float
    mean_vehicles_held: float | None = None
    max_vehicles_held: float | None = None
    max_gate_wait_s: float | None = None
    persons_due: int | None = None
    mean_person_delay_s: float | None = None
    mean_traveller_delay_s: float | None = None
    modes: dict[str, _Mode] | None = None
    co2_kg: float | None = None
    fuel_kg: float | None = None
    lock: Lock | None = None
    intergreen_violations: int | None = None
    warm_up_s: float = 0


class _Link(BaseModel):
    id: str
    capacity: float
    shape: list[tuple[float, float]]
    source: str = ""
    target: str = ""


class _Region(BaseModel):
    name: str
    links: list[str]


class _Place(BaseModel):
    id: str
    x: float
    y: float


class _Junction(_Place):
    phases: list[int] | None = None
    """The place of each of a plan's greens in the signal's program. Older runs lack it."""


class _Approach(BaseModel):
    shape: list[tuple[float, float]]


class _Approaches(RootModel[dict[str, _Approach]]):
    pass


class NetworkMap(BaseModel):
    """The map in `network.json`."""

    links: list[_Link]
    gates: list[_Place]
    junctions: list[_Junction]
    roads: list[list[tuple[float, float]]]
    regions: list[_Region] = []
    lefthand: bool = False

    def links_of(self, place: str) -> list[str]:
        """Those of a region, or those between a junction and its neighbours."""
        for region in self.regions:
            if region.name == place:
                return region.links
        ids = {junction.id for junction in self.junctions}
        return [x.id for x in self.links if place in (ends := {x.source, x.target}) and ends <= ids]


class StoredRun:
    """The files of a run. `docs/reference/run-folder.md` describes each table's columns."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).absolute()
        self.summary = read_json(self.folder / SUMMARY, FORMAT_VERSION)
        validate(_Summary, self.summary, str(self.folder / SUMMARY))
        stored = read_json(self.folder / "settings.json")
        self.settings: dict[str, Any] = stored.get("settings", {})
        self.versions: dict[str, str] = stored.get("versions", {})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.folder)!r})"

    @property
    def strategy(self) -> str:
        """The strategy's name; for `FILE.py:Class:gain=2`, the class."""
        parts = str(self.summary["strategy"]).split(":")
        return next((part for part in reversed(parts) if "=" not in part), parts[0])

    @property
    def seed(self) -> int:
        return int(self.summary["seed"])

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """The network's totals every 10 s, by `time_s`."""
        table = self._read("timeseries.csv", _TIMESERIES).set_index("time_s")
        if "vehicles_held" in table:  # Older runs lack it.
            self._require_numbers("timeseries.csv", table, ["vehicles_held"])
        return table

    @cached_property
    def cycles(self) -> pd.DataFrame:
        """Status, iterations, costs and solve time, by `cycle`."""
        return self._read("cycles.csv", ("cycle", "time_s", "controller_seconds")).set_index(
            "cycle"
        )

    @property
    def trips(self) -> pd.DataFrame:
        """Every due vehicle, by `vehicle`. Empty if SUMO died before writing its trips."""
        if self.summary["partial"] and not (self.folder / "trips.csv.gz").exists():
            return pd.DataFrame(columns=list(_TRIPS), dtype=float)
        table = self._read("trips.csv.gz", _TRIPS, ("vehicle", "gate"))
        for ids in ("vehicle", "gate"):
            if table[ids].str.startswith("'", na=False).any():
                table[ids] = table[ids].map(from_csv, na_action="ignore")
        return table.set_index("vehicle")

    @property
    def links(self) -> pd.DataFrame:
        """Vehicles on each link every 10 s, by `time_s`."""
        return self._counts("links.csv", [link.id for link in self.network.links])

    @property
    def gates(self) -> pd.DataFrame:
        """Vehicles behind each gate every 10 s, by `time_s`."""
        return self._counts("gates.csv", [gate.id for gate in self.network.gates])

    @property
    def has_junctions(self) -> bool:
        """Whether it has the next three tables. A run of an earlier release does not."""
        return all((self.folder / f"{kind}.csv").exists() for kind in junctions.KEYS)

    @property
    def junctions(self) -> pd.DataFrame:
        """Volume, delay, queue and more, by `junction`."""
        return self._of_signals("junctions")

    @property
    def approaches(self) -> pd.DataFrame:
        """The same by `junction` and `approach`."""
        return self._of_signals("approaches")

    @property
    def movements(self) -> pd.DataFrame:
        """The same by `junction`, `approach` and `to`."""
        return self._of_signals("movements")

    @property
    def approach_shapes(self) -> dict[str, list[tuple[float, float]]]:
        path = self.folder / junctions.PLACES
        places = validate(_Approaches, read_json(path), str(path)).root if path.exists() else {}
        return {name: place.shape for name, place in places.items()}

    @cached_property
    def network(self) -> NetworkMap:
        path = self.folder / "network.json"
        return validate(NetworkMap, read_json(path), str(path))

    @cached_property
    def plans(self) -> Plans:
        return read_plans(self.folder / "plans.jsonl", [gate.id for gate in self.network.gates])

    @cached_property
    def reasons(self) -> Reasons:
        """The MPC's `predictions`, `greens`, `binding` constraints and `closed` gates."""
        return Reasons(self.folder / "reasons.jsonl.gz", self.summary["cycle_s"])

    def _of_signals(self, kind: str) -> pd.DataFrame:
        names, columns = junctions.NAMES[kind], junctions.columns_of(kind)
        texts = (*names, junctions.LEVEL)
        numbers = [column for column in columns if column not in texts]
        if (self.folder / f"{kind}.csv").exists():
            table = self._read(f"{kind}.csv", numbers, texts)
        else:
            table = pd.DataFrame(columns=list(columns)).astype(dict.fromkeys(numbers, float))
        for name in names:
            table[name] = [from_csv(cell) if isinstance(cell, str) else "" for cell in table[name]]
        return table.set_index(list(junctions.KEYS[kind]))

    def _counts(self, name: str, ids: list[str]) -> pd.DataFrame:
        table = self._read(name, ("time_s",)).set_index("time_s")
        if table.shape[1] != len(ids):
            raise InputError(f"{self.folder / name}: its columns do not match network.json")
        self._require_numbers(name, table, list(table.columns))
        return table.set_axis(ids, axis="columns")

    def _read(self, name: str, numbers: Sequence[str], texts: Sequence[str] = ()) -> pd.DataFrame:
        try:
            table = pd.read_csv(
                self.folder / name,
                dtype=dict.fromkeys(texts, str),
                keep_default_na=False,  # "NA" is a fine id
                na_values=[""],
            )
        except (OSError, EOFError, ValueError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or str(error).strip()
            raise InputError(f"{self.folder / name}: cannot be read: {cause}") from None
        for column in (*numbers, *texts):
            if column not in table:
                raise InputError(f"{self.folder / name}: {column}: is missing")
        self._require_numbers(name, table, numbers)
        return table.astype(dict.fromkeys(numbers, float)) if table.empty else table

    def _require_numbers(self, name: str, table: pd.DataFrame, columns: Sequence[str]) -> None:
        kinds = table.dtypes
        for column in columns:
            if len(table) and not pd.api.types.is_numeric_dtype(kinds[column]):
                raise InputError(f"{self.folder / name}: {column}: should hold numbers")
