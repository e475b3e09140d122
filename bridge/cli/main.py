"""The entry point: readies the process, then runs the command."""

from __future__ import annotations

import atexit
import gc
import sys
from pathlib import Path

from lexmpc.bridge.sumo.allocator import restart_with_mimalloc


def main(args: list[str] | None = None) -> int:
    """Run the command line. Returns 0 when done, 2 for bad input and 1 for a failed run."""
    if args is None and _is_own_process():
        _prepare_process()
    from lexmpc.bridge.cli.commands import dispatch  # Only now, so that a restart loses no time.

    return dispatch(args)


def _is_own_process() -> bool:
    """Whether Python was started for this command, and not for a program that calls `main`."""
    program = sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]
    return program == ["-m", "lexmpc"] or [Path(word).name for word in program] == ["lexmpc"]


def _prepare_process() -> None:
    if sys.argv[1:2] == ["run"]:
        restart_with_mimalloc()
    # Imports make many objects and little garbage, and the system frees all at the end.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
