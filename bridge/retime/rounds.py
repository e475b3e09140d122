"""The search in SUMO: rounds of proposed plans on one seed, and the best of them on more."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from lexmpc.bridge import retime
from lexmpc.bridge.batch.fingerprint import digest, source_digest
from lexmpc.bridge.batch.progress import clock
from lexmpc.bridge.retime.programs import City, Plan, plans_xml
from lexmpc.bridge.retime.proposals import Candidate, Proposer
from lexmpc.bridge.retime.trial import Trial
from lexmpc.bridge.retime.trials import Outcome, Trials
from lexmpc.controller import retiming
from lexmpc.controller.errors import InputError
from lexmpc.controller.retiming.plans import Timing
from lexmpc.results.store.stored import json_bytes, read_json, write_whole
from lexmpc.results.text import counted

FIRST_SEED, MOST_SEEDS = 101, 10
LEAST_MODEL_SHARE = 0.25
"""Of the time budget: what the first round's model gets, however long the simulations take."""
WRITING_SECONDS = 15.0
OWN = "the city's plan"
_CODE = source_digest(retime, retiming)


@dataclass(frozen=True)
class Budget:
    simulations: int
    """Of the search."""
    seconds: float
    """For the whole command, from `started` on."""
    started: float
    verifying: int
    """The simulations that follow the search."""

    @property
    def plans_a_round(self) -> int:
        """It does not follow the number of cores, so that the result does not. Few simulations
        teach the model more if it is fitted after each."""
        return 2 if self.simulations >= 10 else 1

    @property
    def finalists(self) -> int:
        return 3 if self.simulations >= 18 else 2

    @property
    def more_seeds(self) -> int:
        """On which the finalists run. They get up to a third of the simulations."""
        return min(MOST_SEEDS - 1, self.simulations // 3 // self.finalists)


class Rounds:
    """Makes the pilot run of the city's own plan. `starts` are seconds since the run's begin."""

    def __init__(
        self,
        city: City,
        trials: Trials,
        starts: Sequence[float],
        cycles: tuple[int, int],
        budget: Budget,
    ) -> None:
        self._city, self._trials, self._budget = city, trials, budget
        self._starts, self._cycles = starts, cycles
        outcomes = trials.run_all([(OWN, Trial(vehicles=True), FIRST_SEED)])
        self.tried = [Candidate(OWN, [{} for _ in starts], outcomes)]
        self.pilot = outcomes[0].trace()
        if not self.pilot.journeys:
            raise InputError(f"{city.setup.scenario.origin}: no vehicle is due in the run")
        self._proposer = Proposer(city, self.pilot, starts, cycles)
        self.ran_out = False
        """Whether the time budget ended the search."""

    def best(self) -> Candidate:
        """It may be the city's own plan."""
        budget, say = self._budget, self._trials.display.say
        say(f"Delay under {OWN}: {self.tried[0].delay:.1f} s")
        for number in count(1):
            left = budget.simulations - budget.finalists * budget.more_seeds - len(self.tried)
            plans = self._proposals(number, min(budget.plans_a_round, left)) if left > 0 else []
            if not plans:
                break
            new = [Candidate(f"plan {k}", plan) for k, plan in enumerate(plans, len(self.tried))]
            self._run(new, [FIRST_SEED])
            self.tried += new
            delays = ", ".join(f"{x.name} {x.delay:.1f} s" for x in new if x.outcomes)
            least = min(x.delay for x in self.tried)
            say(f"Round {number}: {delays or 'no run finished'}; the best so far {least:.1f} s")
        finalists = sorted(self.tried, key=lambda x: x.delay)[: budget.finalists]
        if len(finalists) > 1:
            self._run(finalists, range(FIRST_SEED + 1, FIRST_SEED + 1 + self._seeds_in_time()))
        return min(finalists, key=lambda x: x.delay)

    def xml(self, plan: Plan) -> str:
        starts = [self._city.setup.begin + start for start in self._starts]
        return plans_xml(self._city, plan, starts, self.pilot.offsets)

    def _run(self, candidates: Sequence[Candidate], seeds: Sequence[int]) -> None:
        asked = [(x, seed) for x in candidates for seed in seeds]
        outcomes = self._trials.run(
            [
                (x.name, Trial(self.xml(x.plan) if x.plan[0] else "", seed == FIRST_SEED), seed)
                for x, seed in asked
            ]
        )
        for (candidate, _), outcome in zip(asked, outcomes, strict=True):
            if isinstance(outcome, Outcome):
                candidate.outcomes.append(outcome)
        for candidate in candidates:
            if len(candidate.outcomes) < len({FIRST_SEED, *seeds}):
                candidate.outcomes.clear()

    def _proposals(self, number: int, wanted: int) -> list[Plan]:
        """Those that an earlier command stored, or else new ones if there is time."""
        history = [(x.plan, x.delay) for x in self.tried]
        key = digest(self._trials.identity, _CODE, self._starts, self._cycles, history, wanted)
        path = self._trials.folder.path / "proposals" / f"round-{number}_{key[:10]}.json"
        if path.is_file():
            return [
                [{name: Timing(c, tuple(g), o) for name, (c, g, o) in x.items()} for x in plan]
                for plan in read_json(path)["plans"]
            ]
        budget = self._budget
        deadline = self._last_start(wanted, budget.finalists * budget.more_seeds)
        if number == 1:
            deadline = max(deadline, time.monotonic() + LEAST_MODEL_SHARE * budget.seconds)
        if time.monotonic() > deadline:
            self.ran_out = True
            return []

        def is_late() -> bool:
            used, now = sum(len(x.outcomes) for x in self.tried), time.monotonic()
            done = max(used / budget.simulations, (now - budget.started) / budget.seconds)
            if now > shown[0]:
                shown[0] = now + 1
                text = f"{counted(used, 'simulation')} in {clock(now - budget.started)}"
                self._trials.display.update(min(done, 1), f"round {number} in the model, {text}")
            self.ran_out |= now > deadline
            return now > deadline

        shown = [0.0]
        plans = self._proposer.propose(self.tried, number, wanted, is_late)
        write_whole(path, json_bytes({"plans": plans}))
        return plans

    def _seeds_in_time(self) -> int:
        budget = self._budget
        for seeds in range(budget.more_seeds, 0, -1):
            # A batch of runs may overrun by a part of one, rather than be left out.
            if time.monotonic() < self._last_start(budget.finalists * seeds - 1):
                return seeds
            self.ran_out = True
        return 0

    def _last_start(self, *batches: int) -> float:
        """The time by which batches of so many runs must start, with the verification to come."""
        slots = max(1, self._trials.pool.slots())
        each = max(x.figures["clock_s"] for c in self.tried for x in c.outcomes[:1])
        waves = sum(math.ceil(runs / slots) for runs in (*batches, self._budget.verifying))
        return float(self._budget.started + self._budget.seconds - waves * each - WRITING_SECONDS)
