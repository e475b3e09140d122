"""Where the vehicles that a gate admits will be in the next cycles."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from lexmpc.controller.interface import State
from lexmpc.controller.problem.topology import Floats

STEPS = 6
"""Into which a cycle is cut."""
WAIT = (0.15, 1.0)
"""The cycles that a vehicle is taken to wait at a signal, at least and at most."""


def presence(state: State, travel_time: Mapping[str, float], stay: Mapping[str, float]) -> Floats:
    """By cycles since, link and gate: the share of the gate's vehicles that is on the link.

    They take the turn ratios, and remain on each link for its measured `stay` in seconds.
    """
    place = {z: i for i, z in enumerate(state.links)}
    moves = [(place[w], place[z], r) for z, x in state.links.items() for w, r in x.turns.items()]
    to, origin, ratio = zip(*moves, strict=True)
    turns = sparse.csr_array((ratio, (to, origin)), shape=(len(place), len(place)))

    driving = np.array([travel_time[z] for z in place])
    least, most = (driving + wait * state.cycle for wait in WAIT)
    seconds = np.clip([stay.get(z, 0.0) for z in place], least, most)
    leaving = np.minimum(1.0, state.cycle / STEPS / seconds)[:, None]

    entering = np.zeros((len(place), len(state.gates)))
    for g, gate in enumerate(state.gates.values()):
        for z, share in gate.links.items():
            entering[place[z], g] = share
        if gate.at_stop_line:
            entering[:, g] = turns @ entering[:, g]
    on_links, shares = np.zeros_like(entering), []
    for cycle in range(state.horizon):
        for _ in range(STEPS):
            gone = leaving * on_links
            on_links = on_links - gone + turns @ gone + (cycle == 0) * entering / STEPS
        shares.append(on_links)
    return np.array(shares)
