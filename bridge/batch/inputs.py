"""Finding the input files that a scenario does not list: those of strategies and SUMO options."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from pathlib import Path

from lexmpc.controller.userfiles import encoding_of
from lexmpc.scenarios.files.paths import absolute, substitute
from lexmpc.scenarios.files.staging import input_files
from lexmpc.scenarios.files.sumocfg import SumoConfig


def strategy_files(file: Path) -> list[Path]:
    """A strategy's file, and the modules and packages beside it that it imports."""
    files = [file]
    for path in files:
        for name in sorted(set(_imported(path))):
            beside = (file.with_name(f"{name}.py"), *sorted(file.with_name(name).rglob("*.py")))
            files += [module for module in beside if module.is_file() and module not in files]
    return files


def _imported(path: Path) -> Iterator[str]:
    data = path.read_bytes()
    try:
        tree = ast.parse(data.decode(encoding_of(data[:4]), "replace"))
    except (SyntaxError, ValueError):
        return  # Python will say so, if the file is ever imported
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def option_files(sumo_args: Sequence[str], base: Path) -> list[Path]:
    """The files that extra SUMO options read."""
    return input_files(SumoConfig("sumo_args", {}, {}, {}).with_args(sumo_args, base))


def with_absolute_paths(sumo_args: Sequence[str], base: Path) -> tuple[str, ...]:
    """Extra SUMO options that mean the same in any working folder."""
    files = option_files(sumo_args, base)
    words = []
    for word in sumo_args:
        option, equals, value = (
            word.partition("=") if word.startswith(("-", "+")) else ("", "", word)
        )
        value = substitute(value)
        paths = [absolute(name, base) for name in value.split(",")]
        named = all(path in files for path in paths)
        words.append(option + equals + (",".join(map(str, paths)) if named else value))
    return tuple(words)
