"""A user's classes and functions, named as `FILE.py:name` or passed from Python."""

from __future__ import annotations

import importlib.util
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import encoding_of, suggestion


def file_of(spec: object) -> Path | None:
    """The file in `FILE.py:name`. None for anything else."""
    file = spec.rpartition(":")[0].strip() if isinstance(spec, str) else ""
    return Path(file) if file.lower().endswith(".py") else None


def name_of(code: object) -> str:
    """What stands for a class, function or object in labels and records."""
    if isinstance(code, str):
        return code
    name = getattr(getattr(code, "func", code), "__name__", None)
    return name if isinstance(name, str) else type(code).__name__


def load(spec: str, key: str, noun: str) -> object:
    """What `FILE.py:name` names. The file may import the modules beside it.

    `key` is the setting that holds `spec`, and `noun` what it should be, for messages.
    """
    file, _, name = (part.strip() for part in spec.rpartition(":"))
    path = Path(file).absolute()
    module_name = f"lexmpc_strategy_{zlib.crc32(bytes(path)):x}"
    found = importlib.util.spec_from_file_location(module_name, path)
    if found is None or not path.is_file():
        raise InputError(f"{key}: {file} does not exist")
    module = sys.modules[module_name] = importlib.util.module_from_spec(found)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # Compiled here rather than imported, which would write __pycache__ beside the file.
        data = path.read_bytes()
        encoding = encoding_of(data[:4])
        source = data if encoding == "utf-8-sig" else data.decode(encoding)
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: {file}: {type(error).__name__}: {error}") from None
    code = getattr(module, name, None)
    if not (isinstance(code, type) if noun == "class" else callable(code)):
        raise InputError(f"{key}: {file} has no {noun} {name!r}{suggestion(name, vars(module))}")
    return code


def load_function(given: str | Callable[..., Any], key: str) -> Callable[..., Any]:
    """The function that a setting of the type `Function` holds or names."""
    function = load(given, key, "function") if isinstance(given, str) else given
    assert callable(function)
    return function
