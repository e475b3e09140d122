"""From a name in a scenario's files to a path, as SUMO would, here or on a cluster worker.

SUMO cannot be asked: the configuration that it saves still holds variables and `~`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path

from lexmpc.scenarios.files.binaries import home

_COPIES: ContextVar[Mapping[Path, Path] | None] = ContextVar("copies", default=None)
_FACTS: ContextVar[dict[str, str] | None] = ContextVar("facts", default=None)

_VARIABLE = re.compile(r"\$\{(.+?)\}")
_CLOCK = "%Y-%m-%d-%H-%M-%S.%f"
_SUMOS_OWN: dict[str, Callable[[], object]] = {
    "SUMO_HOME": home,
    "SUMO_LOGO": lambda: home() / "data" / "logo" / "sumo-128x138.png",
    "PID": os.getpid,
    "LOCALTIME": lambda: datetime.now(UTC).astimezone().strftime(_CLOCK),
    "UTC": lambda: datetime.now(UTC).strftime(_CLOCK),
}


@contextmanager
def relocated(
    mapping: Mapping[Path, Path], facts: Mapping[str, str] | None = None
) -> Iterator[None]:
    """Read each input file from its copy in `mapping`, if it has one.

    `facts` are what `noting_facts` gave on the machine that the files come from.
    """
    copies, known = _COPIES.set(mapping), _FACTS.set(dict(facts or {}))
    try:
        yield
    finally:
        _COPIES.reset(copies)
        _FACTS.reset(known)


@contextmanager
def noting_facts() -> Iterator[dict[str, str]]:
    """Collects what names meant on this machine: the variables and links that they used."""
    facts = dict(_FACTS.get() or {})
    token = _FACTS.set(facts)
    try:
        yield facts
    finally:
        _FACTS.reset(token)


def locate(path: Path) -> Path:
    """Where the input file `path` is on this machine."""
    return (_COPIES.get() or {}).get(path, path)


def is_there(path: Path) -> bool:
    """Whether an input exists. One whose name the system refuses does not."""
    return "\0" not in str(path) and os.access(locate(path), os.F_OK)


def substitute(text: str) -> str:
    """`text` with each `${NAME}` replaced, and a `~` that starts it or an item of its list."""
    text = re.sub(r"(^|,)(\s*)~(?=[/\\,]|$)", r"\1\2${HOME}", text)
    return _VARIABLE.sub(lambda found: _variable(found[1]), text)


def unset_variable(text: str) -> str:
    """The tail of a message that names a variable in `text` that has no value, if there is one."""
    unset = [name for name in _VARIABLE.findall(text) if not _variable(name)]
    return f" (the variable {unset[0]} is not set)" if unset else ""


def absolute(name: str, folder: Path) -> Path:
    """`name`, as a file in `folder` names it.

    If there is no such file, backslashes are read as separators and `$NAME` as a variable.
    """
    path = _without_dots(folder.absolute() / substitute(name.strip()))
    lenient = re.sub(
        r"\$(\w+)", lambda found: _variable(found[1]) or found[0], name.replace("\\", "/")
    )
    if lenient != name and not is_there(path):
        return _without_dots(folder.absolute() / substitute(lenient.strip()))
    return path


def _without_dots(path: Path) -> Path:
    """`..` after a link leads to the parent of the link's target. Other links stay as named."""
    plain = Path(path.anchor)
    for part in path.parts[1:]:
        plain = _above(plain) if part == ".." else plain / part
    return plain


def _above(folder: Path) -> Path:
    real = os.path.realpath(folder) if os.path.islink(folder) else str(folder)  # noqa: PTH114
    return Path(_fact(str(folder), real)).parent


def _variable(name: str) -> str:
    if name in _SUMOS_OWN:
        return str(_SUMOS_OWN[name]())
    default = str(Path("~").expanduser()) if name == "HOME" else ""
    return _fact(f"${name}", os.environ.get(name, default))


def _fact(question: str, answer_here: str) -> str:
    facts = _FACTS.get()
    return answer_here if facts is None else facts.setdefault(question, answer_here)
