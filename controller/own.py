"""A user's own strategy: loading its class, and giving it its parameters."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Mapping
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.law import MeteringLaw
from lexmpc.controller.registry import STRATEGIES
from lexmpc.controller.usercode import file_of, load
from lexmpc.controller.userfiles import fold_key, suggestion

_TEXT = (str, str | None, "str", "str | None", "Optional[str]")


class OwnGates(MeteringLaw):
    """A metering law of the user's. With `signals`, a strategy's name, class or object, and that
    strategy's `settings`, it stands for a whole strategy."""

    def __init__(self, signals: object, settings: Mapping[str, Any]) -> None:
        self.signals, self.settings = signals, dict(settings)


def is_strategy(candidate: object) -> bool:
    methods = (getattr(candidate, name, None) for name in ("step", "choose"))
    return isinstance(candidate, OwnGates) or any(map(callable, methods))


def parameters_of(strategy: object) -> dict[str, inspect.Parameter]:
    """The arguments of a class that can be given by name, by their folded names.

    An object has been made already, and takes none.
    """
    if not isinstance(strategy, type):
        return {}
    try:
        found = inspect.signature(strategy).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {
        fold_key(p.name): p for p in found if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }


def parameter_value(parameter: inspect.Parameter, value: Any) -> Any:
    """Text from a command line becomes a number or a switch, unless the parameter wants text."""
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


def instantiate(strategy: object, values: Mapping[str, Any]) -> object:
    """An object of the user's class with these parameters, or the user's very object."""
    if not isinstance(strategy, type):
        return strategy
    known = parameters_of(strategy)
    try:
        return strategy(**{known[key].name: value for key, value in values.items()})
    except (Exception, SystemExit) as error:
        raise InputError(
            f"strategy: {strategy.__name__}() failed: {type(error).__name__}: {error}"
        ) from None


def load_strategy_class(spec: str) -> type:
    """The class that `FILE.py:Class` names. The file may import the modules beside it."""
    if not file_of(spec):
        raise InputError(
            f"strategy: {spec!r} is not FILE.py:Class and not one of {', '.join(STRATEGIES)}"
            + suggestion(spec.lower(), STRATEGIES)
        )
    strategy = load(spec, "strategy", "class")
    assert isinstance(strategy, type)
    if not is_strategy(strategy):
        raise InputError(f"strategy: {spec} has no method step(state) or choose(signal)")
    return strategy
