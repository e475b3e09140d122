"""Finding the input files that a scenario does not list: those of extra SUMO options."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from lexmpc.scenarios.files.paths import absolute, substitute
from lexmpc.scenarios.files.staging import input_files
from lexmpc.scenarios.files.sumocfg import SumoConfig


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
