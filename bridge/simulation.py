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
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lexmpc.bridge.loop import Loop
from lexmpc.bridge.sensing.mapping import network_map
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.strategies import make_strategy
from lexmpc.bridge.sumo.interrupts import deferred_interrupts
from lexmpc.bridge.sumo.launch import Launch, prepare
from lexmpc.bridge.sumo.outcome import log_warnings, sumo_totals
from lexmpc.bridge.sumo.process import InProcess, OverSocket, Sumo
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.interface import Strategy
from lexmpc.controller.strategies.registry import BUILT_IN, load_strategy_class
from lexmpc.results.store.record import FORMAT_VERSION, Recorder, write_json
from lexmpc.scenarios.build import Setup, build
from lexmpc.scenarios.files.load import load_scenario
from lexmpc.scenarios.files.paths import locate

_PACKAGES = ("lexmpc", "eclipse-sumo", "numpy", "scipy", "numba", "highspy", "clarabel")


def check_settings(settings: RunSettings, *, own_strategy: bool = False) -> None:
    """Raise `InputError` for what would stop a run, short of SUMO's own objections."""
    if not own_strategy and settings.strategy not in BUILT_IN:
        load_strategy_class(settings.strategy)
    with tempfile.TemporaryDirectory() as scratch:
        setup = _build(settings, Path(scratch), vehicles=False)
        model = Model(setup, settings)
        if settings.strategy == "fixed" and not own_strategy:
            make_strategy(settings, setup, model)


def run_once(
    settings: RunSettings,
    out: Path,
    *,
    strategy: Strategy | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Run in this process, write the folder `out` and return the summary.

    A run that is interrupted or fails keeps what it has, marked as partial. One that fails before
    its first step leaves nothing.
    """
    started, out = time.perf_counter(), out.absolute()
    created = _claim(out)
    try:
        setup = _build(settings, out / "sumo", vehicles=True)
        model = Model(setup, settings)
        if strategy is None:
            strategy = make_strategy(settings, setup, model)
        launch = prepare(setup, settings, out / "sumo")
        if setup.scenario.path.suffix.lower() == ".toml":
            shutil.copyfile(locate(setup.scenario.path), out / "sumo" / "scenario.toml")
        sumo = _start(settings, setup, launch, out)
    except BaseException:
        for made in [created] if created else list(out.iterdir()):
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        raise

    with contextlib.closing(sumo), deferred_interrupts() as check_interrupt:
        recorder = _recorder(settings, setup, model, out, started)

        def on_step(done: float) -> None:
            check_interrupt()
            if progress:
                progress(done)

        loop = Loop(sumo, setup, settings, model, strategy, recorder, on_step)
        failure: BaseException | None = None
        try:
            loop.run()
        except BaseException as error:
            failure = sumo.explain(error) or error
        totals, warnings = _close(sumo, loop, setup, launch, out)
        if not totals and failure is None:
            failure = RunError(f"SUMO did not write its outputs; see {out / 'sumo.log'}")
        if settings.strategy != "native" and not setup.network.signals:
            warnings.append("No signal can be controlled; `lexmpc inspect` says why.")
        reason = None if failure is None else str(failure) or "interrupted"
        summary = recorder.finish(totals, reason, launch.warnings + warnings)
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


def _build(settings: RunSettings, folder: Path, *, vehicles: bool) -> Setup:
    has_display = sys.platform != "linux" or os.environ.get("DISPLAY")
    if settings.gui and not has_display:
        raise InputError("gui: there is no display (DISPLAY is not set)")
    return build(
        load_scenario(settings.scenario),
        folder,
        seed=settings.seed if vehicles else None,
        duration=settings.duration,
        cycle=settings.cycle,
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
    settings: RunSettings, setup: Setup, model: Model, out: Path, started: float
) -> Recorder:
    versions = {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}
    content = {
        "format_version": FORMAT_VERSION,
        "settings": settings.model_dump(),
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
