"""One view of every law, ours or a user's: its name, its settings, and how it is made."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from lexmpc.controller.errors import InputError
from lexmpc.controller.hooks import chooses, has_method
from lexmpc.controller.law import Context, Law, MeteringLaw, SignalLaw
from lexmpc.controller.registry import METERING, STRATEGIES
from lexmpc.controller.settings import Settings
from lexmpc.controller.usercode import Loader, file_of, is_ours, load, name_of
from lexmpc.controller.userfiles import fold_key, suggestion, validate

Role = Literal["strategy", "metering"]

RESERVED = frozenset(
    {"scenario", "strategy", "seed", "gui", "gating", "duration", "demand_scale", "backend"}
    | {"meso", "snapshots", "emissions", "sumo_args", "cycle", "metering", "sensor_noise"}
    | {"forecast", "forecast_error", "gamma", "horizon", "alpha", "theta", "solver"}
    | {"time_budget", "iteration_budget", "link_green"}
)
"""These always mean lexmpc's setting. The list never grows: users' classes have any other name."""

_TEXT = (str, str | None, "str", "str | None", "Optional[str]")
_METHODS = {
    "strategy": "a `step(state)` method or a `choose(signal)` method",
    "metering": "a `meter(state, plan)` method or a `step(state)` method",
}


@dataclass(frozen=True)
class Preset:
    """Stands for a strategy: a signal law's name, class or object, with settings."""

    signals: object
    settings: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Plugin:
    """A subclass of `Law` declares its settings. Those of any other class are its parameters.
    An object has been made already, and has none."""

    name: str
    code: Any
    role: Role

    @property
    def is_built_in(self) -> bool:
        return self.declares is not None and is_ours(self.code)

    @property
    def declares(self) -> type[Settings] | None:
        is_law = isinstance(self.code, type) and issubclass(self.code, Law)
        return self.code.declares if is_law else None

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """The arguments of a plain class that can be given by name, by their folded names."""
        if self.declares or not isinstance(self.code, type):
            return {}
        try:
            found = inspect.signature(self.code).parameters.values()
        except (TypeError, ValueError):
            return {}
        named = (p for p in found if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
        return {fold_key(p.name): p for p in named}

    @cached_property
    def keys(self) -> list[str]:
        """Its settings."""
        if self.declares:
            return list(self.declares.model_fields)
        return [key for key in self.parameters if key not in RESERVED]

    @cached_property
    def own_keys(self) -> list[str]:
        """Those of its settings that a user has named."""
        bases = self.declares.__mro__ if self.declares else ()
        ours = [base for base in bases if issubclass(base, Settings) and is_ours(base)]
        return [key for key in self.keys if not any(key in base.model_fields for base in ours)]

    @property
    def default_metering(self) -> str | None:
        """None leaves the gates to its own `Plan.inflow`."""
        kinds = self.code.__mro__ if self.declares else ()
        says = self.is_built_in or any("metering" in vars(k) for k in kinds if k is not SignalLaw)
        return self.code.metering if says else None

    @property
    def is_untouched(self) -> bool:
        """It is the baseline that no setting for all strategies changes."""
        return self.is_built_in and self.role == "strategy" and self.code.metering is None

    def typed(self, key: str, value: Any) -> Any:
        """One value as the law takes it: text from a command line may be a number or a switch."""
        if not self.declares:
            return _as_parameter(self.parameters[key], value)
        try:
            return getattr(validate(self.declares, {key: value}, ""), key)
        except InputError:
            return value  # It may be right together with the others, which `read` has.

    def read(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The value of each of its settings, or an `InputError`."""
        if self.declares:
            return dict(validate(self.declares, given, ""))
        defaults = {key: self.parameters[key].default for key in self.keys}
        return defaults | {key: self.typed(key, value) for key, value in given.items()}

    def without_effect(self, values: Mapping[str, Any]) -> dict[str, str]:
        """For the values that `read` gave."""
        return self.declares.model_construct(**values).without_effect() if self.declares else {}

    def make(self, given: Mapping[str, Any], context: Context) -> Any:
        if not isinstance(self.code, type):
            return self.code
        settings = self.declares and validate(self.declares, given, "")
        if self.is_built_in:
            return self.code(settings, context)
        named = (
            {} if settings else {self.parameters[k].name: self.typed(k, given[k]) for k in given}
        )
        try:
            return self.code(settings, context) if settings else self.code(**named)
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{self.role}: {self.name}() failed: {cause}") from None


def plugin_of(given: object, role: Role, loader: Loader = load) -> Plugin:
    """The law that a name, `FILE.py:Class`, a class or an object stands for."""
    built_in: Mapping[str, type[Law]] = STRATEGIES if role == "strategy" else METERING
    code = given
    if isinstance(given, str):
        if given in built_in:
            return Plugin(given, built_in[given], role)
        if not file_of(given):
            raise InputError(
                f"{role}: {given!r} is not FILE.py:Class and not one of {', '.join(built_in)}"
                + suggestion(given.lower(), built_in)
            )
        code = loader(given, role, "class")
        if not is_law(code, role):
            raise InputError(f"{role}: {given} needs {_METHODS[role]}")
    elif not is_law(code, role):
        raise InputError(f"{role}: {misfit(given, role)}")
    plugin = Plugin(name_of(code), code, role)
    if plugin.declares is not None:
        _check_declared(plugin)
    return plugin


def is_law(code: object, role: Role) -> bool:
    kind = code if isinstance(code, type) else type(code)
    if issubclass(kind, Preset):
        return role == "strategy"
    if issubclass(kind, Law):
        if role == "metering":
            return issubclass(kind, MeteringLaw) and kind.meter is not MeteringLaw.meter
        if not issubclass(kind, SignalLaw):
            return False
    return has_method(code, "step") or (
        chooses(code) if role == "strategy" else has_method(code, "meter")
    )


def misfit(given: object, role: Role) -> str:
    noun = "strategy" if role == "strategy" else "metering law"
    return (
        f"should be a {noun}'s name, or a class or object with {_METHODS[role]}, not {given!r:.60}"
    )


def _check_declared(plugin: Plugin) -> None:
    declares, where = plugin.declares, f"{plugin.role}: {plugin.name}.declares"
    if not (isinstance(declares, type) and issubclass(declares, Settings)):
        raise InputError(f"{where}: should be a subclass of lexmpc.Settings, not {declares!r:.60}")
    for key in plugin.own_keys:
        if key in RESERVED:
            raise InputError(f"{where}: {key} is lexmpc's own setting; choose another name")
        if key != fold_key(key) or declares.model_fields[key].is_required():
            raise InputError(f"{where}: {key} needs a name in lower case, and a default")


def _as_parameter(parameter: inspect.Parameter, value: Any) -> Any:
    wants_text = isinstance(parameter.default, str) or parameter.annotation in _TEXT
    if isinstance(value, str) and not wants_text:
        word = value.strip()
        if word.lower() in ("true", "false"):
            return word.lower() == "true"
        for read in (int, float):
            with contextlib.suppress(ValueError):
                return read(word)
        if isinstance(parameter.default, int | float):
            kind = "true or false" if isinstance(parameter.default, bool) else "a number"
            raise InputError(f"{parameter.name}: should be {kind}, not {value!r:.60}")
    return value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value
