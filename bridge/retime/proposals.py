"""The next plans to simulate, from the queue model and from what SUMO has shown so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from lexmpc.bridge.retime.programs import City, Plan
from lexmpc.bridge.retime.survey import Survey
from lexmpc.bridge.retime.trace import Trace
from lexmpc.bridge.retime.trials import Outcome
from lexmpc.controller.retiming.model import Measured, QueueModel, in_order
from lexmpc.controller.retiming.plans import Timings
from lexmpc.controller.retiming.search import Search
from lexmpc.scenarios.network.roads import read_roads

FITTED_RUNS = 3
"""The best so far. The model is fitted to them and to the latest."""
DRAFT_SWEEPS, SWEEPS = 1, 3
DRAFTING_ROUNDS = 2
"""The first round drafts in a model that has seen only the city's plan, so the next does too."""
TAIL_SECONDS = 600.0
"""For which a period's last vehicles are followed into the next."""


@dataclass
class Candidate:
    """A plan and its runs. The first run is traced. One that failed has none."""

    name: str
    plan: Plan
    outcomes: list[Outcome] = field(default_factory=list)

    @property
    def delay(self) -> float:
        return fmean(outcome.delay for outcome in self.outcomes) if self.outcomes else math.inf


class Proposer:
    """`starts` has the begin of each period, in seconds since the run's. `pilot` is the trace of
    the city's own plan."""

    def __init__(
        self, city: City, pilot: Trace, starts: Sequence[float], cycles: tuple[int, int]
    ) -> None:
        self._city, self._starts, self._cycles = city, starts, cycles
        networks = city.setup.config.inputs["net-file"]
        self._roads = read_roads(networks, (), (0, math.inf), every_node=True)
        self._own = {name: city.own_timing(name, pilot) for name in city.phasings}
        self._static = {name for name in city.phasings if city.is_static(name)}

    def propose(
        self, tried: Sequence[Candidate], number: int, count: int, is_late: Callable[[], bool]
    ) -> list[Plan]:
        """Up to `count` new plans for round `number`, from 1 on. `tried` starts with the city's."""
        native, *others = ran = [candidate for candidate in tried if candidate.outcomes]
        ranked = sorted(others, key=lambda candidate: candidate.delay) or [native]
        fitted = [*sorted(ran, key=lambda candidate: candidate.delay)[:FITTED_RUNS], ran[-1]]
        # A survey of its own for each round, so that one that resumes finds the same plans.
        survey, best = Survey(self._roads), ranked[0]
        needed = {candidate.name: candidate for candidate in (native, best, *fitted)}
        runs = {name: survey.measure(x.outcomes[0].trace()) for name, x in needed.items()}
        chosen = [runs[name] for name in dict.fromkeys(candidate.name for candidate in fitted)]
        model = survey.model(chosen, runs[native.name].shown, self._city.phasings)

        def searches(start: Candidate | None = None) -> list[Search | None]:
            """An actuated signal that has gone back to its program stays so: only SUMO can tell."""
            kept = self._own.keys() - self._static - start.plan[0].keys() if start else set()
            return self._searches(model, runs[best.name], kept, number, is_late)

        found: list[Plan] = []

        def offer(plan: Plan) -> None:
            if plan[0] and plan not in (*found, *(candidate.plan for candidate in tried)):
                found.append(plan)

        if others:
            offer(self._improved(searches(best), best.plan))
            if len(found) < count and number != DRAFTING_ROUNDS:
                offer(self._partly_own(model, best.plan, runs[best.name], runs[native.name]))
        if len(found) < count and (number <= DRAFTING_ROUNDS or not others):
            periods = searches()
            drafts = [search.drafts(DRAFT_SWEEPS) if search else [] for search in periods]
            for rank in range(count - len(found)):
                start = [plans[rank % len(plans)] if plans else {} for plans in drafts]
                offer(self._improved(periods, start))
        for start_from in ranked[1:3]:
            if len(found) < count:
                offer(self._improved(searches(start_from), start_from.plan))
        return found

    def _searches(
        self,
        model: QueueModel,
        run: Measured,
        kept: Collection[str],
        seed: int,
        is_late: Callable[[], bool],
    ) -> list[Search | None]:
        """One for each period that has traffic."""
        found: list[Search | None] = []
        for begin, end in zip(self._starts, [*self._starts[1:], math.inf], strict=True):
            traffic = in_order(run.traffic, (begin <= run.traffic.due) & (run.traffic.due < end))
            search = None
            if len(traffic.due):
                search = Search(
                    model,
                    traffic,
                    min(end + TAIL_SECONDS, run.end),
                    own=self._own,
                    cycles=self._cycles,
                    kept=kept,
                    seed=seed,
                    is_late=is_late,
                )
            found.append(search)
        return found

    def _improved(self, searches: Sequence[Search | None], start: Plan) -> Plan:
        plan: list[Timings] = [
            search.without_idle_changes(search.improved(timings, SWEEPS), self._static)
            if search
            else {}
            for search, timings in zip(searches, start, strict=True)
        ]
        changed = [name for name in self._own if any(name in timings for timings in plan)]
        return [{name: timings.get(name, self._own[name]) for name in changed} for timings in plan]

    def _partly_own(self, model: QueueModel, plan: Plan, run: Measured, native: Measured) -> Plan:
        """Without the signals whose own traffic SUMO delayed less under the city's programs."""
        now, before = (
            np.bincount(model.owners(x.traffic) + 1, x.lost, len(model.names) + 1)[1:]
            for x in (run, native)
        )
        better = {name for name, a, b in zip(model.names, now, before, strict=True) if a < b}
        return [{name: x for name, x in timings.items() if name in better} for timings in plan]
