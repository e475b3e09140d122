"""A whole retiming: search, verify on other seeds, and write what an engineer hands in."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from lexmpc.bridge.retime.corridor import Corridor, busiest_corridor, directions, named_corridor
from lexmpc.bridge.retime.programs import City, city_of
from lexmpc.bridge.retime.proposals import Candidate
from lexmpc.bridge.retime.request import Request, period_starts
from lexmpc.bridge.retime.rounds import FIRST_SEED, MOST_SEEDS, OWN, Budget, Rounds
from lexmpc.bridge.retime.sheets import timing_sheets
from lexmpc.bridge.retime.trial import PLANS, Trial, setup_of
from lexmpc.bridge.retime.trials import Outcome, Trials, trials_of
from lexmpc.bridge.settings import run_settings
from lexmpc.controller.errors import InputError
from lexmpc.results.report.outputs import replace_outputs
from lexmpc.results.report.retiming import Retiming, retiming_files
from lexmpc.results.report.time_space import Panel, time_of_day
from lexmpc.results.store.manifest import MANIFEST
from lexmpc.scenarios.files.schema import MAX_DURATION

SEARCH = "search"
"""The folder of the runs."""
DIAGRAM_SECONDS = 300.0


def retime(request: Request) -> Retiming:
    started, experiment = time.monotonic(), request.experiment
    tuning = range(FIRST_SEED, FIRST_SEED + MOST_SEEDS)
    for seed in sorted({*experiment.seeds} & {*tuning}):
        raise InputError(f"seeds: {seed} cannot verify; the search has {tuning[0]} to {tuning[-1]}")
    _check_folder(request.out)
    with tempfile.TemporaryDirectory() as scratch:
        city = _city(request, Path(scratch))
        setup, roads = city.setup, city.setup.network.roads
        starts = period_starts(
            request.periods, setup.begin, setup.begin + (setup.duration or MAX_DURATION)
        )
        corridor = named_corridor(roads, request.corridor) if request.corridor else None
        budget = Budget(request.simulations, request.seconds, started, 2 * len(experiment.seeds))
        batch = replace(experiment, seeds=[*tuning, *experiment.seeds])
        with trials_of(batch, request.out / SEARCH, request.jobs, request.scheduler) as trials:
            rounds = Rounds(city, trials, starts, request.cycles, budget)
            period_starts(request.periods, setup.begin, setup.begin + rounds.pilot.end)
            found = rounds.best()
            corridor = corridor or busiest_corridor(roads, rounds.pilot)
            spans = list(zip(starts, [*starts[1:], rounds.pilot.end], strict=True))
            watching = Trial("", False, corridor.edges if corridor else (), _windows(spans))
            before, after = _verify(trials, rounds, found, watching, experiment.seeds)
            holds = bool(after) and _mean(after) < _mean(before)
            chosen = found if holds else rounds.tried[0]
            periods = [f"from {time_of_day(setup.begin + start)}" for start in starts]
            periods = periods if len(periods) > 1 else [""]
            shown = {"Before": before[0]} | ({"After": after[0]} if holds else {})
            retiming = Retiming(
                scenario=setup.scenario.name,
                sheets=timing_sheets(city, chosen.plan, periods, rounds.pilot),
                left_alone=setup.network.left_alone,
                before=[outcome.figures for outcome in before],
                after=[outcome.figures for outcome in after],
                holds=holds,
                tried={x.name: [outcome.delay for outcome in x.outcomes] for x in rounds.tried},
                chosen=chosen.name,
                ran_out=rounds.ran_out,
                corridor=corridor.signals if corridor else (),
                panels=_panels(city, corridor, shown, watching, periods) if corridor else [],
            )
            plans = {PLANS: rounds.xml(chosen.plan).encode()}
            replace_outputs(request.out, plans | retiming_files(retiming))
    return retiming


def _check_folder(out: Path) -> None:
    is_ours = (out / SEARCH / MANIFEST).is_file()
    if out.is_dir() and not is_ours and {entry.name for entry in out.iterdir()} - {SEARCH}:
        raise InputError(f"{out}: is not empty and holds no retiming; choose another --out")


def _city(request: Request, folder: Path) -> City:
    experiment = request.experiment
    settings = run_settings({**experiment.settings, "scenario": experiment.scenarios[0]})
    setup = setup_of(settings, folder)
    if setup.config.flag("mesosim"):
        raise InputError(f"{setup.scenario.origin}: is mesoscopic, and retime needs lanes")
    city = city_of(setup)
    if not city.phasings:
        reasons = (f"{name}: {why}" for name, why in setup.network.left_alone.items())
        reason = next(reasons, "the network has none")
        raise InputError(f"{setup.scenario.origin}: no signal can be retimed ({reason})")
    return city


def _windows(spans: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """The middle of each period."""
    begins = [max(a, (a + b - DIAGRAM_SECONDS) // 120 * 60) for a, b in spans]
    return tuple((a, min(a + DIAGRAM_SECONDS, b)) for a, (_, b) in zip(begins, spans, strict=True))


def _verify(
    trials: Trials, rounds: Rounds, found: Candidate, watching: Trial, seeds: Sequence[int]
) -> tuple[list[Outcome], list[Outcome]]:
    """The runs of the city's plan, and of the one that was found if that is another."""
    trials.display.say("Verifying on seeds that the search has not used")
    plans = {OWN: ""} | ({found.name: rounds.xml(found.plan)} if found.plan[0] else {})
    outcomes = trials.run_all(
        [
            (name, replace(watching if seed == seeds[0] else Trial(), plans=xml), seed)
            for name, xml in plans.items()
            for seed in seeds
        ]
    )
    return outcomes[: len(seeds)], outcomes[len(seeds) :]


def _mean(outcomes: Sequence[Outcome]) -> float:
    return fmean(outcome.delay for outcome in outcomes)


def _panels(
    city: City,
    corridor: Corridor,
    shown: dict[str, Outcome],
    watching: Trial,
    periods: Sequence[str],
) -> list[list[Panel]]:
    """For each period, one for each plan."""
    roads, begin = city.setup.network.roads, city.setup.begin
    ways = {title: directions(roads, corridor, x.trace(), begin) for title, x in shown.items()}
    return [
        [Panel(f"{title} {period}".strip(), (begin + a, begin + b), x) for title, x in ways.items()]
        for period, (a, b) in zip(periods, watching.windows, strict=True)
    ]
