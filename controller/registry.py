"""Finding the built-in laws, and all the settings that they declare."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Mapping
from types import ModuleType
from typing import Any, TypeVar

from lexmpc.controller import metering, strategies
from lexmpc.controller.law import Law, MeteringLaw, SignalLaw
from lexmpc.controller.settings import Common, Settings
from lexmpc.controller.userfiles import validate

_Law = TypeVar("_Law", bound=Law)


def _found(package: ModuleType, kind: type[_Law]) -> dict[str, type[_Law]]:
    laws = {}
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for law in vars(importlib.import_module(module.name)).values():
            if isinstance(law, type) and issubclass(law, kind) and "name" in vars(law):
                laws[law.name] = law
    return dict(sorted(laws.items()))


STRATEGIES = _found(strategies, SignalLaw)
METERING = _found(metering, MeteringLaw)
LAWS: dict[str, type[Law]] = {**STRATEGIES, **METERING}

_DECLARING: list[type[Settings]] = [Common, *(law.declares for law in LAWS.values())]
DECLARED = {
    key: next(first for first in _DECLARING if key in first.model_fields)
    for declaring in _DECLARING
    for key in declaring.model_fields
}
"""Every law's settings, each with the first class that declares it."""


def checked_values(values: Mapping[str, Any], origin: str = "") -> dict[str, Any]:
    """Declared settings, each converted to its type, or an `InputError`."""
    return {
        key: getattr(validate(DECLARED[key], {key: value}, origin), key)
        for key, value in values.items()
    }
