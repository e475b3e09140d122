"""A state's terms as arrays. The region's limit is one of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lexmpc.controller.interface import Row, State, Term, Variable
from lexmpc.controller.problem.topology import Flags, Floats, Ints, ints

LIMIT = "limit"
_Key = tuple[str, str, int]
"""A row's term, its kind, and its number among the rows of that name and kind."""


def terms_of(state: State) -> tuple[Term, ...]:
    if not (state.limit and state.gates):
        return state.terms
    rows = tuple(
        Row({Variable("inflow", b, j): 1.0 for b in state.gates for j in range(k + 1)}, -room)
        for k, room in enumerate(state.limit.room)
    )
    return Term(name=LIMIT, kind="at_most", rows=rows), *state.terms


def _keyed(terms: Sequence[Term]) -> Iterator[tuple[_Key, Term, Row]]:
    counts: Counter[tuple[str, str]] = Counter()
    for term in terms:
        for row in term.rows:
            counts[term.name, term.kind] += 1
            yield (term.name, term.kind, counts[term.name, term.kind]), term, row


class TermValues(NamedTuple):
    """One cycle's numbers. Each row is divided by its `size`, which makes its largest factor 1."""

    factor: Floats
    """By slot. The rest is by row."""
    constant: Floats
    size: Floats
    level: list[str | None]
    """None for a row that this cycle does not have."""


class TermTable:
    """A slot for each variable of each row.

    It keeps the slots of an `older` table too, so that terms that come and go need no new set-up.
    """

    def __init__(self, terms: Sequence[Term], older: TermTable | None = None) -> None:
        rows = {key: dict.fromkeys(row.factors) for key, _, row in _keyed(terms)}
        if older and len(older.slot_row) <= 4 * sum(map(len, rows.values())) + 1000:
            for key, (_, slots) in older._slots.items():
                rows.setdefault(key, {}).update(dict.fromkeys(slots))
        self._slots: dict[_Key, tuple[int, dict[Variable, int]]] = {}
        numbers: dict[Variable, int] = {}
        slots_so_far = 0
        for r, (key, variables) in enumerate(rows.items()):
            self._slots[key] = r, {v: slots_so_far + i for i, v in enumerate(variables)}
            slots_so_far += len(variables)
        self.names = [name for name, _, _ in rows]
        self._kinds = np.array([kind for _, kind, _ in rows], dtype=str)
        self.slot_row: Ints = ints(
            r for r, variables in enumerate(rows.values()) for _ in variables
        )
        self.slot_variable = ints(
            numbers.setdefault(v, len(numbers)) for variables in rows.values() for v in variables
        )
        self.variables = [Variable(*variable) for variable in numbers]

    def of_kind(self, *kinds: str) -> Flags:
        return np.isin(self._kinds, kinds)

    def values(self, terms: Sequence[Term]) -> TermValues | None:
        """None if the terms need a slot that the table does not have, or a number is not finite."""
        constant, size = np.zeros((2, len(self.names)))
        level: list[str | None] = [None] * len(self.names)
        places: list[int] = []
        factors: list[float] = []
        try:
            for key, term, row in _keyed(terms):
                r, slots = self._slots[key]
                constant[r], level[r] = row.constant, term.level
                places += map(slots.__getitem__, row.factors)
                factors += row.factors.values()
        except KeyError:
            return None
        factor = np.zeros(len(self.slot_row))
        factor[places] = factors
        if not np.isfinite(factor.sum() + constant.sum()):
            return None
        np.maximum.at(size, self.slot_row, np.abs(factor))
        size[size == 0] = 1.0
        return TermValues(factor / size[self.slot_row], constant / size, size, level)
