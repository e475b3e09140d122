"""One run, from its settings to its folder."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import platform
import shutil
import sys
import tempfile
import time
import weakref
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from lexmpc.bridge.actuation.audit import audit
from lexmpc.bridge.choice import Choice, load_here, resolve
from lexmpc.bridge.folders import abandon_gzipped, claimed, pack, write_failure
from lexmpc.bridge.loop import SAMPLE_PERIOD, Loop
from lexmpc.bridge.sensing.mapping import network_map
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.sumo.filming import Film
from lexmpc.bridge.sumo.interrupts import deferred_interrupts
from lexmpc.bridge.sumo.launch import UNRECORDED, prepare
from lexmpc.bridge.sumo.lights import RECORD, record_lights
from lexmpc.bridge.sumo.locks import find_lock
from lexmpc.bridge.sumo.outcome import End, log_warnings, sumo_totals
from lexmpc.bridge.sumo.process import InProcess, OverSocket, Sumo
from lexmpc.bridge.truth.activity import is_active
from lexmpc.bridge.truth.junctions import Junctions
from lexmpc.bridge.truth.tracker import STANDSTILL
from lexmpc.bridge.wiring import make_controller
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.law import SumoLaw
from lexmpc.controller.planner import Planner
from lexmpc.controller.settings import Mpc
from lexmpc.results.store.record import FORMAT_VERSION, Recorder, write_json
from lexmpc.results.text import scenario_title
from lexmpc.scenarios.build import Setup, build
from lexmpc.scenarios.files.load import Scenario, load_scenario
from lexmpc.scenarios.files.paths import locate
from lexmpc.scenarios.files.schema import MAX_DURATION

_PACKAGES = ("lexmpc", "eclipse-sumo", "numpy", "scipy", "numba", "highspy", "clarabel")
_STRETCH_SECONDS = 0.05
"""How long Ctrl-C and the progress bar may have to wait."""

_Seen = TypeVar("_Seen")


def check_settings(runs: Sequence[tuple[RunSettings, object | None]]) -> None:
    """Raise `InputError` for what would stop a run, short of SUMO's own objections.

    The runs share their scenario and SUMO's options. Each comes with its own class, if any.
    """
    scenario, loader = load_scenario(runs[0][0].scenario), functools.cache(load_here)
    setups: dict[object, Setup] = {}
    for settings, own in runs:
        choice = resolve(settings, scenario, own, loader)
        if (layout := tuple(choice.layout.values())) not in setups:
            with tempfile.TemporaryDirectory() as scratch, claimed(Path(scratch)):
                setups[layout] = build_setup(scenario, choice, Path(scratch), vehicles=False)
        setup = setups[layout]
        choice = on_setup(choice, setup)
        _check_warm_up(choice, setup)
        make_controller(choice, setup, Model(setup, choice.common), _Unprepared())


def _check_warm_up(choice: Choice, setup: Setup) -> None:
    warm_up, duration = choice.evaluation.warm_up, setup.duration or MAX_DURATION
    if warm_up >= duration:
        raise InputError(f"warm_up: {warm_up:g} s leaves nothing of a run of {duration:g} s")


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
    """Run to the end in this process, write the folder `out` and return the summary."""
    driver = Driver(settings, out, strategy)
    driver.advance(progress=progress, then=lambda: None)
    assert driver.summary is not None
    return driver.summary


class Driver:
    """Owns a run's SUMO and its folder, and steps the loop. It closes itself at the run's end.

    `own` is a class or object that stands for the strategy that `settings` names.
    A run that is interrupted or fails keeps what it has, marked as partial. One that fails before
    its first step leaves nothing. Unless it is `recorded`, `out` gets only SUMO's inputs.
    `setup` is an earlier run's, if that differed only in its seed and generated no file.
    A run is `watched` if its caller reads the state.
    """

    def __init__(
        self,
        settings: RunSettings,
        out: Path,
        own: object | None = None,
        *,
        recorded: bool = True,
        watched: bool = False,
        setup: Setup | None = None,
    ) -> None:
        started = time.perf_counter()
        self.out = out = out.absolute()
        self.summary: dict[str, Any] | None = None
        """Set once the run is closed, if it could be written."""
        self.closed = self.emptied = False
        """The latter if the run had no end, and all its traffic has arrived."""
        self._recorder: Recorder | None = None
        self._junctions: Junctions | None = None
        self._film: Film | None = None
        scenario = setup.scenario if setup else load_scenario(settings.scenario)
        choice = resolve(settings, scenario, own)
        with claimed(out), contextlib.ExitStack() as undo:
            self.setup = setup = setup or build_setup(scenario, choice, out / "sumo", vehicles=True)
            self.choice = choice = on_setup(choice, setup, watched=watched)
            if recorded:
                _check_warm_up(choice, setup)
            model = Model(setup, choice.common)
            self.controller = controller = make_controller(choice, setup, model)
            actuation = controller.law.actuation if isinstance(controller.law, SumoLaw) else None
            self._launch = launch = prepare(setup, settings, out / "sumo", actuation, choice.common)
            self._warnings = choice.warnings + launch.warnings
            if (actuation or not isinstance(controller.law, SumoLaw)) and not setup.network.signals:
                self._warnings.append("No signal can be controlled; `lexmpc inspect` says why.")
            if setup.scenario.path.suffix.lower() == ".toml":
                shutil.copyfile(locate(setup.scenario.path), out / "sumo" / "scenario.toml")
            self._sumo = sumo = _sumo(settings, setup, out)
            undo.callback(sumo.close)
            try:
                if recorded:
                    sumo.start([*launch.args, *record_lights(setup.network.roads, out / "sumo")])
                    self._recorder = _recorder(choice, setup, model, out, started)
                else:
                    sumo.start(UNRECORDED)
                self.loop = Loop(sumo.api, setup, model, controller, settings.seed, self._recorder)
                if recorded and not choice.evaluation.lean:
                    warm_up = choice.evaluation.warm_up
                    self._junctions = Junctions(sumo.api, setup, self.loop.tracker, warm_up)
                    self._film = Film(sumo.api, setup.network.roads, out)
            except Exception as error:
                raise sumo.explain(error) or error from None
            undo.pop_all()
        self._last_step = math.ceil((setup.duration or MAX_DURATION) / setup.step - 1e-6)
        self._checked = self._moved = 0.0
        self._paused = time.perf_counter()
        weakref.finalize(self, sumo.close)

    @property
    def done(self) -> bool:
        return self.closed or self.loop.now >= self._last_step

    def advance(
        self,
        steps: float = math.inf,
        *,
        changes: object = None,
        progress: Callable[[float], None] | None = None,
        then: Callable[[], _Seen],
    ) -> _Seen:
        """Simulate so many steps, or fewer if the run ends.

        `changes` is a plan that overrules the strategy's. `progress` gets the fraction
        done, and may raise to stop the run. `then` gives the result, while SUMO is still there.
        """
        if self.closed:
            raise RunError(f"the simulation has ended, at {self.loop.time:g} s")
        loop, end = self.loop, self.loop.now + steps
        self.controller.seconds += time.perf_counter() - self._paused  # The caller was deciding.
        no_outputs = contextlib.nullcontext(lambda: None)
        with deferred_interrupts() if self._recorder else no_outputs as check_interrupt:
            try:
                if changes is not None:
                    loop.decide(changes)
                while loop.now < min(end, self._last_step):
                    fraction = self._stretch(end)
                    check_interrupt()
                    if progress:
                        progress(fraction)
                if self.done:
                    loop.end_cycle()
                seen = then()
            except BaseException as error:
                failure = self._sumo.explain(error) or error
                raise self._finish(failure) or failure from failure.__cause__
            if self.done:
                self.close()
        self._paused = time.perf_counter()
        return seen

    def close(self, reason: str = "it was closed before its end") -> None:
        """End SUMO and complete the folder. `reason` is recorded if the run is not done."""
        if not self.closed and (failure := self._finish(None if self.done else reason)):
            raise failure

    def _stretch(self, end: float) -> float:
        """Step for a moment, within one cycle and up to step `end`. Returns the fraction done."""
        loop, sumo, controller = self.loop, self._sumo, self.controller
        loop.decide()
        end = min(end, loop.now - loop.now % loop.cycle_steps + loop.cycle_steps)
        until = time.perf_counter() + _STRETCH_SECONDS
        calls_user = controller.chooses and not self.choice.signals.is_built_in
        with contextlib.nullcontext() if calls_user else sumo.lent():
            while True:
                loop.before_step()
                loop.after_step(sumo.step())
                if self._junctions and self._film:
                    self._junctions.follow(loop.time)
                    self._film.follow(loop.time)
                fraction = self._progress()
                if loop.now >= min(end, self._last_step) or time.perf_counter() > until:
                    return fraction

    def _finish(self, cause: BaseException | str | None) -> RunError | None:
        """Returns a failure that shows only now, and that says more than `cause`."""
        self.closed = True
        if self._recorder is None:
            self._sumo.close()
            return None
        if not (self.out / "sumo").is_dir():
            self._sumo.close()
            return RunError(f"{self.out}: was removed while the simulation ran")
        error = cause if isinstance(cause, BaseException) else None
        try:
            with contextlib.closing(self._sumo):
                failure = abandon_gzipped(self.out)
                if self._film:
                    self._film.close(self.loop.time)
                totals, warnings = self._close_sumo()
            failure = failure or write_failure(self.out, error)
            for name in () if failure else ("tripinfo.xml", RECORD):
                pack(self.out / "sumo" / name)
            if not (totals or cause or failure):
                failure = RunError(f"SUMO did not write its outputs; see {self.out / 'sumo.log'}")
            cause = failure or cause
            reason = None if cause is None else str(cause) or "interrupted"
            warnings = self._warnings + self.controller.warnings + warnings
            if self.choice.common.link_green and not self.controller.planned_outflows:
                warnings.append("link_green had no effect: no plan had an `outflow`.")
            self.summary = self._recorder.finish(totals, reason, warnings)
        except OSError as refusal:
            return write_failure(self.out, refusal) or RunError(f"{self.out}: {refusal}")
        return failure

    def _close_sumo(self) -> tuple[dict[str, Any], list[str]]:
        """End SUMO and read its outputs. There are no totals if it has died."""
        sumo, loop, network, out = self._sumo, self.loop, self.setup.network, self.out
        try:
            loop.sample()
            stuck = loop.tracker.finish()
            if self._junctions:
                self._junctions.finish()
            lock = find_lock(sumo.api, network, loop.time) if stuck else None
        except Exception as error:
            if sumo.explain(error) is None:
                raise
            stuck, lock = 0, None
        sumo.close()
        end = End(loop.time, self.choice.evaluation.warm_up, stuck, lock)
        try:
            totals, warnings = sumo_totals(
                out, self._launch.tripinfo, self.setup, loop.tracker, end, self._junctions
            )
            totals["intergreen_violations"], unsafe = audit(network, out / "sumo" / RECORD)
            warnings += unsafe + loop.signals.cautions() + loop.sensors.cautions()
        except (OSError, EOFError, KeyError, ET.ParseError, zlib.error):
            totals, warnings = {}, []
        return totals, warnings + log_warnings(out / "sumo.log")

    def _progress(self) -> float:
        """The fraction done. A run with no end stops as SUMO's would, or when nothing moves."""
        loop, tracker, api = self.loop, self.loop.tracker, self._sumo.api
        if self.setup.duration:
            return loop.now / self._last_step
        expected = api.simulation.getMinExpectedNumber()
        if loop.time // SAMPLE_PERIOD > self._checked // SAMPLE_PERIOD:
            self._checked = loop.time
            present = tracker.on_road + tracker.backlog.total()
            if expected > present + api.person.getIDCount() or is_active(api, tracker):
                self._moved = loop.time
        if not expected or loop.time - self._moved > 2 * STANDSTILL:
            self._last_step, self.emptied = loop.now, not expected
        return tracker.served / max(1, tracker.served + expected)


def on_setup(choice: Choice, setup: Setup, *, watched: bool = False) -> Choice:
    mesoscopic = choice.settings.meso or setup.config.flag("mesosim")
    return choice.on(has_gates=bool(setup.network.gates), mesoscopic=mesoscopic, watched=watched)


def build_setup(
    scenario: Scenario, choice: Choice, folder: Path, *, vehicles: bool, running: bool = False
) -> Setup:
    """A SUMO that is `running` has loaded its WAUTs, and they cannot be taken from it."""
    settings = choice.settings
    has_display = sys.platform != "linux" or os.environ.get("DISPLAY")
    if settings.gui and not has_display:
        raise InputError("gui: there is no display (DISPLAY is not set)")
    layout = choice.layout
    layout["keep_timetables"] |= running
    if running and layout["plans"]:
        raise InputError("plans: does not apply to a SUMO that you have started")
    return build(
        scenario,
        folder,
        seed=settings.seed if vehicles else None,
        duration=settings.duration,
        demand_scale=settings.demand_scale,
        sumo_args=settings.sumo_args,
        **layout,
    )


def _sumo(settings: RunSettings, setup: Setup, out: Path) -> Sumo:
    where = out / "sumo", out / "sumo.log", setup.scenario.origin
    over_socket = settings.gui or settings.backend == "traci"
    return OverSocket(*where, gui=settings.gui) if over_socket else InProcess(*where)


def _recorder(choice: Choice, setup: Setup, model: Model, out: Path, started: float) -> Recorder:
    settings = choice.settings
    versions = {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}
    ran = choice.record(
        cycle=setup.network.cycle,
        min_green=setup.min_green,
        duration=setup.duration,
        forecast=model.forecast,
        backend="traci" if settings.gui else settings.backend,
    )
    write_json(
        out / "settings.json", {"format_version": FORMAT_VERSION, **ran, "versions": versions}
    )
    header = {
        "scenario": setup.scenario.name,
        "scenario_title": scenario_title(setup.scenario.name, setup.scenario.path.absolute()),
        "strategy": settings.strategy,
        "seed": settings.seed,
        "cycle_s": setup.network.cycle,
        "warm_up_s": choice.evaluation.warm_up,
        "mesoscopic": settings.meso or setup.config.flag("mesosim"),
    }
    geometry = network_map(setup.network, model)
    return Recorder(out, header, geometry, started=started, snapshots=settings.snapshots)
