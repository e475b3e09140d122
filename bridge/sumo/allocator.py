"""Giving SUMO the allocator mimalloc, where it is installed. It changes no result."""

from __future__ import annotations

import os
import sys
from pathlib import Path

SWITCH = "LEXMPC_MIMALLOC"
_NAMES = ("libmimalloc.so.3", "libmimalloc.so.2", "libmimalloc.so")


def with_mimalloc() -> dict[str, str]:
    """The environment variables for a new process. There are none if the user has preloaded
    anything: that may be another allocator, or a tool that needs the system's."""
    is_off = os.environ.get(SWITCH, "").strip().lower() in ("0", "off", "no", "false")
    if sys.platform != "linux" or is_off or os.environ.get("LD_PRELOAD"):
        return {}
    folders = (
        *filter(os.path.isabs, os.environ.get("LD_LIBRARY_PATH", "").split(":")),
        f"{sys.prefix}/lib",
        "/usr/local/lib",
        f"/usr/lib/{os.uname().machine}-linux-gnu",
        "/usr/lib64",
        "/usr/lib",
    )
    for folder in folders:
        for name in _NAMES if " " not in folder else ():  # The loader splits at spaces.
            if Path(folder, name).is_file():
                return {"LD_PRELOAD": f"{folder}/{name}"}
    return {}


def restart_with_mimalloc() -> None:
    """Run this process's command again from its start, if that brings mimalloc. libsumo shares
    our allocator, which is chosen when a process starts."""
    if variables := with_mimalloc():
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | variables)
