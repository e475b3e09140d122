"""The `[downtown]` table of a scenario file. docs/reference/downtown.md describes each key."""

from __future__ import annotations

import re
from itertools import zip_longest
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from lexmpc.controller.userfiles import Schema
from lexmpc.scenarios.files.values import MAX_DURATION, Count, Number, Share

RUSH_HOUR = (500, 775, 975, 975, 625, 300)
"""A downtown's trips an hour for each street that enters it."""
MAX_CENTRES = 100


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | float | str) else value


def _span(value: Any) -> Any:
    return [value, value] if isinstance(value, int) else value


def _name(value: Any) -> Any:
    return "".join(value.split()).upper() if isinstance(value, str) else value


Rates = Annotated[
    tuple[Annotated[Number, Field(ge=0, le=1e6)], ...],
    Field(min_length=1),
    BeforeValidator(_listed),
]
Names = Annotated[tuple[Annotated[str, BeforeValidator(_name)], ...], BeforeValidator(_listed)]
Span = Annotated[tuple[Count, Count], BeforeValidator(_span)]


class Centre(Schema):
    """`[[downtown.centres]]`: a block of junctions with a rush of its own."""

    rows: Span
    columns: Span
    demand: Rates

    def blocks_to(self, place: tuple[int, int]) -> int:
        """How far the junction in that row and column is from the centre."""
        spans = zip((self.rows, self.columns), place, strict=True)
        return sum(max(first - at, 0, at - last) for (first, last), at in spans)


class Downtown(Schema):
    """`[downtown]`: a generated town, with a gate wherever a street enters it."""

    rows: Count = Field(default=5, ge=2, le=40)
    columns: Count = Field(default=5, ge=2, le=40)
    block_length: Number = Field(default=130, ge=80, le=1000)
    bay_length: Number = Field(default=45, ge=30, le=400)
    layout_seed: Count = Field(default=1, ge=0)
    one_way: Names = ()
    bottlenecks: Names = ()
    demand: Rates | None = None
    centres: tuple[Centre, ...] = Field(default=(), max_length=MAX_CENTRES)
    period: Number = Field(default=600, ge=1, le=MAX_DURATION)
    starting_inside: Share = 0.15
    ending_inside: Share = 0.5
    staying_inside: Share = 0
    unevenness: Share = 0.2

    @property
    def rushes(self) -> tuple[Centre, ...]:
        """The centres, and the whole town as one more if it has demand of its own.

        With neither, the town has a rush hour that grows with its edge.
        """
        if self.centres and not self.demand:
            return self.centres
        demand = self.demand or tuple(rate * 2 * (self.rows + self.columns) for rate in RUSH_HOUR)
        return (
            *self.centres,
            Centre(rows=(1, self.rows), columns=(1, self.columns), demand=demand),
        )

    @property
    def rates(self) -> tuple[float, ...]:
        """Trips an hour in the whole town, in each period."""
        return tuple(map(sum, zip_longest(*(rush.demand for rush in self.rushes), fillvalue=0)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bay_length > 0.9 * self.block_length - 25:
            raise ValueError("bay_length leaves no room: at most 0.9 x block_length - 25 m")
        if self.starting_inside + self.ending_inside + self.staying_inside > 1 + 1e-9:
            raise ValueError("starting_inside, ending_inside and staying_inside sum to more than 1")
        self._check_centres()
        self._check_one_way()
        return self

    def _check_centres(self) -> None:
        for number, centre in enumerate(self.centres, 1):
            for key in ("rows", "columns"):
                (first, last), count = getattr(centre, key), getattr(self, key)
                if not 1 <= first <= last <= count:
                    raise ValueError(
                        f"centre {number}: {key} is [first, last], each from 1 to {count}, "
                        f"not [{first}, {last}]"
                    )

    def _check_one_way(self) -> None:
        for arm in self.one_way:
            count = self.rows if arm.startswith(("W", "E")) else self.columns
            if not re.fullmatch("[NSWE][1-9][0-9]?", arm) or int(arm[1:]) > count:
                raise ValueError(
                    f"one_way: {arm!r} is not where a street enters the town: W or E with a row up "
                    f"to {self.rows}, or N or S with a column up to {self.columns}"
                )
            if (opposite := arm.translate(str.maketrans("NSWE", "SNEW"))) in self.one_way:
                raise ValueError(f"one_way: {arm} and {opposite} are the two ends of one street")
