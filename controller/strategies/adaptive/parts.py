"""The parts of `adaptive` that an ablation can leave out."""

from typing import Literal, NamedTuple

Part = Literal[
    "nothing",
    "persons",
    "bays",
    "exits",
    "crowding",
    "spillback",
    "dead_time",
    "order",
    "rings",
    "gaps",
]
REMOVED = ("bays", "exits")
"""Parts of earlier releases that earned nothing. Their names stay accepted."""


class Parts(NamedTuple):
    """docs/internals/adaptive.md says what each does."""

    persons: bool = True
    crowding: bool = True
    spillback: bool = True
    dead_time: bool = True
    order: bool = True
    rings: bool = True
    gaps: bool = True
