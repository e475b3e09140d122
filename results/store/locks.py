"""Where and when a run's gridlock began, as `summary.json` holds it and in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel

from lexmpc.results.text import counted, one_line

MAX_NAMED = 4


class LockedJunction(BaseModel):
    id: str
    x: float
    y: float
    signal: str | None
    """The traffic light that controls it."""


class Lock(BaseModel):
    """Vehicles that wait for each other, round a ring of streets or at one junction."""

    time_s: float
    kind: Literal["ring", "junction"]
    junctions: list[LockedJunction]
    edges: list[str]
    """Those of the ring, or those on which the vehicles stand before the junction."""
    streets: list[str]
    """The names of the streets there, if the network has any."""
    vehicles: int
    """Those that stood in it or behind it at the end."""

    @property
    def when(self) -> str:
        minutes, seconds = divmod(round(self.time_s), 60)
        return f"{minutes} min {seconds} s"

    @property
    def place(self) -> str:
        first, ids = self.junctions[0], _some([junction.id for junction in self.junctions])
        named = f"{_some(self.streets)}; " if self.streets else ""
        where = f"({named}x={first.x:.0f}, y={first.y:.0f})"
        if self.kind == "junction":
            return one_line(f"at junction {ids} {where}")
        return one_line(f"in the ring of streets through the junctions {ids} {where}")

    @property
    def control(self) -> str:
        """Whether a signal controls the place."""
        without, count = [j.id for j in self.junctions if j.signal is None], len(self.junctions)
        if count == 1:
            return "No signal controls it." if without else "A signal controls it."
        if len(without) in (0, count):
            return f"Signals control {'none' if without else 'all'} of its {count} junctions."
        have = "has" if len(without) == 1 else "have"
        return one_line(
            f"Of its {count} junctions, {len(without)} {have} no signal: {_some(without)}."
        )

    @property
    def advice(self) -> str:
        signals = [junction.signal is not None for junction in self.junctions]
        look = "Watch it form in sumo-gui with the run's sumo/replay.sumocfg"
        mend = (
            "in netedit or netconvert (join junctions that lie close together, correct the right "
            "of way, or add a signal)"
        )
        if not any(signals):
            return (
                f"Drivers block each other there, and no signal strategy can free them. {look}. "
                f"Then mend the place {mend}, or lower --demand-scale."
            )
        if self.kind == "junction":
            return (
                "Vehicles there block each other, or get no green with room beyond it. "
                f"{look}, and look at the signal's phases in lexmpc inspect."
            )
        return (
            "Each street is full and waits for the next. Hold traffic back before they fill, with "
            f"--metering auto or a tighter limit, or lower --demand-scale. {look}."
        ) + (
            f" If it starts where there is no signal, mend that place {mend}." * (not all(signals))
        )

    def __str__(self) -> str:
        held = counted(self.vehicles, "vehicle")
        return f"It began at {self.when} {self.place}, and held up {held}. {self.control}"


def lock_of(summary: Mapping[str, Any]) -> Lock | None:
    """None also for a run of a release that did not say where it locked."""
    return Lock.model_validate(summary["lock"]) if summary.get("lock") else None


def gridlock_warning(summary: Mapping[str, Any]) -> str:
    lock = lock_of(summary)
    return "The run ended in gridlock." + (f" {lock} {lock.advice}" if lock else "")


def _some(names: Sequence[str]) -> str:
    rest = len(names) - MAX_NAMED
    return ", ".join(names[:MAX_NAMED]) + (f" and {rest} more" if rest > 0 else "")
