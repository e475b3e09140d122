"""Making a run's controller, and the signals that carry out its answers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from lexmpc.bridge.actuation.actuated import ActuatedSignals
from lexmpc.bridge.actuation.responsive import ResponsiveSignals
from lexmpc.bridge.actuation.scheduled import ScheduledSignals
from lexmpc.bridge.actuation.signals import Signals
from lexmpc.bridge.choice import Choice, own_parameters
from lexmpc.bridge.sensing.cameras import Cameras
from lexmpc.bridge.sensing.layouts import layouts_of
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.sensing.tracker import Tracker
from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.control import Controller
from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import State
from lexmpc.controller.law import Context, SumoLaw
from lexmpc.controller.own import instantiate, parameters_of
from lexmpc.controller.planner import Planner
from lexmpc.controller.registry import DECLARED
from lexmpc.controller.settings import Common
from lexmpc.controller.usercode import name_of
from lexmpc.scenarios.build import GRID_DURATION, Setup
from lexmpc.scenarios.network.programs import with_own_phases


def make_controller(
    name: str, choice: Choice, setup: Setup, model: Model, planner: Planner | None = None
) -> Controller:
    def declared_peak() -> State:
        declared = Model(setup, model.settings.model_copy(update={"forecast": "nominal"}))
        states = (declared.state(time, {}, {}, {}) for time in range(0, GRID_DURATION, 600))
        return max(states, key=lambda s: sum(gate.demand[0] for gate in s.gates.values()))

    network = setup.network
    empty = model.state(0, {}, {}, {})
    gated = {link for gate in empty.gates.values() for link in gate.links}
    context = Context(
        empty=empty,
        program_greens={j: [g.duration for g in s.greens] for j, s in network.signals.items()},
        travel_time={link: group.travel_time for link, group in network.groups.items()},
        storage={link: model.storage(link) for link in network.links},
        protected=network.protected,
        entries=frozenset(z for z in network.links if network.groups[z].from_fringe) | gated,
        declared_peak=declared_peak if setup.nominal else None,
        planner=planner or Planner(setup.scenario.file.agents),
        layouts=layouts_of(network),
    )
    law = None if choice.law else instantiate(choice.own, choice.parameters)
    try:
        if choice.law:
            law = choice.law(choice.settings(choice.law.declares), context)
        kind = choice.metering
        metering = kind(choice.settings(kind.declares), context) if kind else choice.gates
    except InputError as error:
        raise InputError(f"{setup.scenario.origin}: {error}") from None
    return Controller(name, law, metering)


def make_signals(
    api: Any, setup: Setup, tracker: Tracker, controller: Controller, common: Common, seed: int
) -> Signals:
    network, step = setup.network, setup.step
    if isinstance(controller.law, SumoLaw):
        if controller.law.actuation:
            return ActuatedSignals(api, network, tracker, step, controller.law.actuation)
        return Signals(api, network, tracker, step)
    if controller.chooses:
        if api.simulation.getOption("mesosim") == "true":
            raise InputError(
                f"meso: {controller.name} decides from each vehicle's position, "
                "which a mesoscopic run does not have"
            )
        signals = {name: with_own_phases(network.roads, s) for name, s in network.signals.items()}
        network = replace(network, signals=signals)
        cameras = Cameras(
            api, network, setup.loads, sight=controller.sight, noise=common.sensor_noise, seed=seed
        )
        return ResponsiveSignals(api, network, tracker, step, cameras, controller)
    return ScheduledSignals(api, network, tracker, step, link_green=common.link_green)


def values_that_run(
    settings: RunSettings, choice: Choice, setup: Setup, model: Model
) -> dict[str, Any]:
    """For `settings.json`. The setting of a law that takes no part is None."""
    values = {key: getattr(settings, key) for key in RunSettings.model_fields}
    values |= dict.fromkeys(DECLARED) | dict(model.settings)
    for law in choice.laws:
        values |= dict(choice.settings(law.declares))
    takes = parameters_of(choice.own)
    for key in own_parameters(choice.own):
        value = choice.parameters.get(key, takes[key].default)
        is_plain = isinstance(value, str | int | None) or (
            isinstance(value, float) and math.isfinite(value)
        )
        if key in choice.parameters or values.get(key) is None:
            values[key] = value if is_plain else repr(value)
    return values | {
        "terms": values["terms"] and name_of(values["terms"]),
        "cycle": setup.network.cycle,
        "min_green": setup.min_green,
        "duration": setup.duration,
        "forecast": model.forecast,
        "metering": choice.metering.name if choice.metering else None,
    }
