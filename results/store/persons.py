"""SUMO's persons, from its trip output, and the totals over everyone who travels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from lexmpc.results.store.trips import Logged, Trip, TripOutput


class Person(NamedTuple):
    walking_delay_s: float | None
    """None if the person has not walked."""
    riding_delay_s: float
    vehicles: frozenset[str]

    @property
    def delay_s(self) -> float:
        return (self.walking_delay_s or 0.0) + self.riding_delay_s


def persons_due(output: TripOutput, since: float) -> list[Person]:
    """Those who set out `since` that time of SUMO's, and began a walk, a ride or a wait for one."""
    persons = []
    for departure, stages in output.persons:
        walks = [stage for tag, stage in stages if tag == "walk" and float(stage["depart"]) >= 0]
        rides = [s for tag, s in stages if tag == "ride" and float(s["waitingTime"]) >= 0]
        if (walks or rides) and departure >= since:
            persons.append(
                Person(
                    sum(map(_lost_walking, walks)) if walks else None,
                    sum(_lost_riding(r, output.vehicles.get(r["vehicle"])) for r in rides),
                    frozenset(ride["vehicle"] for ride in rides),
                )
            )
    return persons


def _lost_walking(walk: Mapping[str, str]) -> float:
    """SUMO gives no time loss for an unfinished walk, only the time spent standing."""
    return max(0.0, float(walk["timeLoss" if float(walk["arrival"]) >= 0 else "waitingTime"]))


def _lost_riding(ride: Mapping[str, str], vehicle: Logged | None) -> float:
    """Time lost on board, and waiting for a vehicle that found no room to enter the network."""
    lost = max(0.0, float(ride["timeLoss"]))
    if vehicle is None:
        return lost
    if float(ride["arrival"]) < 0 < min(float(ride["duration"]), vehicle.duration):
        # SUMO gives none for an unfinished ride, which gets its share of the vehicle's.
        share = min(1.0, float(ride["duration"]) / vehicle.duration)
        lost = share * vehicle.lost
    return lost + min(float(ride["waitingTime"]), vehicle.held)


def traveller_totals(
    trips: Sequence[Trip], persons: Sequence[Person], loads: Mapping[str, float]
) -> dict[str, Any]:
    """The summary's figures by mode and by person. `loads` has the persons in a vehicle."""
    delays = defaultdict(list)
    carriers = {name for person in persons for name in person.vehicles}
    travellers, lost = float(len(persons)), sum(person.delay_s for person in persons)
    for trip in trips:
        delays[trip.mode].append(trip.delay_s)
        if trip.vehicle not in carriers:
            travellers += loads[trip.mode]
            lost += loads[trip.mode] * trip.delay_s
    for person in persons:
        if person.walking_delay_s is not None:
            delays["pedestrian"].append(person.walking_delay_s)
    return {
        "persons_due": len(persons),
        "mean_person_delay_s": round(fmean(p.delay_s for p in persons), 4) if persons else None,
        "mean_traveller_delay_s": round(lost / travellers, 4) if travellers else 0.0,
        "modes": {
            mode: {"count": len(values), "mean_delay_s": round(fmean(values), 4)}
            for mode, values in sorted(delays.items())
        },
    }
