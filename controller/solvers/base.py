"""What all solvers share: reuse of the set-up, the budget, and turning decisions into a plan."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from lexmpc.controller.interface import Plan, State, Status
from lexmpc.controller.problem.posing import program_of
from lexmpc.controller.problem.program import Decisions, Program
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.term_table import TermTable, TermValues, terms_of
from lexmpc.controller.problem.terms import PERIMETER, SIGNAL, VIOLATION, check_terms
from lexmpc.controller.problem.topology import Floats, structure_of
from lexmpc.controller.solvers.messaging.clock import Lines
from lexmpc.controller.solvers.plans import Plans
from lexmpc.controller.splits import share_green

Observer = Callable[[str, int, float, Decisions], None]
"""Is told the level, iteration, residual and decisions as a solver goes along."""


class Unsolved(Exception):
    """A level ran out of iterations or time."""


@dataclass(frozen=True)
class Budget:
    """What one solve may spend."""

    deadline: float = math.inf
    """On the clock of `time.perf_counter`."""
    iterations: int | None = None
    lines: Lines | None = None
    """If the agents' network is simulated."""


@dataclass(frozen=True, kw_only=True)
class Solution:
    status: Status
    decisions: Decisions | None
    """With the status "fallback" they are the last iterate, or None if that is of no use."""
    prices: dict[str, Floats] = field(default_factory=dict)
    """By level, then by row of the `Structure`. They are positive at an upper limit."""
    iterations: int = 0
    details: dict[str, float] = field(default_factory=dict)


def stage_details(iterations: Mapping[str, int], cut_short: bool) -> dict[str, float]:
    """The iterations of all levels that terms have added are counted together."""
    ours = (VIOLATION, PERIMETER, SIGNAL)
    counts: dict[str, float] = {f"{name}_iterations": iterations.get(name, 0) for name in ours}
    if added := [count for name, count in iterations.items() if name not in ours]:
        counts["term_iterations"] = sum(added)
    return counts | {"cut_short": int(cut_short)}


class Method(Protocol):
    """A way to solve every cycle of one structure."""

    def solve(self, program: Program, budget: Budget) -> Solution: ...


class _Setup(NamedTuple):
    structure: Structure
    method: Method
    plans: Plans


class Solver:
    """Plans consecutive cycles.

    `build` is called once for cycles with terms or a limit and once for those without, and again
    only when the network changes or a term has new rows or variables.
    """

    def __init__(
        self,
        build: Callable[[State, Structure], Method],
        *,
        theta: float | None = None,
        time_budget: float | None = None,
        iteration_budget: int | None = None,
        check: Callable[[State], None] | None = None,
        delay: float = 0.0,
        loss: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._build, self._theta, self._check = build, theta, check
        self._time_budget = math.inf if time_budget is None else time_budget
        self._iteration_budget = iteration_budget
        self._network: tuple[Any, ...] | None = None
        self._setups: dict[bool, _Setup] = {}
        self._delay, self._loss, self._seed = delay, loss, seed
        self._finishing, self._cycles = 0.0, 0

    def solve(self, state: State) -> Plan:
        start = time.perf_counter()
        if not state.links:
            return Plan(green=share_green(state, {}), perimeter_cost=0.0, signal_cost=0.0)
        if self._check:
            self._check(state)
        (structure, method, plans), terms = self._set_up(state)
        program = program_of(state, structure, self._theta, terms)
        # Time is kept back to set up one more stage and to write the plan.
        usable = min(0.9 * self._time_budget, self._time_budget - 3 * self._finishing)
        lines, self._cycles = None, self._cycles + 1
        if self._delay or self._loss:
            seconds, seed = 0.9 * min(self._time_budget, state.cycle), (self._seed, self._cycles)
            lines = Lines(delay=self._delay, loss=self._loss, seconds=seconds, seed=seed)
        solution = method.solve(program, Budget(start + usable, self._iteration_budget, lines))
        solved = time.perf_counter()
        plan = plans.plan(state, program, solution.status, solution.decisions, solution.prices)
        end = time.perf_counter()
        self._finishing = end - solved
        return replace(
            plan, iterations=solution.iterations, seconds=end - start, details=solution.details
        )

    def _set_up(self, state: State) -> tuple[_Setup, TermValues]:
        if (network := structure_of(state)) != self._network:
            self._network, self._setups = network, {}
        terms = terms_of(state)
        setup = self._setups.get(bool(terms))
        if setup is None or (values := setup.structure.table.values(terms)) is None:
            check_terms(state)
            structure = Structure(state, TermTable(terms, setup.structure.table if setup else None))
            setup = _Setup(structure, self._build(state, structure), Plans(structure))
            self._setups[bool(terms)], values = setup, structure.table.values(terms)
        assert values is not None
        return setup, values
