"""Carrying a strategy that was passed from Python to other processes and machines."""

from __future__ import annotations

import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from lexmpc.controller.errors import InputError


def pickled(strategy: object, name: str) -> tuple[bytes, str]:
    """The strategy with its code, and a digest that only a change of code or state changes."""
    description = io.BytesIO()
    try:
        with _by_value(strategy if isinstance(strategy, type) else type(strategy)):
            _Describer(description).dump(strategy)
            return cloudpickle.dumps(strategy), hashlib.sha256(description.getvalue()).hexdigest()
    except Exception as error:  # pickling runs the user's code, which may raise anything
        raise InputError(
            f"strategy {name} cannot be sent to another process: {error}. "
            "Pass its class, and open files and connections in `__init__`"
        ) from None


@contextmanager
def _by_value(kind: type) -> Iterator[None]:
    """Include the code of the user's own modules: a worker may not be able to import them.

    Those are the modules that were imported from the working folder or from beside `kind`.
    """
    homes = {Path.cwd()}
    if file := getattr(sys.modules.get(kind.__module__), "__file__", None):
        homes.add(_imported_from(kind.__module__, file))
    homes = {home for home in homes if home.name not in ("site-packages", "dist-packages")}
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and (file := vars(module).get("__file__"))
        and file.endswith(".py")
        and name == module.__name__
        and name not in registered
        and name.partition(".")[0] != "lexmpc"
        and _imported_from(name, file) in homes
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _imported_from(name: str, file: str) -> Path:
    """The entry of `sys.path` in which a module was found."""
    path = Path(file).absolute()
    depth = name.count(".") + (path.name == "__init__.py")
    return path.parents[min(depth, len(path.parents) - 1)]


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickle to hash, never to load: no random class ids, line numbers or cell names."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            logic = (obj.co_code, obj.co_exceptiontable, obj.co_consts)
            return list, ((*logic, obj.co_names, obj.co_varnames, obj.co_argcount),)
        reduced = super().reducer_override(obj)
        if isinstance(obj, type) and reduced is not NotImplemented and len(reduced) > 2:
            members = reduced[2][0]
            placed = ("__firstlineno__", "__slotnames__")
            state = {key: value for key, value in members.items() if key not in placed}
            return list, ((obj.__qualname__, obj.__bases__),), state
        return reduced
