"""Reading and writing the versioned JSON files of runs, batches and reports."""

from __future__ import annotations

import gzip
import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import SchemaT, read_text, validate

MAX_JSON_BYTES = 200_000_000


def read_json(path: Path, version: int | None = None) -> dict[str, Any]:
    """A JSON object, whose `format_version` must be `version` if that is given."""
    try:
        data = json.loads(read_text(path, MAX_JSON_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: should hold a JSON object")
    if version is not None and data.get("format_version") != version:
        raise InputError(
            f"{path}: format_version: is {data.get('format_version')!r}, "
            f"and this lexmpc reads {version}"
        )
    return data


def read_lines(path: Path, model: type[SchemaT]) -> Iterator[SchemaT]:
    """A file with one JSON object for each cycle. It may be missing, as no total depends on it.

    A run that was killed may have written half of its last line.
    """
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            for number, text in enumerate(file, 1):
                where = f"{path}: line {number}"
                try:
                    yield validate(model, json.loads(text), where)
                except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
                    if text.strip() and text.endswith(b"\n"):
                        raise InputError(f"{where}: not valid JSON: {error}") from None
    except (FileNotFoundError, EOFError):
        return
    except (OSError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None


def json_bytes(data: object) -> bytes:
    return (json.dumps(data, indent=1) + "\n").encode()


def write_whole(path: Path, content: bytes) -> None:
    """Write a file in one step, so that no reader ever finds half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_of(path)
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.draft")
