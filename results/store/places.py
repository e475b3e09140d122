"""The places that a metering law found during a run, written as `[[regions]]` for a scenario."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from statistics import median
from typing import Any

import tomli_w

from lexmpc.controller.interface import State

LIMIT_OF, VEHICLES_IN = "limit of ", "vehicles in "
"""How the keys of a plan's details begin that tell of a region or a place."""

_HEADING = """\
# The places that this run protected, with the vehicles that they held while it did.
# Paste them into a scenario file, and run it with --metering mfd or pi.

"""


class FoundPlaces:
    """A place is the streets round a junction, and goes by its id."""

    def __init__(self, named: Collection[str]) -> None:
        self._named = named
        self._streets: set[tuple[str, str]] = set()
        self._cycles: list[tuple[set[str], dict[str, float]]] = []
        """The places that had a limit, and the vehicles on the links that leave each junction."""

    def note(self, state: State, details: Mapping[str, Any]) -> None:
        places = {j for j in state.junctions if LIMIT_OF + j in details and j not in self._named}
        if places:
            leaving = dict.fromkeys(state.junctions, 0.0)
            for link in state.links.values():
                if link.source in leaving:
                    leaving[link.source] += link.vehicles
                    self._streets |= {(link.source, link.target), (link.target, link.source)}
            self._cycles.append((places, leaving))

    def as_toml(self) -> str | None:
        """Neighbours form one region. None if no place had a limit."""
        regions = []
        for number, junctions in enumerate(self._groups(), 1):
            counts = [sum(own[j] for j in junctions) for at, own in self._cycles if at & junctions]
            region = {
                "name": f"region-{number}",
                "junctions": sorted(junctions),
                "critical_accumulation": max(1, round(median(counts))),
            }
            regions.append(f"[[regions]]\n{tomli_w.dumps(region)}")
        return _HEADING + "\n".join(regions) if regions else None

    def _groups(self) -> Iterator[set[str]]:
        left = {place for places, _ in self._cycles for place in places}
        while left:
            group = {min(left)}
            while near := {b for a, b in self._streets if a in group and b in left} - group:
                group |= near
            left -= group
            yield group
