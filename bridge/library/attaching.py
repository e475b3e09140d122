"""`lexmpc.attach`: the user owns SUMO."""

from __future__ import annotations

import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from lexmpc.bridge.choice import resolve
from lexmpc.bridge.keywords import RunKeywords
from lexmpc.bridge.library.arguments import AnyStrategy, PathLike, asked_for, caution
from lexmpc.bridge.library.borrowing import Borrowed
from lexmpc.bridge.loop import Loop
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.settings import DEFAULT_STRATEGY, RunSettings
from lexmpc.bridge.simulation import build_setup, on_setup
from lexmpc.bridge.sumo.process import is_sumos
from lexmpc.bridge.sumo.programs import programs_in_use, write_programs
from lexmpc.bridge.wiring import make_controller
from lexmpc.controller.control import Controller
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.law import SumoLaw
from lexmpc.controller.settings import Common
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.files.load import load_scenario
from lexmpc.scenarios.files.schema import MAX_DURATION
from lexmpc.scenarios.network.roads import Roads

_OF_A_WHOLE_RUN = {"duration", "backend", "gui", "meso", "snapshots", "emissions", "sumo_args"}
_FROM_SUMO = ("step-length", "mesosim", "tls.all-off")
"""Options that the user's command line may have changed."""
_ACTUATED = "actuated.add.xml"
"""In the folder of a run of `actuated`: its programs, which are not the network's own."""


class Control:
    """A strategy at work in a SUMO of the user's. `attach` makes it."""

    def __init__(self, sumo: Borrowed, loop: Loop, controller: Controller, step: float) -> None:
        self._controller, self._warned = controller, 0
        self._sumo, self._loop, self._step = sumo, loop, step
        self._attached = sumo.simulation.getTime()
        self._switched = self._detached = False

    def step(self) -> None:
        """Read the traffic and set the lights. Call it before each step of SUMO."""
        if self._detached:
            raise RunError("the control has been detached; attach again")
        now, loop = self._sumo.simulation.getTime(), self._loop
        steps = round((now - self._attached) / self._step) - loop.now
        if steps == 0 and self._switched:
            return
        if steps != self._switched:
            raise RunError(
                f"SUMO went from {self._attached + loop.time:g} s to {now:g} s, "
                "but control.step() must be called before each of its steps"
            )
        if steps:
            loop.after_step()
        loop.before_step()
        self._switched = True
        said = self._controller.warnings[self._warned :]
        self._warned += len(said)
        caution(said)

    def detach(self) -> None:
        """Hand each signal back to its program, at a phase that can safely follow its lights."""
        self._detached = True
        self._sumo.trafficlight.hand_back()


def attach(
    sumo: Any,
    scenario: PathLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    **settings: Unpack[RunKeywords],
) -> Control:
    """Control the signals of a SUMO that is running. It is never stepped or closed from here.

    Parameters
    ----------
    sumo
        The module `traci` or `libsumo`, or a connection from `traci.getConnection(label)`.
    scenario
        The `.sumocfg` that SUMO runs, or a scenario with the same network.
    strategy, **settings
        As in `run`. `seed` draws the sensors' noise.
    """
    checked, own = asked_for(scenario, strategy, settings)
    for key in sorted(checked.model_fields_set & _OF_A_WHOLE_RUN):
        raise InputError(f"{key}: does not apply to a SUMO that you have started")
    api = _connection(sumo)
    loaded = load_scenario(checked.scenario)
    as_running: dict[str, object] = {"sumo_args": _options(api)}
    # A signal is left alone if a WAUT switches it at any time that the script may reach.
    as_running["duration"] = MAX_DURATION if loaded.file.sumo else 1.0
    choice = resolve(checked.model_copy(update=as_running), loaded, own)
    with tempfile.TemporaryDirectory() as scratch:
        setup = build_setup(loaded, choice, Path(scratch), vehicles=False, running=True)
        if difference := _difference(api, setup.network.roads):
            raise InputError(f"{loaded.origin}: is not the network that SUMO runs: {difference}")
        if programs := programs_in_use(api, setup.network.roads):
            file = write_programs(programs, Path(scratch, "running.add.xml"))
            args = (*choice.settings.sumo_args, "+a", str(file))
            running = replace(
                choice, settings=choice.settings.model_copy(update={"sumo_args": args})
            )
            setup = build_setup(loaded, running, Path(scratch), vehicles=False, running=True)
    choice = on_setup(choice, setup)
    common = choice.common
    if setup.nominal and api.simulation.getTime() > setup.begin:
        if common.forecast == "nominal":
            raise InputError("forecast: the nominal one needs attach before SUMO's first step")
        common = common.model_copy(update={"forecast": "estimated"})
    model = Model(setup, common)
    controller = make_controller(choice, setup, model)
    cautions = choice.warnings + _cautions(api, checked, setup, common)
    if (
        isinstance(law := controller.law, SumoLaw)
        and law.actuation
        and _ACTUATED not in _additional(api)
    ):
        cautions.append(
            "A running SUMO takes no new detectors, so actuated skips no phase. "
            f"Start SUMO with the sumo/{_ACTUATED} of a run to get the same as `run`."
        )
    for key in (key for key, value in choice.evaluation if value):
        cautions.append(f"{key} had no effect: attach keeps no figures.")
    if not setup.network.signals:
        cautions.append("No signal can be controlled; `lexmpc inspect` says why.")
    borrowed = Borrowed(api, setup.network.roads)
    loop = Loop(borrowed, setup, model, controller, checked.seed)
    caution(cautions + loop.signals.cautions())
    return Control(borrowed, loop, controller, setup.step)


def _cautions(api: Any, asked: RunSettings, setup: Setup, common: Common) -> list[str]:
    """What was asked for, and belongs to a SUMO that lexmpc starts itself."""
    said = []
    if asked.demand_scale != 1:
        effect = "changed only the nominal forecast" if setup.nominal else "had no effect"
        said.append(f"demand_scale {effect}: the vehicles are those of your SUMO.")
    is_drawn = common.sensor_noise or common.forecast_error or common.message_loss
    is_drawn = is_drawn or common.failed_detectors or common.sensing == "probes"
    if "seed" in asked.model_fields_set and not is_drawn:
        said.append("seed had no effect: it draws only noise and losses, not SUMO's vehicles.")
    if setup.scenario.file.closures and "closures.add.xml" not in _additional(api):
        said.append("closures had no effect: start SUMO from the sumo/run.sumocfg of a run.")
    for name in programs_in_use(api, setup.network.roads).keys() & setup.network.signals.keys():
        said.append(f"Signal {name} gets the phases of its WAUT's program, not of its active one.")
    return said


def _connection(sumo: Any) -> Any:
    """For the module `traci`, its present connection: a later `traci.switch` must not move us."""
    if not hasattr(sumo, "trafficlight"):
        raise InputError(f"sumo: should be traci, libsumo or a connection, not {sumo!r:.60}")
    try:
        sumo.simulation.getTime()
    except Exception as error:
        if is_sumos(error):
            raise InputError("sumo: no simulation is running; start it before attach") from None
        raise
    return sumo.getConnection(sumo.getLabel()) if hasattr(sumo, "getConnection") else sumo


def _additional(api: Any) -> str:
    return str(api.simulation.getOption("additional-files"))


def _options(api: Any) -> tuple[str, ...]:
    options = [f"--{name}={api.simulation.getOption(name)}" for name in _FROM_SUMO]
    named = filter(None, _additional(api).split(","))
    additional = [name for name in named if Path(name).name != _ACTUATED]
    # They may hold signal programs. If SUMO works elsewhere, the scenario's own stand for them.
    if additional and all(Path(name).is_file() for name in additional):
        options.append(f"--additional-files={','.join(additional)}")
    return tuple(options)


def _difference(api: Any, roads: Roads) -> str | None:
    """The first thing in which the running network is not `roads`."""
    lengths = {x.id: x.length for edge in roads.edges.values() for x in edge.lanes}
    lanes = {name for name in api.lane.getIDList() if not name.startswith(":")}
    for name in sorted(lanes ^ {name for name in lengths if not name.startswith(":")}):
        return f"only one of them has the lane {name!r}"
    for name in sorted(lanes):
        if not math.isclose(api.lane.getLength(name), lengths[name], abs_tol=0.1):
            return f"the lane {name!r} has another length"
    running = set(api.trafficlight.getIDList())
    for signal in sorted(roads.programs.keys() - roads.railway):
        links = api.trafficlight.getControlledLinks(signal) if signal in running else ()
        shown = {(i, *link[:2]) for i, of in enumerate(links) for link in of if link[0] in lanes}
        expected = {
            (c.index, f"{c.source}_{c.lane}", f"{c.target}_{c.target_lane}")
            for c in roads.signalled[signal]
            if not c.source.startswith(":")
        }
        if expected - shown:
            return f"the signal {signal!r} has other connections"
    return None
