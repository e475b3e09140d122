"""Opening a scenario's input files, which a cluster worker holds under other paths."""

from __future__ import annotations

import gzip
import os
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, cast

from lexmpc.controller.errors import InputError

_COPIES: ContextVar[Mapping[Path, Path] | None] = ContextVar("copies", default=None)


@contextmanager
def relocated(mapping: Mapping[Path, Path]) -> Iterator[None]:
    """Read each input file from its copy in `mapping`, if it has one."""
    token = _COPIES.set(mapping)
    try:
        yield
    finally:
        _COPIES.reset(token)


def locate(path: Path) -> Path:
    """Where the input file `path` is on this machine."""
    return (_COPIES.get() or {}).get(path, path)


def absolute(name: str, folder: Path) -> Path:
    """`name`, as a file in `folder` names it. Backslashes are read as separators if need be."""
    path = Path(os.path.normpath(folder.absolute() / os.path.expandvars(name.strip())))
    if "\\" in name and not locate(path).exists():
        return absolute(name.replace("\\", "/"), folder)
    return path


@contextmanager
def open_xml(path: Path) -> Iterator[IO[bytes]]:
    """An XML file's bytes, gzipped or not. Failing to read or parse them is an `InputError`."""
    try:
        with locate(path).open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            yield cast("IO[bytes]", gzip.GzipFile(fileobj=file)) if zipped else file
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None
    except (ET.ParseError, LookupError) as error:
        if isinstance(error, KeyError):
            raise InputError(f"{path}: an element lacks or names an unknown {error}") from None
        hint = "; if it is an accented letter, save the file as UTF-8" * ("token" in str(error))
        raise InputError(f"{path}: not valid XML: {error}{hint}") from None
