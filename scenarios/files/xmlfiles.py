"""Reading SUMO's XML files as text: gzipped or not, in whatever encoding they mark or declare."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import encoding_of
from lexmpc.scenarios.files.paths import locate

_CHUNK = 1 << 20
_HEAD = 1024
_BEST_COMPRESSION = 1032
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_DECLARED = re.compile(rb"""(?:\xef\xbb\xbf)?\s*<\?xml\s[^>]*encoding\s*=\s*["']([^"']*)""")
_BUILT_INTO_SUMO = (b"utf-8", b"us-ascii", b"iso-8859-1", b"windows-1252")
# Files that declare these are written with Windows's extensions of them.
_WIDER = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}


@contextmanager
def open_xml(path: Path) -> Iterator[IO[str]]:
    """An XML file's text, less its declaration. Failing to read or parse it is an `InputError`."""
    with _open_bytes(path) as file:
        encoding = _encoding(path, file.read(_HEAD))
        file.seek(0)
        text = io.TextIOWrapper(file, encoding, newline="")
        try:
            declaration = _DECLARATION.match(text.read(_HEAD))
            text.seek(0)
            text.read(declaration.end() if declaration else 0)
            yield text
        except UnicodeError:
            file.seek(0)
            raise InputError(
                f"{path}: line {_first_bad_line(file, encoding)} is not "
                f"{encoding.removesuffix('-sig').upper()} text; save the file as UTF-8"
            ) from None
        except ET.ParseError as error:
            raise InputError(f"{path}: not valid XML: {error}") from None
        except KeyError as error:
            raise InputError(f"{path}: an element lacks or names an unknown {error}") from None


def chunks(path: Path) -> Iterator[str]:
    with open_xml(path) as text:
        while chunk := text.read(_CHUNK):
            yield chunk


def is_plain(path: Path) -> bool:
    """Whether every build of SUMO reads the same text in the file as `open_xml` does."""
    with _open_bytes(path) as file:
        head = file.read(_HEAD)
    found = _DECLARED.match(head)
    usual = _BUILT_INTO_SUMO[:1] if head.startswith(codecs.BOM_UTF8) else _BUILT_INTO_SUMO
    return (
        encoding_of(head[:4]) == "utf-8-sig"
        and (not found or found[1].lower() in usual)
        and not re.match(rb"(?:\xef\xbb\xbf)?\s+<\?xml\s", head)
    )


def copy_as_utf8(path: Path, copy: Path) -> None:
    with copy.open("w", encoding="utf-8", newline="") as file:
        file.writelines(chunks(path))


def check_size(path: Path, limit: int) -> None:
    """Refuse a file that has over `limit` bytes, once unpacked."""
    with _open_bytes(path) as file:
        size = locate(path).stat().st_size
        if isinstance(file, gzip.GzipFile) and size <= limit < size * _BEST_COMPRESSION:
            size = 0
            while size <= limit and (more := file.read(_CHUNK)):
                size += len(more)
    if size > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB")


@contextmanager
def _open_bytes(path: Path) -> Iterator[IO[bytes]]:
    try:
        with locate(path).open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            yield cast("IO[bytes]", gzip.GzipFile(fileobj=file)) if zipped else file
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None


def _encoding(path: Path, head: bytes) -> str:
    """Editors change a file's encoding and leave its declaration, so the bytes count first."""
    marked, found = encoding_of(head[:4]), _DECLARED.match(head)
    if not found or head.startswith(codecs.BOM_UTF8):
        return marked
    declared = found[1].decode("ascii", "replace")
    try:
        name = codecs.lookup(re.sub(r"(?i)^windows-(?=\d+$)", "cp", declared)).name
        b"<?xml ab".decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: its encoding {declared!r} is unknown; save the file as UTF-8"
        ) from None
    return marked if name.startswith(("utf-16", "utf-32")) else _WIDER.get(name, name)


def _first_bad_line(file: IO[bytes], encoding: str) -> int:
    lines = io.TextIOWrapper(file, encoding, errors="replace")
    return next((number for number, line in enumerate(lines, 1) if "\ufffd" in line), 1)
