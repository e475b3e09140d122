"""Checking SUMO's record of a run's lights against each signal's intergreen matrix."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from lexmpc.bridge.sumo.lights import read_changes
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.monitor import Monitor


def audit(network: Network, record: Path) -> tuple[int, list[str]]:
    """The number of changes that broke a rule, and a warning if there are any."""
    found = list(violations(network, record))
    warning = f"{len(found)} changes of the lights broke the intergreen matrix. The first: "
    return len(found), [f"{warning}{first}." for first in found[:1]]


def violations(network: Network, record: Path) -> Iterator[str]:
    """A line for each change of state that broke a rule, at a signal that can be controlled."""
    changes = read_changes(record) if network.signals else {}
    for name, signal in network.signals.items():
        if not (shown := changes.get(name)):
            continue
        # SUMO switches a program of its own at the nearest step.
        monitor = Monitor(signal.intergreens, shown[0][1], tolerance=signal.step - 1e-4)
        for time, state in shown[1:]:
            if fault := next(monitor.faults(state, time), None):
                yield f"signal {name} at {time:.10g} s: {fault}"
            monitor.show(state, time)
