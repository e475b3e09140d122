"""Finding and running the programs of the `eclipse-sumo` package."""

from __future__ import annotations

import errno
import importlib.util
import os
import re
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

from lexmpc.controller.errors import InputError, RunError

# Library: its Debian or Ubuntu package, and its Fedora package.
_PACKAGES = {
    "libGL.so": ("libgl1", "mesa-libGL"),
    "libGLU.so": ("libglu1-mesa", "mesa-libGLU"),
    "libX11.so": ("libx11-6", "libX11"),
    "libXext.so": ("libxext6", "libXext"),
    "libXrender.so": ("libxrender1", "libXrender"),
    "libatomic.so": ("libatomic1", "libatomic"),
    "libexpat.so": ("libexpat1", "expat"),
}


def home() -> Path:
    """The package's folder. `SUMO_HOME` is not consulted: a stale one would win."""
    spec = importlib.util.find_spec("sumo")
    if spec is None or spec.origin is None:
        raise RunError("SUMO is not installed: pip install eclipse-sumo")
    return Path(spec.origin).parent


def binary(name: str) -> str:
    """A program's own path, not the wrapper script, whose child could be orphaned."""
    return str(home() / "bin" / name)


def variables() -> dict[str, str]:
    """The environment variables that point SUMO at its own data."""
    projections = str(home() / "data" / "proj")
    return {"SUMO_HOME": str(home()), "PROJ_LIB": projections, "PROJ_DATA": projections}


def check_libraries(output: str) -> None:
    """Raise a `RunError` naming the package to install, if `output` tells of a missing library."""
    found = re.search(r"(lib[\w+-]+\.so)[.\d]*: cannot open shared object file", output)
    if not found:
        return
    if found[1] not in _PACKAGES:
        raise RunError(f"SUMO needs the system library {found[1]}: install the package that has it")
    debian, fedora = _PACKAGES[found[1]]
    raise RunError(
        f"SUMO needs the system library {found[1]}: "
        f"`apt-get install {debian}` (Debian, Ubuntu) or `dnf install {fedora}` (Fedora)"
    )


def first_error(output: str) -> str:
    """SUMO's first error on one line, with the lines that continue it."""
    found = re.search(r"^Error: (.*(?:\n(?:[ \t]|Error: +(?:In file|At line)).*)*)", output, re.M)
    return " ".join(found[1].replace("Error:", "").split()) if found else ""


def run_tool(name: str, args: Sequence[str], folder: Path, origin: str) -> str:
    """Run a program to its end in `folder`. Its refusal is an `InputError` about `origin`."""
    done = subprocess.run(
        [binary(name), *args],
        cwd=folder,
        env=os.environ | variables(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if done.returncode:
        check_libraries(done.stderr)
        cause = first_error(done.stderr)
        if done.returncode == -getattr(signal, "SIGXFSZ", 0):
            raise RunError(f"{name} cannot write in {folder}: {os.strerror(errno.EFBIG)}")
        if not cause:
            raise RunError(f"{name} ended with status {done.returncode}: {done.stderr[-300:]}")
        raise InputError(f"{origin}: {name} says: {cause}")
    return done.stdout
