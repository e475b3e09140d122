"""What the controllers took the traffic to be, unless the sensing was exact."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

from lexmpc.controller.interface import State

ESTIMATES = "estimates.jsonl.gz"


class Faults(NamedTuple):
    """What the estimator has noticed."""

    failed: Collection[str]
    """Detectors."""
    blind: Collection[str]
    """Signals."""


def estimate_line(state: State, faults: Faults) -> dict[str, Any]:
    return {
        "time_s": state.time,
        "accumulation": round(state.accumulation, 1),
        "vehicles": {z: round(link.vehicles, 1) for z, link in state.links.items()},
        "queue": {name: round(gate.queue, 1) for name, gate in state.gates.items()},
        "departed": {z: round(count, 1) for z, count in sorted(state.departed.items())},
        "failed": sorted(faults.failed),
        "blind": sorted(faults.blind),
    }
