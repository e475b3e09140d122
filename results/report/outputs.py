"""Writing a set of files over an earlier set, and over nothing else."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import validate
from lexmpc.results.store.stored import json_bytes, read_json, write_whole

FORMAT_VERSION = 1
LEDGER = "report-files.json"


class _Ledger(BaseModel):
    format_version: int = FORMAT_VERSION
    files: dict[str, list[str]]
    """The digests that each of our files may have: two while it is being replaced."""


def replace_outputs(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files` below `folder`, and delete those written last time that are now stale.

    A file that the user has made or edited is never touched.
    """
    try:
        untouched = _untouched(folder)
        ours = {}
        for name, content in files.items():
            path = folder / name
            if name in untouched or not path.exists():
                ours[name] = [_digest(content)]
            elif path.read_bytes() != content:
                raise InputError(
                    f"{path}: is in the way, and lexmpc did not write it so; move it and try again"
                )
        both = {name: untouched.get(name, []) + ours.get(name, []) for name in untouched | ours}
        _write_ledger(folder, both)
        for name in ours:
            write_whole(folder / name, files[name])
        for name in untouched.keys() - ours.keys():
            (folder / name).unlink()
        _write_ledger(folder, ours)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _untouched(folder: Path) -> dict[str, list[str]]:
    """The files that are still as we wrote them."""
    if not (folder / LEDGER).exists():
        return {}
    ledger = validate(_Ledger, read_json(folder / LEDGER, FORMAT_VERSION), str(folder / LEDGER))
    return {
        name: digests
        for name, digests in ledger.files.items()
        if ".." not in Path(name).parts
        and not Path(name).is_absolute()
        and (folder / name).is_file()
        and _digest((folder / name).read_bytes()) in digests
    }


def _write_ledger(folder: Path, files: dict[str, list[str]]) -> None:
    write_whole(folder / LEDGER, json_bytes(_Ledger(files=files).model_dump()))
