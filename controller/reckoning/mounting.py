"""Which of a road's detectors tells of which lane."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import attrgetter

from lexmpc.controller.readings import Detector
from lexmpc.controller.reckoning import constants as c
from lexmpc.controller.reckoning.detectors import Loop
from lexmpc.controller.reckoning.entries import Upstream
from lexmpc.controller.reckoning.lanes import Lane
from lexmpc.controller.reckoning.sites import RoadSite

_near = attrgetter("near")


def mount(
    site: RoadSite, lanes: Sequence[Lane], detectors: Mapping[str, Detector]
) -> tuple[list[Upstream], list[tuple[Lane, Loop]]]:
    """Give each lane its loop at the stop line. Returns the upstream loops and the areas.

    Of several loops on the way to a lane, those at the first place and the line are used.
    """
    entries, areas = [], []
    before: dict[int, dict[str, Loop]] = defaultdict(dict)
    for name, detector in detectors.items():
        start, place = site.stretches[detector.lane]
        far = start - detector.position
        lane, loop = lanes[place], Loop(name, max(0.0, far - detector.length), far)
        if detector.is_area:
            areas.append((lane, loop))
        elif loop.near < c.AT_STOP_LINE:
            lane.loop = min(lane.loop or loop, loop, key=_near)
        else:
            known = before[place].get(detector.lane, loop)
            before[place][detector.lane] = max(known, loop, key=_near)
    first = {place: max(loops.values(), key=_near) for place, loops in before.items()}
    for place, loops in sorted(before.items()):
        choices = [_affinity(site, place, other, first) for other in range(len(lanes))]
        lane, edge = lanes[place], _edge_of(detectors[first[place].id].lane)
        for loop in (loop for name, loop in loops.items() if _edge_of(name) == edge):
            entries.append(Upstream(lane, loop, choices))
            if lane.loop and len(loops) == 1:
                loop.partners, lane.loop.partners = [lane.loop], [loop]
    return entries, areas


def _affinity(site: RoadSite, own: int, other: int, counted: Mapping[int, Loop]) -> float:
    a, b = site.lanes[own], site.lanes[other]
    if own == other:
        return 1.0
    if a.for_cars != b.for_cars:
        return c.OTHER_LANE**2
    is_bay = other not in counted and b.length < counted[own].near
    return (c.INTO_BAY if is_bay else c.OTHER_LANE) / max(1, abs(own - other)) ** 2


def _edge_of(lane: str) -> str:
    return lane.rpartition("_")[0]
