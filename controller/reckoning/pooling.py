"""Few probes pass one lane, so lanes, roads and signals lend each other their figures."""

from __future__ import annotations

from collections.abc import Sequence

from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Flow
from lexmpc.controller.reckoning.lanes import Lane

FOLLOWING = 0.1
"""The weight of the newest figure in a mean, to which one is added every 10 s."""


class Tally:
    """What its probes have shown of one road, beside what was reckoned."""

    def __init__(self, lanes: Sequence[Lane], share: float, *, is_inner: bool) -> None:
        self.share, self.is_inner = share, is_inner
        self.car_lanes = [lane for lane in lanes if lane.site.for_cars]
        self.entering, self.crossing = Flow(), {lane: Flow() for lane in lanes}
        """All vehicles, as far as the probes stand for them."""
        self.probes = self.reckoned = 0.0
        """The road's mean count of late: of its probes, and of all by its queues."""
        self.crossed = self.guessed = 0.0
        """At the stop line of late: its probes, and the others who were taken to cross."""
        self.flows = dict.fromkeys(lanes, c.LEAST_FLOW)
        self.count_scale = self.crossing_scale = 1.0
        """These three come from the pool."""

    def sample(self, probes: int, reckoned: float) -> None:
        self.probes += (probes - self.probes) * FOLLOWING
        self.reckoned += (reckoned - self.reckoned) * FOLLOWING


def share_flows(tallies: Sequence[Tally], time: float) -> None:
    """Among a signal's roads. Each starts from their mean flow per lane, and trusts its own more
    with each probe."""
    flows = sum(x.entering.at(time) for x in tallies if x.car_lanes)
    mean = flows / max(1, sum(len(x.car_lanes) for x in tallies))
    for tally in tallies:
        probes_per_flow, lanes = tally.share * min(time, c.MEMORY), tally.car_lanes
        usual, own = mean * len(lanes), tally.entering.at(time)
        trust = 1 - c.PRIOR_VEHICLES / (c.PRIOR_VEHICLES + max(usual, own) * probes_per_flow)
        flow = usual + trust * (own - usual) if lanes else own
        crossed = {
            lane: crossing.at(time) * probes_per_flow + (lane in lanes or not lanes)
            for lane, crossing in tally.crossing.items()
        }
        total = sum(crossed.values())
        tally.flows = {x: max(count / total * flow, c.LEAST_FLOW) for x, count in crossed.items()}


def scale(signals: Sequence[Sequence[Tally]]) -> None:
    """So that counts and crossings are, in the mean, the probes' over their share. A signal that
    few probes pass takes after the whole network. Roads from outside are pooled apart."""
    for is_inner in (False, True):
        groups = [[x for x in tallies if x.is_inner == is_inner] for tallies in signals]
        usual = _scales([tally for tallies in groups for tally in tallies], (1.0, 1.0))
        for tallies in groups:
            scales = _scales(tallies, usual)
            for tally in tallies:
                tally.count_scale, tally.crossing_scale = scales
                tally.crossed *= 1 - FOLLOWING
                tally.guessed *= 1 - FOLLOWING


def _scales(tallies: Sequence[Tally], usual: tuple[float, float]) -> tuple[float, float]:
    probes, reckoned = sum(x.probes for x in tallies), sum(x.share * x.reckoned for x in tallies)
    crossed = sum((1 - x.share) * x.crossed for x in tallies) + c.PRIOR_VEHICLES * usual[1]
    guessed = sum(x.share * x.guessed for x in tallies) + c.PRIOR_VEHICLES
    return (probes + usual[0]) / (reckoned + 1), crossed / guessed
