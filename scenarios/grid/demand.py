"""The grid's vehicles: Poisson arrivals at each arm, which turn at random by the ratios."""

from __future__ import annotations

import gzip
import random
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.scenarios.files.schema import Demand
from lexmpc.scenarios.grid.layout import StreetGrid
from lexmpc.scenarios.grid.netfile import feeder, neck
from lexmpc.scenarios.nominal import Nominal, Profile

MAX_VEHICLES = 2_000_000

# The sizes and reactions give the paper's discharge. Without the three lane-change values,
# vehicles pile into the kerb lane and lock a ring of right turns.
VEHICLE_TYPE = (
    '<vType id="DEFAULT_VEHTYPE" length="4.5" minGap="2" tau="1" sigma="0.2" accel="3" '
    'lcKeepRight="0" lcAssertive="2" lcStrategicLookahead="250"/>'
)


def arm_profiles(layout: StreetGrid, demand: Demand, scale: float) -> dict[str, Profile]:
    """The arrival rate at each arm."""
    profiles = {}
    for arm, entry in layout.entries.items():
        rates: tuple[float, ...] = (demand.ungated,)
        if arm in layout.gates:
            factor = demand.five_lane_factor if layout.lanes(entry) == 5 else 1
            rates = tuple(rate * factor for rate in demand.gated)
        profiles[arm] = Profile(tuple(rate * scale for rate in rates), demand.period)
    return profiles


def nominal_forecast(
    layout: StreetGrid, profiles: dict[str, Profile], exit_limit: float
) -> Nominal:
    """What the paper's controller is told."""
    first = {
        arm: feeder(arm) if arm in layout.gates else road.id for arm, road in layout.entries.items()
    }
    return Nominal(
        demand={first[arm]: profile for arm, profile in profiles.items()},
        turns={road.id: road.turns for road in layout.roads.values() if road.turns}
        | {feeder(arm): {layout.entries[arm].id: 1.0} for arm in layout.gates},
        exit_limits={road.id: exit_limit for road in layout.roads.values() if not road.turns},
    )


def check_size(profiles: dict[str, Profile], duration: float) -> None:
    """Refuse a demand too large to write."""
    expected = sum(profile.arrivals(0, duration) for profile in profiles.values())
    if expected > MAX_VEHICLES:
        raise InputError(
            f"demand: about {expected:,.0f} vehicles, over the limit of {MAX_VEHICLES:,}"
        )


def write_routes(
    layout: StreetGrid, profiles: dict[str, Profile], seed: int, duration: float, path: Path
) -> None:
    """Write the gzipped route file. A shorter run's vehicles are the first of a longer one's."""
    trips = sorted(
        trip for arm in profiles for trip in _trips(layout, arm, profiles[arm], seed, duration)
    )
    with gzip.open(path, "wt", compresslevel=3, encoding="utf-8") as file:
        file.write(f"<routes>\n    {VEHICLE_TYPE}\n")
        file.writelines(
            f'    <vehicle id="{name}" depart="{time}" departLane="best" departSpeed="avg">'
            f'<route edges="{edges}"/></vehicle>\n'
            for time, _, name, edges in trips
        )
        file.write("</routes>\n")


def _trips(
    layout: StreetGrid, arm: str, profile: Profile, seed: int, duration: float
) -> Iterator[tuple[int, int, str, str]]:
    draw = random.Random(f"{seed} {arm}")
    turns = {
        name: (list(road.turns), list(accumulate(road.turns.values())))
        for name, road in layout.roads.items()
    }
    number, wait = 0, draw.expovariate(1)
    for second, expected in enumerate(_by_second(profile, int(duration))):
        wait -= expected
        while wait < 0:
            road = layout.entries[arm]
            edges = [feeder(arm), road.id] if arm in layout.gates else [road.id]
            while road.turns:
                onward, shares = turns[road.id]
                road = layout.roads[draw.choices(onward, cum_weights=shares)[0]]
                edges.append(road.id)
            yield second, number, f"{arm}.{number}", " ".join([*edges, neck(road.target)])
            number += 1
            wait += draw.expovariate(1)


@lru_cache(4)
def _by_second(profile: Profile, duration: int) -> list[float]:
    """Many arms share a profile."""
    return [profile.arrivals(second, second + 1) for second in range(duration)]
