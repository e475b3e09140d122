"""SUMO's options, as SUMO itself lists them."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import xml.etree.ElementTree as ET
from functools import cache
from pathlib import Path

from lexmpc.scenarios.files.binaries import binary, home, run_tool

_KEPT_IN = Path(__file__).with_name("__pycache__")


@cache
def known_options() -> dict[str, tuple[str, str]]:
    """Each option's long name and type, by all of its names.

    Asking means starting SUMO once more, so the answer is kept where that is allowed.
    """
    program = Path(shutil.which(binary("sumo")) or home()).stat()
    kept = _KEPT_IN / f"sumo-options-{program.st_size}-{program.st_mtime_ns}.json"
    with contextlib.suppress(OSError, ValueError):
        return {name: (long, kind) for name, (long, kind) in json.loads(kept.read_bytes()).items()}
    template = run_tool("sumo", ["--save-template", "stdout"], home(), "SUMO")
    known = {
        name: (option.tag, option.get("type", ""))
        for option in ET.fromstring(template.strip()).iterfind("*/*")
        for name in (
            option.tag,
            *option.get("synonymes", "").split(),
            *option.get("deprecated", "").split(),
        )
    }
    with contextlib.suppress(OSError):
        draft = kept.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(known), encoding="ascii")
        draft.replace(kept)
    return known
