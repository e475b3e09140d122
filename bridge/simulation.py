"""One run, from its settings to its folder."""

from __future__ import annotations

import contextlib
import os
import platform
import shutil
import sys
import tempfile
import time
import xml.etree.ElementTree as ET
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lexmpc.bridge.choice import Choice, choose_laws
from lexmpc.bridge.loop import Loop
from lexmpc.bridge.sensing.mapping import network_map
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.sumo.interrupts import deferred_interrupts
from lexmpc.bridge.sumo.launch import Launch, prepare
from lexmpc.bridge.sumo.outcome import log_warnings, sumo_totals
from lexmpc.bridge.sumo.process import InProcess, OverSocket, Sumo
from lexmpc.bridge.wiring import make_controller, values_that_run
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.law import SumoLaw
from lexmpc.controller.planner import Planner
from lexmpc.controller.settings import Common, Mpc
from lexmpc.results.store.record import FORMAT_VERSION, Recorder, write_json
from lexmpc.scenarios.build import Setup, build
from lexmpc.scenarios.files.load import Scenario, load_scenario
from lexmpc.scenarios.files.paths import locate

_PACKAGES = ("lexmpc", "eclipse-sumo", "numpy", "scipy", "numba", "highspy", "clarabel")


def check_settings(runs: Sequence[tuple[RunSettings, object | None]]) -> None:
    """Raise `InputError` for what would stop a run, short of SUMO's own objections.

    The runs share their scenario, cycle and minimum green. Each comes with its own class, if any.
    """
    scenario = load_scenario(runs[0][0].scenario)
    with tempfile.TemporaryDirectory() as scratch:
        setup = _build(scenario, runs[0][0], Path(scratch), vehicles=False)
    for settings, own in runs:
        choice = choose_laws(settings, scenario.file, own)
        model = Model(setup, choice.settings(Common))
        if choice.law:
            make_controller(settings.strategy, choice, setup, model, _Unprepared())


class _Unprepared(Planner):
    """For a check, which need not wait for a solver to load."""

    def prepare(self, settings: Mpc, theta: float | None = None) -> Planner:
        return self


def run_once(
    settings: RunSettings,
    out: Path,
    *,
    strategy: object | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Run in this process, write the folder `out` and return the summary.

    `strategy` is a class or object that stands for the one that `settings` names.
    A run that is interrupted or fails keeps what it has, marked as partial. One that fails before
    its first step leaves nothing.
    """
    started, out = time.perf_counter(), out.absolute()
    created = _claim(out)
    try:
        scenario = load_scenario(settings.scenario)
        choice = choose_laws(settings, scenario.file, strategy)
        setup = _build(scenario, settings, out / "sumo", vehicles=True)
        model = Model(setup, choice.settings(Common))
        controller = make_controller(settings.strategy, choice, setup, model)
        actuation = controller.law.actuation if isinstance(controller.law, SumoLaw) else None
        launch = prepare(setup, settings, out / "sumo", actuation)
        if setup.scenario.path.suffix.lower() == ".toml":
            shutil.copyfile(locate(setup.scenario.path), out / "sumo" / "scenario.toml")
        sumo = _start(settings, setup, launch, out)
    except BaseException:
        for made in [created] if created else list(out.iterdir()):
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        raise

    with contextlib.closing(sumo), deferred_interrupts() as check_interrupt:
        recorder = _recorder(settings, choice, setup, model, out, started)

        def on_step(done: float) -> None:
            check_interrupt()
            if progress:
                progress(done)

        loop = Loop(sumo, setup, model, controller, settings.seed, recorder, on_step)
        failure: BaseException | None = None
        try:
            loop.run()
        except BaseException as error:
            failure = sumo.explain(error) or error
        totals, warnings = _close(sumo, loop, setup, launch, out)
        if not totals and failure is None:
            failure = RunError(f"SUMO did not write its outputs; see {out / 'sumo.log'}")
        if (actuation or not isinstance(controller.law, SumoLaw)) and not setup.network.signals:
            warnings.append("No signal can be controlled; `lexmpc inspect` says why.")
        reason = None if failure is None else str(failure) or "interrupted"
        summary = recorder.finish(totals, reason, choice.warnings + launch.warnings + warnings)
    if failure:
        raise failure
    return summary


def _claim(out: Path) -> Path | None:
    """Make `out/sumo`, which only one run can. Returns `out` if it had to be made too."""
    try:
        existed = out.exists()
        if existed and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out}: exists and is not an empty folder; choose another --out")
        (out / "sumo").mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be created: {error.strerror}") from None
    return None if existed else out


def _build(scenario: Scenario, settings: RunSettings, folder: Path, *, vehicles: bool) -> Setup:
    has_display = sys.platform != "linux" or os.environ.get("DISPLAY")
    if settings.gui and not has_display:
        raise InputError("gui: there is no display (DISPLAY is not set)")
    return build(
        scenario,
        folder,
        seed=settings.seed if vehicles else None,
        duration=settings.duration,
        cycle=settings.cycle,
        min_green=settings.min_green,
        demand_scale=settings.demand_scale,
        sumo_args=settings.sumo_args,
    )


def _start(settings: RunSettings, setup: Setup, launch: Launch, out: Path) -> Sumo:
    where = out / "sumo", out / "sumo.log", setup.scenario.origin
    over_socket = settings.gui or settings.backend == "traci"
    sumo = OverSocket(*where, gui=settings.gui) if over_socket else InProcess(*where)
    try:
        sumo.start(launch.args)
    except BaseException as error:
        try:
            raise sumo.explain(error) or error from None
        finally:
            sumo.close()
    return sumo


def _recorder(
    settings: RunSettings, choice: Choice, setup: Setup, model: Model, out: Path, started: float
) -> Recorder:
    versions = {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}
    content = {
        "format_version": FORMAT_VERSION,
        "settings": values_that_run(settings, choice, setup, model),
        "versions": versions,
    }
    write_json(out / "settings.json", content)
    header = {
        "scenario": setup.scenario.name,
        "strategy": settings.strategy,
        "seed": settings.seed,
        "cycle_s": setup.network.cycle,
        "mesoscopic": settings.meso or setup.config.flag("mesosim"),
    }
    geometry = network_map(setup.network, model)
    return Recorder(out, header, geometry, started=started, snapshots=settings.snapshots)


def _close(
    sumo: Sumo, loop: Loop, setup: Setup, launch: Launch, out: Path
) -> tuple[dict[str, Any], list[str]]:
    """End SUMO and read its outputs. There are no totals if it has died."""
    try:
        loop.sample()
        stuck = loop.tracker.finish()
    except Exception as error:
        if sumo.explain(error) is None:
            raise
        stuck = 0
    sumo.close()
    try:
        totals, warnings = sumo_totals(out, launch.tripinfo, setup, loop.tracker, loop.time, stuck)
    except (OSError, EOFError, KeyError, ET.ParseError):
        totals, warnings = {}, []
    return totals, warnings + log_warnings(out / "sumo.log")
