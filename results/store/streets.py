"""The lanes that the replay draws, `streets.json.gz`, and what their lights showed."""

from __future__ import annotations

import gzip
import json
import xml.etree.ElementTree as ET
import zlib
from collections import defaultdict
from pathlib import Path
from typing import IO, Literal

from pydantic import BaseModel, model_validator

STREETS = "streets.json.gz"
LIGHTS = "lights.xml"
"""SUMO's own record, in the run's `sumo/`. It is gzipped when the run ends."""

Changes = dict[str, list[tuple[float, str]]]
"""Each signal's states, with the time at which each began."""


class Streets(BaseModel):
    """Lanes are numbered from 1, in the order of their edges."""

    begin: float
    """SUMO's time at the start of the run."""
    edges: list[tuple[str, str, int]]
    """Each one's id, the name of its street, and its number of lanes."""
    lanes: list[tuple[Literal["road", "path", "crossing", "area"], float, float, str, list[int]]]
    """Each one's use, length, width, shape as SUMO writes it, and the lanes that follow it."""
    lights: dict[str, list[tuple[int, int, int, str]]]
    """For each signal: an index of its state, the lanes before and after that light, and the
    direction of the turn."""

    @model_validator(mode="after")
    def _is_whole(self) -> Streets:
        named = [number for lane in self.lanes for number in lane[-1]]
        named += [number for own in self.lights.values() for x in own for number in x[1:3]]
        count = len(self.lanes)
        if sum(edge[-1] for edge in self.edges) != count or not all(0 < n <= count for n in named):
            raise ValueError("it names lanes that it does not have")
        return self


def write_streets(folder: Path, streets: Streets) -> None:
    text = json.dumps(vars(streets), separators=(",", ":"))
    (folder / STREETS).write_bytes(gzip.compress(text.encode(), 1, mtime=0))


def read_streets(folder: Path) -> Streets | None:
    """None if the file is missing or damaged, as no result depends on it."""
    try:
        return Streets.model_validate_json(gzip.decompress((folder / STREETS).read_bytes()))
    except (OSError, EOFError, zlib.error, ValueError):
        return None


def read_lights(folder: Path) -> Changes | None:
    """In SUMO's time. None if SUMO did not finish its record."""
    try:
        with gzip.open(folder / "sumo" / f"{LIGHTS}.gz", "rt", encoding="utf-8") as file:
            return changes_in(file)
    except (OSError, EOFError, zlib.error, ValueError, KeyError, ET.ParseError):
        return None


def changes_in(record: IO[str]) -> Changes:
    changes: Changes = defaultdict(list)
    for _, element in ET.iterparse(record):
        if element.tag == "tlsState":
            own, state = changes[element.attrib["id"]], element.attrib["state"]
            time = float(element.attrib["time"])
            if own and own[-1][0] == time:  # Nobody saw that one.
                own.pop()
            if not own or own[-1][1] != state:
                own.append((time, state))
            element.clear()
    return changes
