"""Each place's limit, as a constraint on the gates that feed it."""

from __future__ import annotations

from collections.abc import Collection, Container

import numpy as np

from lexmpc.controller.interface import Row, State, Term, Variable
from lexmpc.controller.law import Context
from lexmpc.controller.metering.auto.places import Places
from lexmpc.controller.metering.auto.spread import presence
from lexmpc.controller.problem.topology import Floats, Ints
from lexmpc.controller.regions import admitted_by, recorded

AT_RISK = 0.6
"""The share of its limit from which a place is looked at. A ring always is while gates hold
queues that they could let go."""
FEEDS = 0.1
"""A gate feeds a place if its vehicles stay there this share as much as the main feeder's."""
GATED_SHARE = 0.05
"""A place of whose vehicles the gates account for less is beyond their help."""
RETREAT = 0.5
"""The share of the way to its limit that a place may go in a cycle, or must from above."""
TREND_KEPT = 0.5
"""The share of its growth that goes on into each further cycle."""
LEAST_FEED = 0.6
"""A limit cuts what the gates send to its place to no less than this share of the last cycles'."""
TOLERATED = 0.5
"""Vehicles over a limit for which no gate is held."""
MEMORY = 0.4
"""The weight that the gates' flows keep from one cycle to the next."""


class LocalLimits:
    """A place's count is predicted as a change: its present count and trend, plus what the gates
    send it beyond what they have lately sent. So an error of the model leaves no offset."""

    def __init__(self, context: Context) -> None:
        self.places, self._travel_time = Places(context), context.travel_time
        self._admitted, self._most = np.zeros((2, len(context.empty.gates)))
        """By gate: its flow in the last cycles, and its greatest."""
        self.details: dict[str, float] = {}

    def terms(self, state: State, able: Container[str], held: Collection[str] = ()) -> list[Term]:
        """Take in a cycle. A term for each place that open gates would fill past its limit.

        Gates that are not `able` to hold are taken to go on as they do. `held` had a quota.
        """
        places = self.places
        places.update(state)
        admitted = np.array([admitted_by(state, name) for name in state.gates])
        self._admitted += (1 - MEMORY) * (admitted - self._admitted)
        self._most = np.maximum(self._most, admitted)
        self.details, terms = {}, []
        load = places.vehicles / places.limit
        is_watched = (load > AT_RISK) | (places.is_ring & bool(held))
        at_risk = np.flatnonzero(is_watched & ~places.is_locked)
        if not len(at_risk):
            return []
        at_risk = at_risk[np.argsort(load[at_risk], kind="stable")]
        burst = np.minimum([g.queue + g.demand[0] for g in state.gates.values()], self._most + 2)
        likely = np.where(
            [g in held for g in state.gates], burst, np.maximum(admitted, self._admitted)
        )
        holds = np.array([name in able for name in state.gates])
        feeding = self.shares(state, at_risk) * holds
        for number, shares in zip(at_risk.tolist(), feeding, strict=True):
            place, count = places.all[number], float(places.vehicles[number])
            stays = shares.sum(axis=0)
            shares *= stays >= FEEDS * stays.max()
            fed = np.cumsum(shares @ self._admitted)
            room = self._room(number, fed)
            # A ring can close within one cycle, so it is guarded against the worst.
            coming = np.cumsum(shares @ (burst if places.is_ring[number] else likely))
            if fed[-1] >= GATED_SHARE * count and (coming > room + TOLERATED).any():
                terms.append(_term(f"limit of {place.name}", list(state.gates), shares, room))
                for junction in place.junctions:  # The fullest of its places comes last.
                    self.details |= recorded(junction, count, float(places.limit[number]))
        return sorted(terms, key=lambda term: term.name)

    def _room(self, place: int, fed: Floats) -> Floats:
        """By step: how many of the gates' vehicles may be in a place that had `fed` of them."""
        places, steps = self.places, np.arange(len(fed)) + 1
        closing = (places.limit[place] - places.vehicles[place]) * (1 - (1 - RETREAT) ** steps)
        drift = places.trend[place] * np.cumsum(TREND_KEPT**steps)
        return np.asarray(np.maximum(fed + closing - drift, LEAST_FEED * fed))

    def shares(self, state: State, places: Ints) -> Floats:
        """By place, cycles since and gate: the share of the gate's vehicles that is there."""
        on_links = presence(state, self._travel_time, self.places.stays(state.cycle))
        members = self.places.members[places]
        return np.stack([members @ cycle for cycle in on_links], axis=1)


def _term(name: str, gates: list[str], shares: Floats, room: Floats) -> Term:
    rows = (
        Row(
            {
                Variable("inflow", gate, step): share
                for step in range(end + 1)
                for gate, share in zip(gates, shares[end - step].tolist(), strict=True)
                if share > 1e-3
            },
            -most,
        )
        for end, most in enumerate(room.tolist())
    )
    return Term(name=name, kind="at_most", rows=tuple(row for row in rows if row.factors))
