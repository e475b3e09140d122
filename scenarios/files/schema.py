"""The scenario file's tables. docs/reference/scenarios.md describes each key."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from lexmpc.controller.tables import TABLES, Tuning, checked_table
from lexmpc.controller.userfiles import Schema, fold_key, suggestion
from lexmpc.scenarios.downtown.plan import Downtown as Downtown
from lexmpc.scenarios.files.values import MAX_DURATION as MAX_DURATION
from lexmpc.scenarios.files.values import Count, Number, Share

FORMAT_VERSION = 1
MAX_JUNCTIONS = 2000
MAX_CLOSURES = 1000
MAX_REGIONS = 200

# The paper's Table I: veh/h at a gated three-lane entry, for each 20 minutes.
PAPER_DEMAND = {
    "under-saturated": (1400, 1600, 1450, 1300, 1150, 1000),
    "saturated": (1500, 1800, 1650, 1500, 1350, 1200),
    "over-saturated": (1700, 2000, 1850, 1700, 1450, 1200),
}


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _id(value: Any) -> Any:
    """SUMO's ids are often all digits, and people leave the quotes off."""
    return str(value) if type(value) is int else value


Positive = Annotated[Number, Field(gt=0, le=1e6)]
Gamma = Annotated[Number, Field(gt=0, le=1)]
Green = Annotated[Number, Field(ge=1, le=300)]
Rate = Annotated[Number, Field(ge=0, le=20_000)]
Length = Annotated[Number, Field(ge=50, le=5000)]
Id = Annotated[str, BeforeValidator(_id)]


class Grid(Schema):
    """`[grid]`: a generated network. The defaults are the paper's."""

    rows: Count = Field(default=4, ge=1)
    columns: Count = Field(default=6, ge=1)
    layout_seed: Count = Field(default=7, ge=0)
    road_length: tuple[Length, Length] = (280, 400)
    turn_ratio: tuple[Share, Share] = (0.15, 0.25)
    types: tuple[Id, ...] | None = None
    gates: tuple[str, ...] | None = None
    exit_limit: Number = Field(default=36, ge=6, le=90)
    yellow: Count = Field(default=3, ge=1, le=6)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rows * self.columns > MAX_JUNCTIONS:
            raise ValueError(f"{self.rows} x {self.columns} is over {MAX_JUNCTIONS} junctions")
        for name in ("road_length", "turn_ratio"):
            low, high = getattr(self, name)
            if low > high:
                raise ValueError(f"{name} is [lowest, highest], but {low:g} is above {high:g}")
        if self.turn_ratio[1] > 0.45:
            raise ValueError("turn_ratio above 0.45 leaves no through traffic")
        if self.types is not None and (
            len(self.types) != self.rows
            or any(len(row) != self.columns or set(row) - {"2", "3"} for row in self.types)
        ):
            raise ValueError(f"types needs {self.rows} rows of {self.columns} digits, each 2 or 3")
        return self


class Demand(Schema):
    """`[demand]`: the grid's arrivals, in veh/h."""

    gated: tuple[Rate, ...] = Field(default=PAPER_DEMAND["saturated"], min_length=1)
    period: Number = Field(default=1200, ge=1, le=MAX_DURATION)
    ungated: Rate = 550
    five_lane_factor: Number = Field(default=1.25, gt=0, le=5)

    @field_validator("gated", mode="before")
    @classmethod
    def _named(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return [value] if isinstance(value, int | float) else value
        if _word(value) not in PAPER_DEMAND:
            raise ValueError(
                f"{value!r} is no list of rates and no row of the paper's table"
                + suggestion(value, PAPER_DEMAND)
            )
        return PAPER_DEMAND[_word(value)]


class Sumo(Schema):
    """`[sumo]`: a user's own simulation."""

    config: str
    args: tuple[str, ...] = ()


class Control(Tuning):
    """`[control]`: the settings of every strategy, and the model's. None is derived."""

    lane_saturation_flow: Number | None = Field(default=None, ge=0.05, le=2)
    vehicle_space: Number | None = Field(default=None, ge=1, le=50)


class Perimeter(Schema):
    """`[perimeter]`: the protected region, or its gates."""

    junctions: tuple[Id, ...] | None = Field(default=None, min_length=1)
    polygon: tuple[tuple[Number, Number], ...] | None = Field(default=None, min_length=3)
    gates: tuple[Id, ...] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.junctions, self.polygon, self.gates].count(None) != 2:
            raise ValueError("give exactly one of junctions, polygon and gates")
        return self


class NamedRegion(Perimeter):
    """`[[regions]]`: one of several protected regions."""

    name: Id = Field(min_length=1, max_length=100)
    critical_accumulation: Positive | None = None


class LinkOverride(Schema):
    """`[links."ID"]`: values that replace the derived or estimated ones."""

    capacity: Positive | None = None
    gamma: Gamma | None = None
    saturation_flow: Number | None = Field(default=None, gt=0, le=20)
    exit_limit: Positive | None = None
    exogenous: Number | None = Field(default=None, ge=-20_000, le=20_000)
    turns: dict[str, Share] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.turns is not None and abs(sum(self.turns.values()) - 1) > 1e-3:
            raise ValueError(f"turns sum to {sum(self.turns.values()):g}, not 1")
        return self


class Intergreen(Schema):
    """An entry of a junction's `intergreens`, for each pair of the lights that it names."""

    ending: tuple[Annotated[Count, Field(ge=0)], ...] = Field(min_length=1, max_length=256)
    starting: tuple[Annotated[Count, Field(ge=0)], ...] = Field(min_length=1, max_length=256)
    seconds: Number = Field(ge=0, le=300)

    @field_validator("ending", "starting", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, int) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if both := set(self.ending) & set(self.starting):
            raise ValueError(f"light {min(both)} is both ending and starting")
        return self


class JunctionOverride(Schema):
    """`[junctions."ID"]`: how one signal is treated."""

    control: bool = True
    min_green: Green | tuple[Green, ...] | None = None
    phases: tuple[Annotated[Count, Field(ge=0)], ...] | None = Field(default=None, min_length=2)
    intergreens: tuple[Intergreen, ...] = ()


class Closure(Schema):
    """`[[closures]]`: a lane that is closed for a time."""

    lane: str
    start: Number = Field(ge=0, le=MAX_DURATION)
    duration: Number = Field(ge=1, le=MAX_DURATION)


class ScenarioFile(Schema):
    """A whole scenario file."""

    model_config = ConfigDict(extra="allow")

    format_version: Count = Field(default=FORMAT_VERSION, ge=1)
    name: str | None = Field(default=None, min_length=1, max_length=100)
    duration: Number | None = Field(default=None, gt=0, le=MAX_DURATION)
    warm_up: Number | None = Field(default=None, ge=0, le=MAX_DURATION)
    grid: Grid | None = None
    demand: Demand | None = None
    downtown: Downtown | None = None
    sumo: Sumo | None = None
    loads: dict[str, Annotated[Number, Field(ge=0, le=2000)]] = Field(default_factory=dict)
    control: Control = Control()
    perimeter: Perimeter | None = None
    regions: tuple[NamedRegion, ...] = Field(default=(), max_length=MAX_REGIONS)
    agents: dict[str, tuple[Id, ...]] | None = None
    links: dict[str, LinkOverride] = Field(default_factory=dict)
    junctions: dict[str, JunctionOverride] = Field(default_factory=dict)
    laws: dict[str, dict[str, Any]] = Field(default_factory=dict)
    closures: tuple[Closure, ...] = Field(default=(), max_length=MAX_CLOSURES)

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> Collection[str]:
        return [*cls.model_fields, *TABLES]

    def table(self, law: str | None) -> dict[str, Any]:
        """What the table of the law of that name holds."""
        return dict((self.model_extra or {}).get(fold_key(law), {}))

    @model_validator(mode="after")
    def _check(self) -> Self:
        tables = self.model_extra or {}
        tables |= {name: checked_table(name, table) for name, table in tables.items()}
        if self.format_version > FORMAT_VERSION:
            raise ValueError(f"format_version {self.format_version} needs a newer lexmpc")
        if [self.grid, self.downtown, self.sumo].count(None) != 2:
            raise ValueError("give either a [grid] table, a [downtown] table or a [sumo] table")
        if self.downtown and (self.demand or self.perimeter):
            raise ValueError(
                "[downtown] has its own demand and gates: drop [demand] and [perimeter]"
            )
        if self.sumo and self.demand:
            raise ValueError("[demand] belongs to [grid]; a SUMO configuration has its own routes")
        if self.grid and (self.perimeter or self.regions):
            table = "[perimeter]" if self.perimeter else "[[regions]]"
            raise ValueError(f"{table} belongs to [sumo]; a grid's gates are grid.gates")
        if self.perimeter and self.regions:
            raise ValueError("give either a [perimeter] or [[regions]]")
        names = [region.name for region in self.regions]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two regions are named {twice[0]!r}")
        return self
