"""A user's classes and functions, named as `FILE.py:name` or passed from Python."""

from __future__ import annotations

import ast
import contextlib
import importlib.util
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import encoding_of, suggestion

CODE_KEYS = ("metering", "terms", "estimator")
"""The settings whose value may be `FILE.py:name`."""


Loader = Callable[[str, str, str], object]
"""As `load`."""


def is_code(key: str, value: object) -> bool:
    """Whether a setting holds a function or a law that was passed from Python."""
    return callable(value) or (key == "metering" and not isinstance(value, str | None))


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


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("lexmpc.")


def anchored(value: Any, base: Path) -> Any:
    """`FILE.py:name` with a path that holds in any working folder. Any other value stays."""
    if file := file_of(value):
        with contextlib.suppress(RuntimeError):  # `~` of an unknown user
            file = file.expanduser()
        return f"{base.absolute() / file}:{value.rpartition(':')[2].strip()}"
    return value


def files_of(file: Path) -> list[Path]:
    """A file of code, and the modules and packages beside it that it imports."""
    files = [file]
    for path in files:
        for name in sorted(set(_imported(path))):
            beside = (file.with_name(f"{name}.py"), *sorted(file.with_name(name).rglob("*.py")))
            files += [module for module in beside if module.is_file() and module not in files]
    return files


def _imported(path: Path) -> Iterator[str]:
    try:
        data = path.read_bytes()
        tree = ast.parse(data.decode(encoding_of(data[:4]), "replace"))
    except (OSError, SyntaxError, ValueError):
        return  # Python will say so, if the file is ever imported
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def load(spec: str, key: str, noun: str) -> object:
    """What `FILE.py:name` names. The file may import the modules beside it.

    `key` is the setting that holds `spec`, and `noun` what it should be, for messages.
    """
    file, _, name = (part.strip() for part in spec.rpartition(":"))
    path = Path(file).absolute()
    module_name = f"lexmpc_strategy_{zlib.crc32(bytes(path)):x}"
    found = importlib.util.spec_from_file_location(module_name, path)
    if found is None or not os.path.isfile(path):  # noqa: PTH113 (Path's may raise)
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
