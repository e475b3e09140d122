"""The network's equations (A' diag(weight) A + rho I) x = b, solved by its agents together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from lexmpc.controller.compiled import Index, Rows, index
from lexmpc.controller.problem.topology import Floats, Ints, ints
from lexmpc.controller.solvers.admm.cholesky import factor_pattern
from lexmpc.controller.solvers.messaging.channel import Site
from lexmpc.controller.solvers.messaging.traffic import Traffic
from lexmpc.controller.solvers.newton import fronts
from lexmpc.controller.solvers.newton.merging import Merging

_PASSING_UP = 5
"""Adding a value to the parent's matrix takes about as long as so many multiplications."""

_Pass = tuple[Callable[..., None], fronts.Fronts, Floats, Ints | Index]
"""Work on the way up, with the values that it sends and where each front's start."""


@dataclass(eq=False)
class _Front:
    unknowns: Ints
    """In the order of elimination. Shared values are numbered after all columns."""
    pivots: int = 0
    parent: _Front | None = None
    peer: int | None = None
    """An agent in another process: it takes this front if there is no parent, or else gives it."""


class System:
    """`shared` gives each column's number in `merging`, or is negative for an agent's own.

    Both neighbours have a column for a value that they share, and get the same solution in it.
    Each agent's columns must be contiguous, with the shared ones last and in rising order.
    """

    def __init__(
        self, site: Site, merging: Merging, matrix: sparse.csr_array, agent: Ints, shared: Ints
    ) -> None:
        self._channel, width = site.channel, len(agent)
        unknown = np.where(shared < 0, np.arange(width), width + shared)
        ends = {
            a: _Front(width + merging.values(merging.groups[a].outer)) for a in site.hosted.tolist()
        }
        home = _own_fronts(matrix, unknown, [ends[a] for a in agent.tolist()])
        own = sorted({*home} - {*ends.values()}, key=lambda f: f.unknowns[f.pivots - 1])
        order = [*own, *_joint_fronts(merging, ends, width)]

        number = {front: f for f, front in enumerate(order)}
        sizes = ints(len(front.unknowns) for front in order)
        start, cell = np.cumsum(np.append(0, sizes)), np.cumsum(np.append(0, sizes**2))
        parent = ints(number[front.parent] if front.parent else -1 for front in order)
        span = width + len(merging.values(list(range(len(merging.first)))))
        unknowns = np.concatenate([front.unknowns for front in order])
        keys = np.repeat(np.arange(len(order)), sizes) * span + unknowns

        def places(front: Ints, wanted: Ints) -> Ints:
            found: Ints = np.searchsorted(keys, front * span + wanted) - start[front]
            return found

        column_front, terms = ints(number[front] for front in home), np.diff(matrix.indptr)
        row_front = column_front[np.append(matrix.indices, 0)[matrix.indptr[:-1]]]
        place = places(column_front, unknown)
        self._place: Ints = start[column_front] + place
        self._diagonal = cell[column_front] + place * (sizes[column_front] + 1)
        self._fronts = fronts.Fronts(
            pivots=index([front.pivots for front in order]),
            parent=parent,
            start=index(start),
            cell=cell,
            above=index(np.maximum(places(np.repeat(parent, sizes), unknowns), 0)),
            matrix=np.zeros(cell[-1]),
            vector=np.zeros(start[-1]),
            row_front=index(row_front),
            term_place=index(places(np.repeat(row_front, terms), unknown[matrix.indices])),
        )
        self._mail = {f: front.peer for f, front in enumerate(order) if front.peer is not None}
        edges = {0, len(order), *self._mail, *(f + 1 for f in self._mail)}
        self._runs = list(pairwise(sorted(edges)))

        hops = ints(group.hops for group in merging.groups)
        outer = ints(merging.width(group.outer) for group in merging.groups)
        self._tree, self._depth = merging.tree, max(group.ready for group in merging.groups)
        self._vector_values = int(hops @ outer)
        self._matrix_values = int(hops @ (outer * (outer + 1) // 2))
        self._is_factorised = False

    def assemble(self, matrix: Rows, weight: Floats, rho: float) -> None:
        """The next `solve` factorises these equations on its way up."""
        self._fronts.matrix[:] = 0.0
        self._fronts.matrix[self._diagonal] = rho
        fronts.assemble(self._fronts, matrix, weight)
        self._is_factorised = False

    def solve(self, rights: Sequence[Floats], traffic: Traffic) -> list[Floats]:
        """x for each b, whose shared values are the sums of both neighbours' parts in `rights`.

        All travel together, once up the tree of groups and once down.
        """
        whole, start = self._fronts, self._fronts.start
        sides = [whole._replace(vector=np.zeros_like(whole.vector)) for _ in rights]
        for side, right in zip(sides, rights, strict=True):
            side.vector[self._place] = right
        passes: list[_Pass] = [(fronts.forward, side, side.vector, start) for side in sides]
        values = 2 * len(rights) * self._vector_values
        if not self._is_factorised:
            passes.insert(0, (fronts.factorise, whole, whole.matrix, whole.cell))
            values, self._is_factorised = values + self._matrix_values, True
        for first, end in self._runs:
            for work, side, sent, at in passes:
                if first in self._mail:
                    self._post(first, sent[at[first] : at[end]], upwards=True)
                work(side, first, end)
        for first, end in reversed(self._runs):
            for side in sides:
                fronts.backward(side, first, end)
                if first in self._mail:
                    self._post(first, side.vector[start[first] : start[end]], upwards=False)
        traffic.relay(self._tree, self._depth, values)
        return [side.vector[self._place] for side in sides]

    def _post(self, front: int, values: Floats, upwards: bool) -> None:
        sends = (self._fronts.parent[front] < 0) == upwards
        (self._channel.send if sends else self._channel.receive)(self._mail[front], values)


def _own_fronts(matrix: sparse.csr_array, unknown: Ints, ends: list[_Front]) -> list[_Front]:
    """By column, the front that eliminates it. For a shared one, its agent's front in `ends`."""
    below, width = factor_pattern(matrix), len(unknown)
    own = (unknown < width).tolist()
    home = list(ends)
    pivots: dict[_Front, list[int]] = {}
    for j in filter(own.__getitem__, reversed(range(width))):
        rest = len(below[j])
        parent = home[below[j][0]] if rest else None
        if parent and own[below[j][0]]:
            size = len(parent.unknowns) + len(pivots[parent])
            if size**2 <= (1 + _PASSING_UP) * rest**2:
                home[j] = parent
                pivots[parent].append(j)
                continue
        home[j] = _Front(unknown[below[j]], parent=parent)
        pivots[home[j]] = [j]
    for front, columns in pivots.items():
        front.unknowns, front.pivots = np.append(columns[::-1], front.unknowns), len(columns)
    return home


def _joint_fronts(merging: Merging, ends: dict[int, _Front], width: int) -> Iterator[_Front]:
    """The hosted groups' fronts, and one without pivots for each that is sent or received."""
    hosted = dict(ends)
    for g, group in enumerate(merging.groups):
        if group.inner and group.host in ends:
            unknowns = width + merging.values([*group.inner, *group.outer])
            hosted[g] = _Front(unknowns, merging.width(group.inner))
    for g, group in enumerate(merging.groups):
        if g in hosted:
            yield hosted[g]
        if group.parent is None:
            continue
        if g in hosted and group.parent in hosted:
            hosted[g].parent = hosted[group.parent]
        elif g in hosted or group.parent in hosted:
            letter = _Front(width + merging.values(group.outer), 0, hosted.get(group.parent))
            letter.peer = group.host if letter.parent else merging.groups[group.parent].host
            if g in hosted:
                hosted[g].parent = letter
            yield letter
