"""The entry point: finds the subcommand, and turns errors into one message and a status."""

from __future__ import annotations

import atexit
import gc
import importlib
import sys
from pathlib import Path

import click

from lexmpc.bridge.sumo.allocator import restart_with_mimalloc
from lexmpc.controller.errors import InputError, RunError

# Each is a module of this package with a click command called `command`.
COMMANDS = ("run", "compare", "batch", "report", "export", "inspect", "solve", "tune", "bench")


class _Commands(click.Group):
    """Imports a subcommand only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__package__}.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="lexmpc")
def cli() -> None:
    """Traffic signal and perimeter control for SUMO."""


def main(args: list[str] | None = None) -> int:
    """Run the command line. Returns 0 when done, 2 for bad input and 1 for a failed run."""
    if args is None and _is_own_process():
        _prepare_process()
    try:
        return int(cli.main(args, prog_name="lexmpc", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _fail(error.format_message(), 2)
    except InputError as error:
        return _fail(str(error), 2)
    except RunError as error:
        return _fail(str(error), 1)
    except OSError as error:  # Such as a full disk.
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 1)
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted", 1)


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


def _fail(message: str, status: int) -> int:
    print(f"lexmpc: {message}", file=sys.stderr)
    return status
