"""Where the traffic that crosses a stop line goes, cycle by cycle."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from lexmpc.controller.estimation import TURN_MEMORY, Measurements
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.lanes import Lane
from lexmpc.controller.reckoning.sites import Streets

MOST_CORRECTION = 2.0
"""The factor of each round of fitting. Side roads and parking make a count disagree too."""


class Turning:
    """A lane's shares start from the turns that were seen, or else from a guess. They are scaled
    until the flows into each road match what is counted on it: biproportional fitting.

    `lanes` has each lane at a stop line, with its edge.
    """

    def __init__(self, streets: Streets, lanes: Sequence[tuple[str, Lane]]) -> None:
        self._streets, self._lanes = streets, lanes
        self._crossed = {lane: 0.0 for _, lane in lanes}
        self._flow = dict(self._crossed)
        self._arriving: dict[str, float] = defaultdict(float)
        """By link. This and `_flow` are sums that fade."""
        self._vehicles: Mapping[str, float] = {}
        self._on_road: dict[str, list[str]] = defaultdict(list)
        for name, link in streets.links.items():
            if not link.leaves:
                self._on_road[link.first_edge].append(name)
        self.outside: dict[str, float] = {}
        """The vehicles on each link that leaves the network."""

    def end_cycle(self, vehicles: Mapping[str, float], *, fit: bool) -> Measurements:
        """The flows since the last call, given the links' counts now."""
        crossed = {lane: max(0.0, lane.crossed - before) for lane, before in self._crossed.items()}
        left: dict[str, float] = defaultdict(float)
        for lane, count in crossed.items():
            self._crossed[lane] += count
            self._flow[lane] = TURN_MEMORY * self._flow[lane] + count
            for link, share in lane.links.items():
                left[link] += share * count
        arrived = {z: left[z] + vehicles.get(z, 0.0) - self._vehicles.get(z, 0.0) for z in left}
        self._vehicles = vehicles
        for link, count in arrived.items():
            self._arriving[link] = max(0.0, TURN_MEMORY * self._arriving[link] + count)
        self._set_shares(c.FITS * fit)
        turned = self._turned(crossed)
        links, entered = self._streets.links, defaultdict[str, float](float)
        for (_, link), count in turned.items():
            entered[link] += count
        self.outside = {
            z: count * links[z].travel_time / self._streets.cycle
            for z, count in entered.items()
            if links[z].leaves
        }
        appeared = {z: count - entered[z] for z, count in arrived.items()}
        return Measurements(turned=turned, appeared=appeared, left=dict(left))

    def _set_shares(self, rounds: int) -> None:
        weights = {}
        for _, lane in self._lanes:
            total = sum(turn.prior for turn in lane.site.turns)
            weights[lane] = [
                taken + c.PRIOR_VEHICLES * turn.prior / total
                for turn, taken in zip(lane.site.turns, lane.taken, strict=True)
            ]
            lane.taken = [TURN_MEMORY * taken for taken in lane.taken]
        counted = {e: sum(self._arriving[z] for z in own) for e, own in self._on_road.items()}
        for _ in range(rounds):
            sent: dict[str, float] = defaultdict(float)
            for lane, own in weights.items():
                for turn, weight in zip(lane.site.turns, own, strict=True):
                    sent[turn.exit] += bool(turn.link) * self._flow[lane] * weight / sum(own)
            factor = {
                edge: (counted[edge] + c.PRIOR_VEHICLES) / (sent[edge] + c.PRIOR_VEHICLES)
                for edge in sent.keys() & counted.keys()
            }
            for lane, own in weights.items():
                for i, turn in enumerate(lane.site.turns):
                    own[i] *= min(
                        max(factor.get(turn.exit, 1), 1 / MOST_CORRECTION), MOST_CORRECTION
                    )
        for lane, own in weights.items():
            lane.set_shares(own)

    def _turned(self, crossed: Mapping[Lane, float]) -> dict[tuple[str, str], float]:
        """The links ahead share a turn's vehicles as they do all theirs. Any that they have not
        counted have left the network on the way."""
        links, following = self._streets.links, self._streets.following
        moves = []
        sent: dict[str, float] = defaultdict(float)
        for edge, lane in self._lanes:
            for turn, share in zip(lane.site.turns, lane.shares, strict=True):
                if turn.link and (fed := following.get((edge, turn.exit))):
                    ahead = {z: self._arriving[z] + 0.1 for z in fed if not links[z].leaves}
                    ahead = {z: count / sum(ahead.values()) for z, count in ahead.items()}
                    moves.append((turn.link, share * crossed[lane], ahead, fed[-1]))
                    for z, part in ahead.items():
                        sent[z] += part * share * self._flow[lane]
        turned: dict[tuple[str, str], float] = defaultdict(float)
        for link, count, ahead, last in moves:
            rest = count
            for z, part in ahead.items():
                comes = (
                    min(1.0, (self._arriving[z] + 1) / (sent[z] + 1)) if links[last].leaves else 1
                )
                turned[link, z] += count * part * comes
                rest -= count * part * comes
            if links[last].leaves:
                turned[link, last] += max(0.0, rest)
        return dict(turned)
