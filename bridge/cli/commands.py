"""Finding the subcommand, and turning errors into one message and a status."""

from __future__ import annotations

import importlib
import io
import sys
import warnings

import click

from lexmpc.controller.errors import InputError, RunError

# Each is a module of this package with a click command called `command`.
COMMANDS = (
    "run",
    "compare",
    "batch",
    "report",
    "export",
    "inspect",
    "solve",
    "tune",
    "counts",
    "retime",
    "bench",
)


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


def dispatch(args: list[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):  # A name may hold letters that the locale lacks.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warn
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


def _warn(message: object, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(f"lexmpc: {message}", file=sys.stderr)
    return status
