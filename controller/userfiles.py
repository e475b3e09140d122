"""Reading the text files that users write, and saying what is wrong with them."""

from __future__ import annotations

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from lexmpc.controller.errors import InputError

MAX_TOML_BYTES = 1_000_000

# UTF-32's marks start with UTF-16's, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PASTED = (
    ("^```", "remove the lines with ```"),
    ("[\u00a0\u202f\u3000]", "replace the line's no-break or wide spaces with plain ones"),
    ("[\u2018\u2019\u201c-\u201e]", "replace the line's curly quotes with straight ones"),
    ("[\u200b\ufeff]", "the line holds an invisible character; type it again"),
)


class Schema(BaseModel):
    """A table of a user's file: no unknown keys, no NaN, and keys in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        return fold_keys(data, cls.known_keys(data), "key")

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> Collection[str]:
        """The keys that `data` may have."""
        return [field.alias or name for name, field in cls.model_fields.items()]


SchemaT = TypeVar("SchemaT", bound=BaseModel)


def fold_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_")


def fold_keys(table: Mapping[str, Any], known: Collection[str], noun: str) -> dict[str, Any]:
    """`table` with its keys spelt as in `known`. An unknown or repeated one is a `ValueError`."""
    folded = {}
    for key, value in table.items():
        name = fold_key(key)
        if name not in known:
            raise ValueError(f"unknown {noun} {key!r}{suggestion(name, known)}")
        if name in folded:
            raise ValueError(f"{noun} {name!r} is given twice")
        folded[name] = value
    return folded


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of a message that proposes the nearest known word, if one is near."""
    near = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean {near[0]!r}?)" if near else ""


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first four bytes mark or imply."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text with Unix line ends, whatever Unicode encoding it was saved in."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        text = data.decode(encoding_of(data[:4]))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is in a code page that cannot be told; save the file as UTF-8"
        ) from None
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's tables."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        tables = tomllib.loads(text)
        _check_integers(tables, f"{path}:")
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_pasted(text, error)}") from None
    except InputError:
        raise
    except ValueError:  # Python converts no integer of thousands of digits.
        line = text.count("\n", 0, text.find(max(re.findall(r"[\d_]+", text), key=len))) + 1
        raise InputError(f"{path}: line {line}: the number is too large") from None
    return tables


def _pasted(text: str, error: Exception) -> str:
    """The tail of a message that names what copying left on the line at fault, if anything."""
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    return next((f"; {advice}" for marks, advice in _PASTED if re.search(marks, line)), "")


def _check_integers(value: object, where: str) -> None:
    """TOML's integers have 64 bits."""
    if isinstance(value, dict):
        for key, item in value.items():
            _check_integers(item, f"{where}{' ' if where.endswith(':') else '.'}{key}")
    elif isinstance(value, list):
        for item in value:
            _check_integers(item, where)
    elif isinstance(value, int) and value.bit_length() > 63:
        raise InputError(f"{where}: the number is too large")


def validate(schema: type[SchemaT], data: object, origin: str) -> SchemaT:
    """`data` as a `schema`, or an `InputError` naming `origin`, the first bad field and why."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            cause = "is missing"
        elif first["type"] != "value_error":
            cause = f"{cause[0].lower()}{cause[1:]}, not {_shown(first['input'])}"
        elif field and isinstance(first.get("ctx", {}).get("error"), InputError):
            field, cause = "", f"{field.lstrip('.')}.{cause}"  # It starts with a key of that table.
        raise InputError(": ".join(filter(None, [origin, field.lstrip("."), cause]))) from None


def _shown(value: object) -> str:
    try:
        return f"{value!r:.60}"
    except ValueError:  # Python prints no integer of thousands of digits.
        return "a number that large"
