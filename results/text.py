"""Keeping names from users' files as plain text, wherever they are written."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import PurePath

_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{EN DASH}": "--",
}
_FORMULA = re.compile(r"[\t\r]|\s*[-=+@]")

_SAYS_NOTHING = re.compile(
    r"(?:run|sim|simulation|sumo|osm|cfg|config|configuration|scenario|net|network|main|test"
    r"|default|data|input|all|modes|my|[\W\d_])+",
    re.IGNORECASE,
)
_ROAD_USERS = {
    "passenger": "cars",
    "private": "private cars",
    "bus": "buses",
    "coach": "coaches",
    "delivery": "delivery vans",
    "trailer": "trucks with trailers",
    "evehicle": "electric vehicles",
    "hov": "car pools",
    "rail": "trains",
    "rail_urban": "urban trains",
    "rail_electric": "electric trains",
    "rail_fast": "fast trains",
    "subway": "subway trains",
    "cable_car": "cable cars",
    "aircraft": "aircraft",
    "ignoring": "unclassified vehicles",
    "vip": "VIP vehicles",
    **{
        mode: f"{mode} vehicles"
        for mode in ("emergency", "authority", "army", "custom1", "custom2")
    },
}


def one_line(text: str) -> str:
    """`text` without line breaks or a terminal's control characters."""
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(" " if unicodedata.category(c) in hidden else c for c in text)


def for_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def for_csv(text: str) -> str:
    """`text`, behind a `'` if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_csv(cell: str) -> str:
    """The id that `for_csv` made this cell from. SUMO allows no `'` in an id."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def slug(text: str, limit: int = 60) -> str:
    """A file name that is safe on every system. Different texts may share one."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall(r"(?:\d\.(?=\d)|[a-z0-9])+", letters))[:limit].strip("-.") or "x"


def unique(name: str, taken: Collection[str], pattern: str = "{}-{}") -> str:
    """`name`, numbered if it is taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = pattern.format(name, number)
    return candidate


def spell(value: object) -> str:
    """A setting's value as users type it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def with_settings(name: str, settings: Mapping[str, object]) -> str:
    """A label such as `lexicographic gamma=0.3`."""
    return " ".join([name, *(f"{key}={spell(value)}" for key, value in settings.items())])


def label_of(name: str, sweep: Mapping[str, object]) -> str:
    """A strategy's label within a sweep. The demand scale is left to the case's title."""
    return one_line(with_settings(name, {k: v for k, v in sweep.items() if k != "demand_scale"}))


def road_users(mode: str) -> str:
    """One of SUMO's vehicle classes in everyday words, such as `cars` for `passenger`."""
    return _ROAD_USERS.get(mode, f"{one_line(mode)}s")


def scenario_title(name: str, path: PurePath) -> str:
    """A scenario's name; for a file with a name such as `run.sumocfg`, that of its folder."""
    names = (name, *(folder.name for folder in path.parents[:2])) if name == path.stem else ()
    return next((text for text in names if text and not _SAYS_NOTHING.fullmatch(text)), name)


def listed(names: Collection[str], plural: str, most: int = 3) -> str:
    """Such as `a, b and c`, or `4 strategies`."""
    *others, last = names
    if len(names) > most:
        return f"{len(names):,} {plural}"
    return f"{', '.join(others)} and {last}" if others else last


def shortened(text: str, limit: int) -> str:
    """`text` without its middle if it is long: labels and ids differ at their ends."""
    half = limit // 2
    ellipsis = "\N{HORIZONTAL ELLIPSIS}"
    return text if len(text) <= limit else f"{text[: half - 1]}{ellipsis}{text[-half:]}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
