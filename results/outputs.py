"""Writing a set of files over an earlier set, and over nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.results.stored import json_bytes, read_json, write_whole

FORMAT_VERSION = 1
LEDGER = "report-files.json"


def replace_outputs(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files` below `folder`, and delete those written last time that are now stale.

    A ledger tells our files from the user's, which are never touched.
    """
    try:
        earlier = _earlier(folder)
        for name, content in files.items():
            path = folder / name
            if name not in earlier and path.exists() and path.read_bytes() != content:
                raise InputError(f"{path}: is in the way and was not written by lexmpc; move it")
        _write_ledger(folder, earlier | files.keys())
        for name, content in files.items():
            write_whole(folder / name, content)
        for name in earlier - files.keys():
            (folder / name).unlink(missing_ok=True)
        _write_ledger(folder, set(files))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None


def _earlier(folder: Path) -> set[str]:
    if not (folder / LEDGER).exists():
        return set()
    names = read_json(folder / LEDGER, FORMAT_VERSION).get("files")
    if not isinstance(names, list):
        raise InputError(f"{folder / LEDGER}: files: should be a list")
    root = folder.resolve()
    return {name for name in map(str, names) if root in (root / name).resolve().parents}


def _write_ledger(folder: Path, names: set[str]) -> None:
    ledger = {"format_version": FORMAT_VERSION, "files": sorted(names)}
    write_whole(folder / LEDGER, json_bytes(ledger))
