"""Making a run's controller, and the signals that carry out its answers."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from lexmpc.bridge.actuation.actuated import ActuatedSignals
from lexmpc.bridge.actuation.followed import GatedPrograms
from lexmpc.bridge.actuation.responsive import ResponsiveSignals
from lexmpc.bridge.actuation.scheduled import ScheduledSignals
from lexmpc.bridge.actuation.signals import Signals
from lexmpc.bridge.choice import Choice, load_here
from lexmpc.bridge.sensing.cameras import Cameras
from lexmpc.bridge.sensing.layouts import layouts_of
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.sensing.seeing import SignalSensing
from lexmpc.bridge.sensing.sensors import Sensors
from lexmpc.bridge.sensing.street import StreetSensors
from lexmpc.bridge.sumo.loops import declared
from lexmpc.controller.control import Controller
from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import Context, SumoLaw
from lexmpc.controller.planner import Planner
from lexmpc.controller.reckoning.own import OwnEstimator, check_estimator
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.settings import Common
from lexmpc.scenarios.build import GRID_DURATION, Setup
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.programs import with_own_phases


def make_controller(
    choice: Choice, setup: Setup, model: Model, planner: Planner | None = None
) -> Controller:
    """With a `planner` it is only a check, which makes none of a user's laws."""

    def declared_peak() -> State:
        declared = Model(setup, model.settings.model_copy(update={"forecast": "nominal"}))
        states = (declared.state(time, {}, {}, {}) for time in range(0, GRID_DURATION, 600))
        return max(states, key=lambda s: sum(gate.demand[0] for gate in s.gates.values()))

    _check_sensing(choice, setup)
    network = setup.network
    empty = model.state(0, {}, {}, {})
    drawn = () if network.protection.gates_found else empty.gates.values()
    gated = {link for gate in drawn for link in gate.links}
    context = Context(
        empty=empty,
        program_greens={j: [g.duration for g in s.greens] for j, s in network.signals.items()},
        travel_time={link: group.travel_time for link, group in network.groups.items()},
        storage={link: model.storage(link) for link in network.links},
        protected=network.protected,
        entries=frozenset(z for z in network.links if network.groups[z].from_fringe) | gated,
        declared_peak=declared_peak if setup.nominal else None,
        planner=planner or Planner(setup.scenario.file.agents, choice.settings.seed),
        protection=network.protection,
        layouts=layouts_of(network),
    )
    terms = choice.common.terms
    function = load_here(terms, "terms", "function") if isinstance(terms, str) else terms
    assert function is None or callable(function)
    laws = {}
    for law in choice.laws:
        try:
            if law.is_built_in or planner is None:
                laws[law.role] = law.make(choice.given_to(law), context)
        except InputError as error:
            place = f"{setup.scenario.origin}: " if law.is_built_in else ""
            raise InputError(f"{place}{error}") from None
    signals, metering = laws.get("strategy"), laws.get("metering")
    name = choice.settings.strategy
    return Controller(name, signals, metering, function, setup.step, context.planner)


def _check_sensing(choice: Choice, setup: Setup) -> None:
    common = choice.common
    if common.sensing == "exact":
        return
    if choice.settings.meso or setup.config.flag("mesosim"):
        raise InputError(
            f"sensing: {common.sensing} need each vehicle's position, "
            "which a mesoscopic run does not have"
        )
    if common.used_detectors == "city":
        declared(setup)
    check_estimator(_estimator_of(common))


def _estimator_of(common: Common) -> Callable[[], object] | None:
    given = common.estimator
    code = load_here(given, "estimator", "class") if isinstance(given, str) else given
    assert code is None or callable(code)
    return code


def street_sensors(
    api: Any, setup: Setup, controller: Controller, common: Common, seed: int
) -> StreetSensors | None:
    """None if the sensing is exact."""
    if common.sensing == "exact":
        return None
    network = _by_the_second(setup.network) if controller.chooses else setup.network
    own = OwnEstimator(_estimator_of(common))
    return StreetSensors(api, setup, network, common, sight=controller.sight, seed=seed, own=own)


def _by_the_second(network: Network) -> Network:
    signals = {name: with_own_phases(network.roads, s) for name, s in network.signals.items()}
    return replace(network, signals=signals)


def make_signals(
    api: Any,
    setup: Setup,
    sensors: Sensors | StreetSensors,
    controller: Controller,
    common: Common,
    seed: int,
) -> Signals:
    network, step = setup.network, setup.step
    if isinstance(controller.law, SumoLaw):
        if controller.law.actuation:
            return ActuatedSignals(api, network, sensors, step, controller.law.actuation)
        return (GatedPrograms if controller.sets_lights else Signals)(api, network, sensors, step)
    if controller.chooses:
        if api.simulation.getOption("mesosim") == "true":
            raise InputError(
                f"meso: {controller.name} decides from each vehicle's position, "
                "which a mesoscopic run does not have"
            )
        network, sight, noise = _by_the_second(network), controller.sight, common.sensor_noise
        cameras: SignalSensing = (
            Cameras(api, network, setup.loads, sensors.stopped, sight=sight, noise=noise, seed=seed)
            if isinstance(sensors, Sensors)
            else sensors
        )
        return ResponsiveSignals(api, network, sensors, step, cameras, controller)
    return ScheduledSignals(api, network, sensors, step, link_green=common.link_green)


def with_safe_greens(plan: Plan, state: State, network: Network, blind: Collection[str]) -> Plan:
    """A blind signal runs its own program's splits, in the common cycle."""
    green = {
        name: fill_cycle(
            state.junctions[name], [g.duration for g in network.signals[name].greens], state.cycle
        )
        for name in sorted(blind)
    }
    own_cycle = {name: seconds for name, seconds in plan.own_cycle.items() if name not in blind}
    return replace(plan, green={**plan.green, **green}, own_cycle=own_cycle)
