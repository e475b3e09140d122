"""The tuned distributed solver: a stage for each level, and when Newton's method takes over."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lexmpc.controller.interface import Status
from lexmpc.controller.problem.program import CLEAR_PRICE, Limits, Program
from lexmpc.controller.problem.topology import Floats
from lexmpc.controller.solvers.admm.agents import Agents, Objective, Outcome, Tuning
from lexmpc.controller.solvers.admm.cumulative import Cumulative, Stage
from lexmpc.controller.solvers.admm.cycle import Allowance, Cycle, Findings
from lexmpc.controller.solvers.base import Budget, Observer, Solution, Unsolved, stage_details
from lexmpc.controller.solvers.messaging.channel import Site
from lexmpc.controller.solvers.messaging.clock import TimeUp
from lexmpc.controller.solvers.messaging.traffic import Traffic
from lexmpc.controller.solvers.newton.stages import Newton

# All stages but the last need precise multipliers, which decide the face. That needs only flows.
_TUNING = {
    "soft": Tuning(
        tolerance=1e-6,
        relaxation=1.2,
        balance_after=100,
        short_epochs=3,
        shared_penalty=0.3,
        memory=0,
    ),
    "linear": Tuning(
        tolerance=1e-6,
        relaxation=1.2,
        balance_after=50,
        short_epochs=3,
        shared_penalty=0.5,
        memory=0.5,
    ),
    "quadratic": Tuning(
        tolerance=1e-6,
        relaxation=1.6,
        balance_after=10,
        short_epochs=3,
        shared_penalty=0.5,
        memory=0.5,
    ),
    "last": Tuning(
        tolerance=1e-3,
        relaxation=1.6,
        balance_after=10,
        short_epochs=8,
        shared_penalty=0.1,
        memory=0.7,
    ),
}
_HARMLESS, _NOISE = 1e-9, 5e-6
"""Multipliers between these could move a flow, and ADMM does not resolve them."""
_MOVED = 0.02
_PLAY = 1e-5
"""How far later stages may move a row that a stage has squared, since its value is not exact."""
_GUESS_ITERATIONS, _GUESS_PRICE = 300, 100.0
_USEFUL_ITERATIONS, _USEFUL_STEPS = 15, 5
"""Of ADMM and of Newton's method on the costs, after which an iterate beats a plan by load."""
_LONGEST_PAUSE, _FAIR_TRY = 16, 100


def _patience(agents: int) -> int:
    """The ADMM iterations that take about as long as a whole cycle by Newton's method."""
    return max(400, round(200 * math.sqrt(agents)))


def _no(z: Floats) -> bool:
    return False


class _WrongGuess(Exception):
    """A stage that was skipped does not have the minimum 0 after all."""


class _TooHard(Exception):
    """ADMM is too slow or too coarse for this cycle."""


class Admm:
    """Solves level after level, each on the optimal face of the one before."""

    def __init__(
        self, site: Site, observer: Observer | None = None, newton_only: bool = False
    ) -> None:
        self._site, self._observer = site, observer
        self._form = Cumulative(site)
        self._agents = Agents(site, self._form)
        self._newton: Newton | None = None
        self._newton_only = newton_only
        self._prices: dict[str, Floats] = defaultdict(lambda: np.zeros(self._form.iterated))
        """Each stage's latest multipliers, from which it starts in the next cycle."""
        self._last: Findings | None = None
        self._was_cut_short = False
        self._pause = self._next_pause = 0
        """The cycles for which ADMM is not tried: from now, and after it next gives up."""

    def solve(self, program: Program, budget: Budget) -> Solution:
        problem, traffic = self._form.stages(program), Traffic(self._site, budget.lines)
        self._agents.load(problem.matrix)
        cycle = self._cycle = Cycle(
            problem=problem,
            budget=budget,
            traffic=traffic,
            started=time.perf_counter(),
            is_hurried=self._was_cut_short or budget.lines is not None,
            watch=self._observer and partial(self._watch, self._observer),
        )
        try:
            found = self._last = self._by_admm() or self._by_newton()
            soft = {level.name for level in program.levels if level.soft is not None}
            status: Status = "optimal" if soft <= found.met else "relaxed"
            is_of_use = True
        except (Unsolved, TimeUp):
            status, is_of_use = "fallback", self._wind_up()
        self._forget_overflow()
        self._was_cut_short = status == "fallback"
        return Solution(
            status=status,
            decisions=self._form.decisions(self._agents.it.x) if is_of_use else None,
            prices={name: self._form.prices(p) for name, p in cycle.prices.items() if is_of_use},
            iterations=cycle.iterations.total(),
            details=stage_details(cycle.iterations, self._was_cut_short)
            | {"newton_steps": cycle.newton_steps.total()}
            | traffic.report(),
        )

    def _wind_up(self) -> bool:
        """Leave the best x that is to be had if the budget is too small. False if it is of no use.

        Until it has a cost, x only keeps the constraints, which closed gates would do too.
        """
        cycle, problem = self._cycle, self._cycle.problem
        self._last = Findings(frozenset(cycle.met))
        costs = [stage.name for stage in problem.stages if stage.level.soft is None]
        steps = sum(cycle.newton_steps[name] for name in costs)
        if self._newton and steps >= _USEFUL_STEPS:
            self._agents.it.x[:] = self._newton.method.x
        elif cycle.is_hurried and cycle.iterations_left and cycle.traffic.seconds_left > 0:
            start = sum(weight * self._prices[name] for name, weight in problem.weights().items())
            blend = problem.blend()
            limits = blend.limits(problem.floor, problem.ceiling)
            objective = self._objective(blend, limits, _no, cycle.allowance(takes_all=True))
            found = self._agents.solve(objective, np.asarray(start), cycle.traffic)
            cycle.iterations[blend.name] += found.iterations
        # Where the budget ends before ADMM's patience does, the other method gets its turn.
        self._pause = int(not cycle.newton_steps.total() and cycle.iterations.total() >= _FAIR_TRY)
        iterations = sum(cycle.iterations[name] for name in costs) - steps
        return steps >= _USEFUL_STEPS or iterations >= _USEFUL_ITERATIONS

    def _forget_overflow(self) -> None:
        for values in (self._agents.it.x, *self._prices.values()):
            if not np.isfinite(values).all():
                values[:] = 0.0

    def _by_admm(self) -> Findings | None:
        """The first stages that cost 0 last cycle are guessed to do so again, and skipped."""
        last = self._last
        if self._newton_only or (
            (self._pause or (last and last.faint)) and self._cycle.has_time_for_newton()
        ):
            self._pause = max(self._pause - 1, 0)
            return None
        skipped = self._cycle.met_again(last)
        while True:
            try:
                found, self._next_pause = self._stages(skipped), 0
            except _WrongGuess:
                skipped -= 1
            except _TooHard:
                self._pause = self._next_pause
                self._next_pause = min(2 * self._pause + 2, _LONGEST_PAUSE)
                self._last = last if skipped else None
                return None
            else:
                return found

    def _by_newton(self) -> Findings:
        cycle, problem = self._cycle, self._cycle.problem
        if not (self._newton_only or cycle.has_time_for_newton()):
            raise Unsolved
        self._newton = self._newton or Newton(self._site, self._form)
        found = self._newton.solve(cycle, self._last)
        self._agents.it.x[:] = self._newton.method.x
        self._prices.update(cycle.prices)
        if problem.guide:
            last = problem.stages[-1].name
            self._prices[last] = (
                cycle.prices[last] - problem.theta * self._prices[problem.guide.name]
            )
        return found

    def _stages(self, skipped: int) -> Findings:
        cycle, problem = self._cycle, self._cycle.problem
        *ahead, last = problem.stages
        least, most, is_hopeless = cycle.skip(skipped)
        guess = is_hopeless if skipped else None
        met = {stage.name for stage in ahead[:skipped]}
        resting, unseen = np.full(len(least), np.nan), False
        for stage in ahead[skipped:]:
            limits = stage.limits(least, most)
            found, guess = self._run(stage, limits, stage.falls_short, guess), None
            if not found.finding:
                met.add(stage.name)
            cycle.met = met
            np.copyto(resting, found.value, where=limits.faint(found.price, _NOISE, CLEAR_PRICE))
            unseen |= found.finding and problem.dilutes(found.price, _HARMLESS, _NOISE)
            least, most = limits.face(found.price)
            if stage.curvature is not None:
                least = np.where(stage.squared, np.maximum(least, found.value - _PLAY), least)
                most = np.where(stage.squared, np.minimum(most, found.value + _PLAY), most)
        limits, head_start = Limits.hard(least, most), np.zeros(len(least))
        if problem.guide:
            head_start = problem.theta * self._run(problem.guide, limits, _no, guess).price
            guess = None

        # ADMM's multipliers are too coarse to carry a faint one over. That is no loss if its row
        # stays where it was, and if none can be hidden in the noise.
        def in_doubt(z: Floats) -> bool:
            return unseen or bool((np.abs(z - resting) > _MOVED).any())

        if self._run(last, limits, in_doubt, guess, head_start).finding:
            raise _TooHard
        return Findings(frozenset(met))

    def _objective(
        self, stage: Stage, limits: Limits, question: Callable[[Floats], bool], allowance: Allowance
    ) -> Objective:
        is_last = stage.name == self._cycle.problem.stages[-1].name
        kind = "linear" if stage.level.soft is None else "soft"
        if stage.curvature is not None:
            kind = "last" if is_last else "quadratic"
        return Objective(
            name=stage.name,
            limits=limits,
            slope=stage.slope,
            curvature=0.0 if stage.curvature is None else stage.curvature,
            tuning=_TUNING[kind],
            question=question,
            **allowance._asdict(),
        )

    def _run(
        self,
        stage: Stage,
        limits: Limits,
        question: Callable[[Floats], bool],
        guess: bool | None,
        head_start: Floats | float = 0.0,
    ) -> Outcome:
        """Solve one stage, from last cycle's multipliers plus `head_start`.

        `guess` is None if the limits are certain. Otherwise it says whether they are hopeless.
        """
        cycle, name, is_last = self._cycle, stage.name, stage is self._cycle.problem.stages[-1]
        takes_all = is_last and guess is None
        objective = self._objective(stage, limits, question, cycle.allowance(takes_all))
        allowed = _patience(self._site.graph.agents) - cycle.iterations.total()
        objective = replace(objective, iterations=min(objective.iterations, allowed))
        if not objective.iterations and allowed > 0:
            raise Unsolved
        if guess is not None:
            objective = replace(
                objective,
                iterations=min(objective.iterations, _GUESS_ITERATIONS),
                highest_price=_GUESS_PRICE * stage.level.largest,
                hopeless=guess,
            )
        watch = cycle.watch and partial(cycle.watch, lambda: self._agents.it.x, name)
        found = self._agents.solve(objective, self._prices[name] + head_start, cycle.traffic, watch)
        cycle.iterations[name] += found.iterations
        spent = found.out_of_time or not cycle.allowance(takes_all).iterations
        if not (found.solved or spent):
            raise _TooHard if guess is None else _WrongGuess
        self._prices[name], cycle.prices[name] = found.price - head_start, found.price
        if not found.solved or (found.out_of_time and not is_last):
            raise Unsolved
        return found

    def _watch(
        self, observer: Observer, x: Callable[[], Floats], stage: str, done: int, residual: float
    ) -> None:
        observer(stage, self._cycle.iterations[stage] + done, residual, self._form.decisions(x()))
