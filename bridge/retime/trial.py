"""One run of a plan. SUMO loads it as a file and runs it alone; lexmpc only watches."""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lexmpc.bridge.retime.trace import Tracer
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.sumo.launch import prepare
from lexmpc.bridge.sumo.process import InProcess
from lexmpc.controller.retiming.plans import LONGEST_CYCLE
from lexmpc.controller.settings import Detection
from lexmpc.results.store.persons import persons_due
from lexmpc.results.store.stored import json_bytes
from lexmpc.results.store.trips import Ending, due_trips, read_output
from lexmpc.scenarios.build import Setup, build
from lexmpc.scenarios.files.load import load_scenario
from lexmpc.scenarios.files.schema import MAX_DURATION

PLANS, RESULT, TRACE = "plans.add.xml", "result.json", "trace.json.gz"
STANDSTILL = 600.0
"""Seconds without an arrival, after which a run with no end is over if all are under way."""


def setup_of(settings: RunSettings, folder: Path, seed: int | None = None) -> Setup:
    return build(
        load_scenario(settings.scenario),
        folder,
        seed=seed,
        duration=settings.duration,
        cycle=LONGEST_CYCLE,  # So that no signal is left alone for the length of its round.
        min_green=settings.min_green,
        demand_scale=settings.demand_scale,
        sumo_args=settings.sumo_args,
        keep_timetables=True,  # They would take a signal back from any program of ours.
    )


@dataclass(frozen=True)
class Trial:
    """A batch's task. `plans` is the additional file; without one, the city's programs run.

    The other fields are the `Tracer`'s.
    """

    plans: str = ""
    vehicles: bool = False
    watched: tuple[str, ...] = ()
    windows: tuple[tuple[float, float], ...] = ()

    def __call__(self, settings: RunSettings, out: Path, progress: Callable[[float], None]) -> None:
        folder, started = out / "sumo", time.monotonic()
        folder.mkdir(parents=True)
        setup = setup_of(settings, folder, settings.seed)
        if self.plans:
            (out / PLANS).write_text(self.plans, encoding="utf-8")
            files = (*setup.config.inputs.get("additional-files", ()), out / PLANS)
            inputs = setup.config.inputs | {"additional-files": files}
            setup = replace(setup, config=replace(setup.config, inputs=inputs))
        launch = prepare(setup, settings, folder, None, Detection())
        sumo = InProcess(folder, out / "sumo.log", setup.scenario.origin)
        try:
            sumo.start(launch.args)
            with sumo.lent():
                tracer = Tracer(
                    sumo.api,
                    sorted(
                        setup.network.roads.signalled.keys() & sumo.api.trafficlight.getIDList()
                    ),
                    vehicles=self.vehicles,
                    watched=self.watched,
                    windows=self.windows,
                )
                end = _step_through(sumo, setup, tracer, progress)
                trace = tracer.finish(end)
                ending = Ending({}, set(sumo.api.simulation.getPendingVehicles()), {}, setup.step)
                teleports = sumo.api.simulation.getParameter("", "stats.teleports.total")
        except Exception as error:
            raise sumo.explain(error) or error from None
        finally:
            sumo.close()
        output = read_output(filter(Path.exists, launch.tripinfo.paths))
        trips = due_trips(output, setup.begin, end, ending)
        persons = persons_due(output, setup.begin)
        walks = [p.walking_delay_s for p in persons if p.walking_delay_s is not None]
        result: dict[str, Any] = {
            "seed": settings.seed,
            "delay_s": (sum(t.delay_s for t in trips) + sum(walks)) / max(1, len(trips + walks)),
            "stops": sum(trip.stops for trip in trips) / max(1, len(trips)),
            "vehicles_due": len(trips),
            "vehicles_served": sum(trip.arrival_s is not None for trip in trips),
            "walkers": len(walks),
            "teleports": int(teleports),
            "clock_s": round(time.monotonic() - started, 1),
        }
        (out / RESULT).write_bytes(json_bytes(result))
        trace.write(out / TRACE)
        shutil.rmtree(folder)


def _step_through(
    sumo: InProcess, setup: Setup, tracer: Tracer, progress: Callable[[float], None]
) -> float:
    """Returns the seconds that were simulated."""
    simulation, steps, arrived, moved = sumo.api.simulation, 0, 0, 0.0
    while (now := round(steps * setup.step, 3)) < (setup.duration or MAX_DURATION) - 1e-6:
        if setup.duration:
            progress(now / setup.duration)
        else:
            expected = simulation.getMinExpectedNumber()
            arrived += simulation.getArrivedNumber()
            if simulation.getArrivedNumber() or not sumo.api.vehicle.getIDCount():
                moved = now
            present = sumo.api.vehicle.getIDCount() + len(simulation.getPendingVehicles())
            if not expected or (expected <= present and now - moved > STANDSTILL):
                break
            progress(arrived / (arrived + expected))
        sumo.step()
        tracer.follow(now)
        steps += 1
    return now
