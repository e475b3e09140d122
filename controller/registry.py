"""Finding the built-in laws, and all the settings that they declare."""

from __future__ import annotations

import contextlib
import importlib
import pkgutil
from types import ModuleType
from typing import Any, TypeVar

from lexmpc.controller import metering, strategies
from lexmpc.controller.errors import InputError
from lexmpc.controller.law import Law, MeteringLaw, SignalLaw
from lexmpc.controller.settings import Common, Evaluation, Settings
from lexmpc.controller.userfiles import fold_key, validate

_Law = TypeVar("_Law", bound=Law)


def _found(package: ModuleType, kind: type[_Law]) -> dict[str, type[_Law]]:
    laws: dict[str, type[_Law]] = {}
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for law in vars(importlib.import_module(module.name)).values():
            if isinstance(law, type) and issubclass(law, kind) and "name" in vars(law):
                first = laws.setdefault(law.name, law)
                if first is not law:
                    raise TypeError(f"{first} and {law} are both called {law.name!r}")
    return dict(sorted(laws.items()))


STRATEGIES = _found(strategies, SignalLaw)
METERING = _found(metering, MeteringLaw)
LAWS: dict[str, type[Law]] = {**STRATEGIES, **METERING}
if len({*map(fold_key, LAWS)}) < len(STRATEGIES) + len(METERING):
    _names = [*map(fold_key, STRATEGIES), *map(fold_key, METERING)]
    raise TypeError(f"two laws are called {max(_names, key=_names.count)!r}")

_DECLARING: list[type[Settings]] = [Common, Evaluation, *(law.declares for law in LAWS.values())]
DECLARED = {
    key: next(first for first in _DECLARING if key in first.model_fields)
    for declaring in _DECLARING
    for key in declaring.model_fields
}
"""Every law's settings, each with the first class that declares it."""


def declaring(key: str) -> list[type[Settings]]:
    """Laws may declare one setting with different limits."""
    return [declares for declares in _DECLARING if key in declares.model_fields]


def checked_value(key: str, value: Any, origin: str = "") -> Any:
    """As the first law that takes it has it, or an `InputError`. Each law checks it again."""
    refusals = []
    for declares in declaring(key):
        try:
            return getattr(validate(declares, {key: value}, origin), key)
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def is_anothers_word(declares: type[Settings] | None, key: str, value: Any) -> bool:
    """Whether a value that a law does not know is meant for another, such as a part of that."""
    if declares is None or key not in DECLARED or not isinstance(value, str):
        return False
    try:
        validate(declares, {key: value}, "")
    except InputError:
        with contextlib.suppress(InputError):
            return isinstance(checked_value(key, value), str)
    return False
