"""Which two laws a run asks for, and with which values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from lexmpc.bridge.settings import RunSettings, run_settings
from lexmpc.controller.errors import InputError
from lexmpc.controller.law import Law, MeteringLaw, SignalLaw
from lexmpc.controller.own import (
    OwnGates,
    is_strategy,
    load_strategy_class,
    parameter_value,
    parameters_of,
)
from lexmpc.controller.registry import DECLARED, METERING, STRATEGIES, checked_values
from lexmpc.controller.settings import Common, Settings
from lexmpc.controller.userfiles import suggestion, validate
from lexmpc.scenarios.files.schema import ScenarioFile

_Settings = TypeVar("_Settings", bound=Settings)

_ALWAYS_OURS = {*RunSettings.model_fields, *Common.model_fields, "theta"} - {"beta", "min_green"}
"""A user's class never gets these, whatever its parameters are called."""


@dataclass(frozen=True)
class Choice:
    """A value given for the run wins over the strategy's table in the scenario, that over the
    metering law's table, that over `[control]`, and that over the law's default."""

    law: type[SignalLaw] | None
    own: object | None
    """The user's class or object, if there is no built-in `law`."""
    metering: type[MeteringLaw] | None
    values: Mapping[str, Any]
    parameters: Mapping[str, Any]
    """For the user's class."""
    warnings: list[str]
    gates: OwnGates | None = None
    """The user's own metering law, in place of `metering`."""

    @property
    def laws(self) -> list[type[Law]]:
        return [law for law in (self.law, self.metering) if law]

    @property
    def used(self) -> set[str]:
        """The laws' settings and the user's parameters that can change the run."""
        used = {key for law in self.laws for key in law.declares.model_fields}
        if self.law is None:
            used |= {*Common.model_fields, *own_parameters(self.own)}
        return used | ({"metering"} if self.law is None or self.law.metering else set())

    def settings(self, declares: type[_Settings]) -> _Settings:
        given = {key: self.values[key] for key in declares.model_fields if key in self.values}
        return validate(declares, given, "")


def own_parameters(own: object) -> list[str]:
    return [key for key in parameters_of(own) if key not in _ALWAYS_OURS]


def check_strategy(own: object, where: str) -> None:
    if not is_strategy(own):
        raise InputError(
            f"{where}: should be a strategy's name, or a class or object with a "
            f"`step(state)` method or a `choose(signal)` method, not {own!r:.60}"
        )


def choose_laws(settings: RunSettings, file: ScenarioFile, own: object | None = None) -> Choice:
    """`own` is a class or object that stands for the strategy that `settings` names."""
    if isinstance(own, OwnGates):
        return _under_own_gates(settings, file, own)
    law = STRATEGIES.get(settings.strategy) if own is None else None
    if law is None and own is None:
        own = load_strategy_class(settings.strategy)
    given, table = settings.given, file.table(law.name) if law else {}
    name = (file.control.given | table | given).get("metering", law.metering if law else None)
    if law and not law.metering:
        if settings.metering not in (None, "off"):
            raise InputError(f"metering: {law.name} leaves every light alone, the gates' too")
        name = None
    elif not settings.gating:
        name = "off"
    values = file.control.given | file.table(name) | table | given

    takes, known = parameters_of(own), own_parameters(own)
    for key in sorted(given.keys() - {*known, *DECLARED, *RunSettings.model_fields}):
        hint = suggestion(key, [*known, *DECLARED, *RunSettings.model_fields])
        if not hint and not isinstance(own, type):
            hint = "; only a class can be given parameters, not an object"
        raise InputError(f"unknown key {key!r}{hint}")
    checked_values({key: given[key] for key in given if key in DECLARED and key not in known})
    parameters = {key: parameter_value(takes[key], given[key]) for key in known if key in given}
    warnings = [
        f"{key} is lexmpc's own setting, so the strategy's parameter of that name kept its default."
        for key in takes
        if key in given and key not in known
    ]
    return Choice(law, own, METERING[name] if name else None, values, parameters, warnings)


def _under_own_gates(settings: RunSettings, file: ScenarioFile, gates: OwnGates) -> Choice:
    """As with a user's own `Plan.inflow`, a metering law that is named for the run wins."""
    own = None if isinstance(gates.signals, str) else gates.signals
    given = {"scenario": settings.scenario, "strategy": gates.signals, **gates.settings}
    inner = run_settings(given, own).model_copy(update={"metering": "off", **settings.given})
    choice = choose_laws(inner, file, own)
    if choice.law and not choice.law.metering:
        raise InputError(f"strategy: {choice.law.name} leaves every light alone, the gates' too")
    is_named = settings.metering or not settings.gating
    return choice if is_named else replace(choice, metering=None, gates=gates)
