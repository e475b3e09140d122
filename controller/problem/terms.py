"""`lexmpc.Problem`, through which a user's function adds terms, and the rules that terms keep."""

from __future__ import annotations

import inspect
import math
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import get_args

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Quantity, Row, State, Term, TermKind, Variable
from lexmpc.controller.problem.expressions import Comparison, Expression, Sum
from lexmpc.controller.usercode import name_of
from lexmpc.controller.userfiles import suggestion

VIOLATION, REQUIREMENTS, PERIMETER, SIGNAL = "violation", "requirements", "perimeter", "signal"
"""The levels of priority that lexmpc has itself, from the first to the last."""
MAX_LEVELS, MAX_FACTORS, MAX_NUMBER = 20, 200_000, 1e12


def _parts(state: State, quantity: str) -> tuple[str, Mapping[str, object]]:
    """What has this quantity."""
    if quantity == "green":
        return "junction", state.junctions
    return ("gate", state.gates) if quantity in ("inflow", "queue") else ("link", state.links)


def _unknown(state: State, quantity: str, name: object) -> str:
    noun, known = _parts(state, quantity)
    return f"{quantity}: {name!r} is no {noun}{suggestion(str(name), known)}"


class _ById(Mapping[str, Expression]):
    def __init__(self, state: State, quantity: Quantity) -> None:
        self._state, self._quantity, self._known = state, quantity, _parts(state, quantity)[1]

    def __getitem__(self, name: str) -> Expression:
        if name not in self._known:
            raise KeyError(_unknown(self._state, self._quantity, name))

        def steps(phase: int) -> list[Sum]:
            horizon = range(self._state.horizon)
            return [Sum({Variable(self._quantity, name, k, phase): 1.0}) for k in horizon]

        if self._quantity != "green":
            return Expression(steps(0))
        return Expression([steps(p) for p in range(len(self._state.junctions[name].phases))])

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._known)


class Problem:
    """One cycle's MPC problem, to which a `terms` function adds constraints and costs.

    Attributes
    ----------
    state
        What has been measured and forecast.
    vehicles, outflow
        By link, one value for each step: the count at its end, and the vehicles that leave in it.
    queue, inflow
        By gate, likewise: the queue at the step's end, and the vehicles admitted in it.
    green
        By junction, then by phase: the seconds of green in each step.
    """

    def __init__(self, state: State) -> None:
        self.state = state
        self.vehicles: Mapping[str, Expression] = _ById(state, "vehicles")
        self.outflow: Mapping[str, Expression] = _ById(state, "outflow")
        self.inflow: Mapping[str, Expression] = _ById(state, "inflow")
        self.queue: Mapping[str, Expression] = _ById(state, "queue")
        self.green: Mapping[str, Expression] = _ById(state, "green")
        self._terms: list[Term] = []

    def require(self, constraint: Comparison | Iterable[Comparison], name: str = "") -> None:
        """Add a linear constraint, written with `<=`, `>=` or `==`, or a list of them.

        `name` stands for it in records and messages. The default is the calling function and line.
        """
        name = name or _caller()
        for one in constraint if isinstance(constraint, Iterable) else [constraint]:
            if not isinstance(one, Comparison):
                raise InputError(f"require needs a comparison of expressions, not {one!r:.40}")
            if any(part.squares for part in one.sums):
                raise InputError("a constraint must be linear; only a cost may have squares")
            self._terms.append(Term(name=name, kind=one.kind, rows=tuple(s.row for s in one.sums)))

    def minimise(
        self,
        cost: Expression | float,
        *,
        level: str | None = None,
        before: str | None = None,
        name: str = "",
    ) -> None:
        """Add a linear or convex quadratic cost. One with several values counts as their sum.

        Parameters
        ----------
        level
            Add it to this level: "perimeter", "signal" (the default) or one of your own.
        before
            Make it a new level, straight ahead of this one. `level`, or else `name`, names it.
        name
            As for `require`.
        """
        name = name or _caller()
        level = level or (SIGNAL if before is None else name)
        (total,) = Expression.of(cost).sum().sums
        if any(weight < 0 for weight, _ in total.squares):
            raise InputError("a square with a negative factor is not convex")
        squares = tuple((Sum(*row) * math.sqrt(weight)).row for weight, row in total.squares)
        kinds: dict[TermKind, tuple[Row, ...]] = {"sum": (total.row,), "squares": squares}
        self._terms += [
            Term(name=name, kind=kind, rows=rows, level=level, before=before)
            for kind, rows in kinds.items()
            if rows
        ]


def _caller() -> str:
    frame = sys._getframe(2)
    return f"{frame.f_code.co_name}, line {frame.f_lineno}"


def with_terms(state: State, function: Callable[[Problem], object]) -> State:
    """The state with the terms that `function` adds. They replace any of the same name."""
    problem = Problem(state)
    try:
        answer = function(problem)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = __file__, inspect.getfile(Expression)
        places = [f" ({f.filename}, line {f.lineno})" for f in frames if f.filename not in ours]
        cause = error.args[0] if isinstance(error, KeyError) and error.args else error
        if frames[-1].filename not in ours or not isinstance(error, InputError | KeyError):
            cause = f"{type(error).__name__}: {error}"
        raise InputError(f"terms: {name_of(function)}: {cause}{''.join(places[-1:])}") from error
    returned = answer if isinstance(answer, list | tuple) else [answer]
    if inspect.isgenerator(answer) or any(isinstance(a, Comparison | Expression) for a in returned):
        raise InputError(
            f"terms: {name_of(function)}: what it returns is not used; "
            "call problem.require() or problem.minimise()"
        )
    names = {term.name for term in problem._terms}
    kept = (term for term in state.terms if term.name not in names)
    state = replace(state, terms=(*kept, *problem._terms))
    check_terms(state)
    return state


def levels_of(terms: Sequence[Term]) -> list[str]:
    """The levels that have costs, from the first to the last."""
    levels = [PERIMETER, SIGNAL]
    first_before: dict[str, str] = {}
    for term in terms:
        if term.kind in ("at_most", "equal"):
            continue
        where, wanted = f"term {term.name!r}", term.level if term.before is None else term.before
        if wanted not in levels:
            hint = suggestion(str(wanted), levels) or f"; there are {', '.join(map(repr, levels))}"
            raise InputError(f"{where}: {wanted!r} is no level{hint}")
        if term.before is None or first_before.get(term.level) == term.before:
            continue
        if term.level in (VIOLATION, REQUIREMENTS, *levels):
            raise InputError(f"{where}: the level {term.level!r} has its place already")
        if len(levels) >= MAX_LEVELS:
            raise InputError(f"{where}: more levels than the limit of {MAX_LEVELS}")
        levels.insert(levels.index(term.before), term.level)
        first_before[term.level] = term.before
    return levels


def check_terms(state: State) -> None:
    """Raise an `InputError` that names the first term that does not fit the state."""
    if (size := sum(len(r.factors) + 1 for term in state.terms for r in term.rows)) > MAX_FACTORS:
        raise InputError(f"terms: {size:,} factors are above the limit of {MAX_FACTORS:,}")
    seen: set[Variable] = set()
    for term in state.terms:
        if not isinstance(term.name, str) or not isinstance(term.level, str):
            raise InputError(f"term {term.name!r}: its name and its level must be text")
        where = f"term {term.name!r}"
        if term.kind not in get_args(TermKind):
            raise InputError(f"{where}: {term.kind!r} is none of {', '.join(get_args(TermKind))}")
        for factors, constant in term.rows:
            if not sum(map(abs, factors.values()), abs(constant)) <= MAX_NUMBER:
                raise InputError(
                    f"{where}: has a number that is not finite, or above {MAX_NUMBER:g}"
                )
            for variable in factors.keys() - seen:
                if fault := _fault(state, variable):
                    raise InputError(f"{where}: {fault}")
                seen.add(variable)
    levels_of(state.terms)


def _fault(state: State, variable: Variable) -> str | None:
    quantity, name, step, phase = variable
    if quantity not in get_args(Quantity):
        return f"{quantity!r} is none of {', '.join(get_args(Quantity))}"
    if name not in _parts(state, quantity)[1]:
        return _unknown(state, quantity, name)
    if step not in range(state.horizon):
        return f"{quantity} of {name!r}: the horizon has no step {step}"
    if phase not in range(len(state.junctions[name].phases) if quantity == "green" else 1):
        return f"{quantity} of {name!r}: there is no phase {phase}"
    return None
