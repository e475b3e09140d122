"""From a solver's multipliers to named constraints: those that bind, and what closed a gate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lexmpc.controller.interface import Binding
from lexmpc.controller.problem.assembly import Pattern
from lexmpc.controller.problem.program import Level, Program
from lexmpc.controller.problem.statement import Cost
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import Flags, Floats, Ints

_LEAST_PRICE = 1e-3
"""Below this a price may be a solver's rounding."""


class _Priced(NamedTuple):
    level: str
    rows: Ints
    price: Floats
    """In the units in which the row and the level were stated. Positive at an upper limit."""


class _WhenRead(Sequence[Binding]):
    """A list that is made on first use, since a cycle has hundreds. Its copies are plain lists."""

    def __init__(self, make: Callable[[], list[Binding]]) -> None:
        self._make = make

    @cached_property
    def _list(self) -> list[Binding]:
        return self._make()

    def __getitem__(self, place: Any) -> Any:
        return self._list[place]

    def __iter__(self) -> Iterator[Binding]:
        return iter(self._list)

    def __len__(self) -> int:
        return len(self._list)

    def __eq__(self, other: object) -> bool:
        return other == self._list

    def __repr__(self) -> str:
        return repr(self._list)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self._list,)


class Prices:
    """Reads the multipliers of one structure's rows."""

    def __init__(self, structure: Structure) -> None:
        self._structure, network, table = structure, structure.network, structure.table
        self._names = np.full((2, structure.height), None, object)
        """By row: of its lower limit and of its upper one, or twice of its cost."""
        self._ids = np.full(structure.height, "", object)
        for family, rows in structure.families:
            sides = (family, family) if isinstance(family, Cost) else (family.least, family.most)
            for names, side in zip(self._names, sides, strict=True):
                names[rows] = side and side.name
            self._ids[rows] = np.array(network.ids(family.over), object)[:, None]
        rows = structure.term_rows
        self._names[:, rows] = table.names
        self._names[0, rows[table.of_kind("at_most")]] = None
        ids: list[set[str]] = [set() for _ in rows]
        for r, v in zip(table.slot_row.tolist(), table.slot_variable.tolist(), strict=True):
            ids[r].add(table.variables[v].id)
        self._ids[rows] = [own.pop() if len(own) == 1 else "" for own in ids]
        self._is_named = np.not_equal(self._names, np.array(None))

    def binding(self, program: Program, prices: Mapping[str, Floats]) -> Sequence[Binding]:
        """Each constraint that has a price, at the first level where it has one."""
        is_left, found = self._structure.is_constraint.copy(), []
        for level in program.levels:
            if (price := prices.get(level.name)) is not None:
                rows = np.flatnonzero(is_left & (np.abs(price) > _LEAST_PRICE))
                is_left[rows] = False
                rows = rows[self._has_a_name(rows, price[rows])]
                found.append(self._priced(program, level, rows, price[rows]))
        return _WhenRead(lambda: [binding for own in found for binding in self._named(own)])

    def holders(
        self, program: Program, prices: Mapping[str, Floats], values: Floats, held: Flags
    ) -> tuple[dict[str, Binding], list[str]]:
        """What closed each of the `held` gates, and the links that a term holds down.

        A gate is closed by the row whose price or cost rises most with its inflow, at the first
        level where any does.
        """
        structure, network = self._structure, self._structure.network
        closed_by: dict[str, Binding] = {}
        is_capped, is_left = np.zeros(len(network.links), bool), held.copy()

        def against(level: Level, effects: Pattern) -> tuple[Pattern, Floats]:
            """The effects that cost something, the dearest first, and their rows' prices."""
            rows = effects.row
            price = prices[level.name][rows] + level.slope[rows]
            if level.curvature is not None:
                price += level.curvature[rows] * values[rows]
            pressure = price * effects.values(program.coefficients)
            found = np.flatnonzero((pressure > _LEAST_PRICE) & self._has_a_name(rows, price))
            found = found[np.argsort(-pressure[found], kind="stable")]
            return effects.where(found), price[found]

        for level in (level for level in program.levels if level.name in prices):
            if len(structure.term_rows):
                is_capped[against(level, self._effects[1])[0].column] = True
            if is_left.any():
                effects, price = against(
                    level, self._effects[0].where(is_left[self._effects[0].column])
                )
                gates, first = np.unique(effects.column, return_index=True)
                named = self._named(self._priced(program, level, effects.row[first], price[first]))
                closed_by.update(zip((network.gates[b] for b in gates), named, strict=True))
                is_left[gates] = False
        return closed_by, [network.links[z] for z in np.flatnonzero(is_capped)]

    @cached_property
    def _effects(self) -> tuple[Pattern, Pattern]:
        """How the rows change with each gate's first inflow, and the terms' with each outflow."""
        structure = self._structure
        links = len(structure.network.links)
        gates = structure.effects(structure.pattern, of_links=False)
        return gates._replace(column=gates.column - links), structure.term_effects.where(
            structure.term_effects.column < links
        )

    def _has_a_name(self, rows: Ints, price: Floats) -> Flags:
        """A row that an earlier level holds may press against a limit that it does not have."""
        named: Flags = self._is_named[(price > 0).astype(int), rows]
        return named

    def _priced(self, program: Program, level: Level, rows: Ints, price: Floats) -> _Priced:
        is_term, price = self._structure.is_term[rows], price * level.unit
        price[is_term] /= program.term_size[rows[is_term] - self._structure.height]
        return _Priced(level.name, rows, price)

    def _named(self, priced: _Priced) -> Iterator[Binding]:
        level, rows, price = priced
        names, steps = self._names[(price > 0).astype(int), rows], self._structure.step[rows]
        for *place, size in zip(
            names, self._ids[rows], steps.tolist(), np.abs(price).tolist(), strict=True
        ):
            yield Binding._make((*place, level, size))
