"""Carrying a law or function that was passed from Python to other processes and machines."""

from __future__ import annotations

import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from lexmpc.controller.errors import InputError
from lexmpc.controller.settings import Settings
from lexmpc.controller.usercode import is_ours


def pickled(given: object, name: str) -> tuple[bytes, str]:
    """It with its code, and a digest that only a change of code or state changes."""
    description, code = io.BytesIO(), getattr(given, "func", given)
    try:
        with _by_value(code if isinstance(code, type | FunctionType) else type(code)):
            _Describer(description).dump(given)
            return cloudpickle.dumps(given), hashlib.sha256(description.getvalue()).hexdigest()
    except Exception as error:  # pickling runs the user's code, which may raise anything
        raise InputError(
            f"{name} cannot be sent to another process: {error}. "
            "Pass its class, and open files and connections in `__init__`"
        ) from None


@contextmanager
def _by_value(kind: type | FunctionType) -> Iterator[None]:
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
        if isinstance(obj, type) and issubclass(obj, Settings) and not is_ours(obj):
            # Pydantic's own members hold addresses, and change when the class is first used.
            fields = [(key, f.default, repr(f.metadata)) for key, f in obj.model_fields.items()]
            code = {k: v for k, v in vars(obj).items() if callable(getattr(v, "__func__", v))}
            code = {k: v for k, v in code.items() if not k.startswith("__")}
            return list, ((obj.__qualname__, obj.__bases__),), {"fields": fields, "code": code}
        reduced = super().reducer_override(obj)
        if isinstance(obj, type) and reduced is not NotImplemented and len(reduced) > 2:
            members = reduced[2][0]
            placed = ("__firstlineno__", "__slotnames__")
            state = {key: value for key, value in members.items() if key not in placed}
            return list, ((obj.__qualname__, obj.__bases__),), state
        return reduced
