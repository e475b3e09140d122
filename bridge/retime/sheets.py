"""What each signal's timing sheet says."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from lexmpc.bridge.retime.programs import City, Plan, clock_offset
from lexmpc.bridge.retime.trace import Trace
from lexmpc.controller.retiming.plans import Timing
from lexmpc.results.report.timing_sheets import SheetProgram, SheetStep, TimingSheet
from lexmpc.scenarios.files.times import parse_time
from lexmpc.scenarios.network.roads import Roads

_TURNS = {"s": "ahead", "l": "left", "r": "right", "t": "U-turn"}


def timing_sheets(
    city: City, plan: Plan, periods: Sequence[str], pilot: Trace
) -> list[TimingSheet]:
    """For the signals that may be retimed. `periods` has each one's name."""
    return [
        TimingSheet(
            signal=name,
            lights=_lights(city.setup.network.roads, name),
            before=_before(city, name, float(pilot.offsets[name])),
            after=[
                _after(city, name, timings[name], period)
                for timings, period in zip(plan, periods, strict=True)
                if name in timings
            ],
        )
        for name in city.phasings
    ]


def _before(city: City, name: str, offset: float) -> SheetProgram:
    network = city.setup.network
    program, minimums = network.roads.programs[name], city.phasings[name].minimums
    phases = {stage.index: number for number, stage in enumerate(network.signals[name].greens)}
    steps = []
    for state, equal in groupby(enumerate(program.phases), lambda pair: pair[1]["state"]):
        places, parts = zip(*equal, strict=True)
        if places[-1] + 1 == len(program.phases) and state == program.phases[0]["state"]:
            places += (0,)  # It goes on into the next round.
        step = SheetStep(state, sum(parse_time(part["duration"]) for part in parts))
        for number in (phases[place] for place in places if place in phases):
            step = step._replace(phase=number + 1, minimum=minimums[number])
        steps.append(step)
    return SheetProgram("", program.kind, offset % sum(step.seconds for step in steps), steps)


def _after(city: City, name: str, timing: Timing, period: str) -> SheetProgram:
    phasing, stages = city.phasings[name], city.setup.network.signals[name].stages
    steps = [
        SheetStep(stage.state, seconds)
        if stage.phase is None
        else SheetStep(stage.state, seconds, stage.phase + 1, phasing.minimums[stage.phase])
        for stage, seconds in zip(stages, phasing.durations(timing), strict=True)
    ]
    return SheetProgram(period, "static", clock_offset(timing, city.setup.begin), steps)


def _lights(roads: Roads, signal: str) -> dict[int, list[tuple[str, str]]]:
    """For each light, the roads that it stops and the ways that their traffic takes."""
    found = defaultdict(list)
    for c in roads.signalled[signal]:
        source, target = roads.edges[c.source], roads.edges[c.target]
        if "crossing" in (source.function, target.function):
            found[c.index].append(("Crossing", ""))
        elif source.function == "internal":
            found[c.index].append(("Within the junction", ""))
        else:
            road = f"{source.street} ({source.id})" if source.street else source.id
            turn = _TURNS.get(c.direction.lower(), "")
            found[c.index].append((road, turn if source.lanes[c.lane].motor else "cycles"))
    return dict(sorted(found.items()))
