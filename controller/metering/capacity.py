"""Learning how many vehicles a region can hold.

Production falls when streets fill up and block the junctions behind them. So the limit is the
accumulation at which a fixed share of the region's streets is crowded, or at which traffic has
slowed to a fixed share of its speed in light traffic. That is near the top of the macroscopic
fundamental diagram.
"""

from __future__ import annotations

from itertools import accumulate
from statistics import fmean

from lexmpc.controller.interface import Limit, Row, State, Term, Variable
from lexmpc.controller.law import Context
from lexmpc.controller.regions import Region, Whole

CRITICAL_SPEED = 0.42
"""The share of light traffic's speed at which the region is full."""
LIGHT_OCCUPANCY = 0.08
"""Traffic is light below this share of the inner links' storage."""
OCCUPANCY_RANGE = (0.12, 0.5)
"""The limit stays within these shares of it."""
CROWDED_OCCUPANCY = (0.45, 0.75)
"""A link counts as crowded in part from the first share of its storage, wholly at the second."""
FEW_CROWDED, MOST_GROWTH, SLOWEST_SPEED = 0.08, 0.4, 0.38
"""While a smaller share of links is crowded, the limit lies above the accumulation by up to the
second figure, but not where speed would be down to the third."""
MANY_CROWDED, CUT_PER_CROWDED = 0.11, 3.0
"""Each further crowded share takes the limit this many times as far below the accumulation."""
MEMORY = 0.6
"""The weight that the measurements keep from one cycle to the next."""
SPEED_LAG = 1.05
"""The speed is taken as at most this many times the last cycle's, so that a jam is met at once."""
RETREAT = 0.8
"""The share of the way down to the limit that one cycle goes."""
HEADROOM = 1.3
"""A limit is left out of the problem while it has room for this many times the traffic."""


def whole(context: Context) -> Region:
    return Whole(links=tuple(sorted(context.protected)), gates=tuple(context.empty.gates))


def regions_of(context: Context) -> tuple[Region, ...]:
    """Those that each get a limit of their own."""
    return context.protection.regions or (whole(context),) * bool(context.empty.gates)


class Capacity:
    """A region's limit on accumulation. One that is `given` replaces the learnt one."""

    def __init__(self, region: Region, context: Context, given: float | None = None) -> None:
        self.region, self._given = region, region.critical_accumulation or given
        links = context.empty.links
        signalled = [z for z in region.links if links[z].turns]
        inner = [z for z in signalled if links[z].source in context.empty.junctions] or signalled
        self._travel_time = {z: context.travel_time[z] for z in inner}
        self._storages = {z: context.storage[z] for z in inner}
        self._storage = sum(self._storages.values())
        self._light = [0.0, 0.0]
        """Sums of production and accumulation over the cycles of light traffic."""
        self._production = self._inside = self._others = self._drain = 0.0
        self._before: float | None = None
        self._is_holding = False
        self.limit: float | None = None

    def near_limit(self, state: State) -> Limit | None:
        """Take in a cycle. Returns the limit over the horizon, unless that is far away."""
        self._measure(state)
        if self.limit is None:
            return None
        n, steps = self.region.accumulation(state), range(1, state.horizon + 1)
        excess = max(0.0, n - self.limit)
        ceiling = tuple(self.limit + excess * (1 - RETREAT) ** k for k in steps)
        limit = Limit(accumulation=n, ceiling=ceiling, drain=(self._drain,) * state.horizon)
        gates = [state.gates[name] for name in self.region.gates]
        wanting = max(self.region.admitted(state), sum(gate.demand[0] for gate in gates))
        if limit.room[0] >= HEADROOM * wanting and not self._is_holding:
            return None
        self._is_holding = limit.room[0] < sum(gate.queue for gate in gates)
        return limit

    def term(self, limit: Limit) -> Term:
        """The limit as a constraint on the region's own gates."""
        admitted = accumulate(
            [Variable("inflow", name, k) for name in self.region.gates]
            for k in range(len(limit.room))
        )
        rows = (
            Row(dict.fromkeys(so_far, 1.0), -room)
            for so_far, room in zip(admitted, limit.room, strict=True)
        )
        return Term(name=f"limit of {self.region.name}", kind="at_most", rows=tuple(rows))

    def details(self, state: State) -> dict[str, float]:
        return {} if self.limit is None else self.region.details(state, self.limit)

    def _measure(self, state: State) -> None:
        """Production is in vehicles: those that would do the same driving at the speed limit."""
        accumulation = self.region.accumulation(state)
        before, self._before = self._before, accumulation
        if before is None:
            self.limit = self._given
            return
        production = (
            sum(state.departed.get(z, 0) * t for z, t in self._travel_time.items()) / state.cycle
        )
        inside = sum(state.links[z].mean_vehicles or 0.0 for z in self._travel_time)
        others = accumulation - sum(state.links[z].vehicles for z in self._travel_time)
        drain = self.region.admitted(state) - (accumulation - before)
        keep = MEMORY if self._production else 0.0
        self._production += (1 - keep) * (production - self._production)
        self._inside += (1 - keep) * (inside - self._inside)
        self._others += (1 - keep) * (others - self._others)
        self._drain += (1 - keep) * (drain - self._drain)
        if inside <= LIGHT_OCCUPANCY * self._storage or not self._light[0]:
            self._light = [self._light[0] + production, self._light[1] + inside]
        if not self._given and all(self._light) and self._inside:
            speed = min(self._production / self._inside, SPEED_LAG * production / max(inside, 1.0))
            speed /= self._light[0] / self._light[1]
            critical = self._inside * _factor(speed, CRITICAL_SPEED)
            critical = _bounded(critical, inside, speed, self._crowded(state))
            least, most = (share * self._storage for share in OCCUPANCY_RANGE)
            self.limit = self._others + min(max(critical, least), most)

    def _crowded(self, state: State) -> float:
        """The share of the inner links that were crowded in the last cycle."""
        return fmean(
            _ramp((state.links[z].mean_vehicles or 0.0) / storage, *CROWDED_OCCUPANCY)
            for z, storage in self._storages.items()
        )


def _bounded(critical: float, inside: float, speed: float, crowded: float) -> float:
    """Speed is a slow and noisy sign of the limit, so crowded links overrule it."""
    if crowded > MANY_CROWDED:
        return min(critical, inside * (1 - CUT_PER_CROWDED * (crowded - MANY_CROWDED)))
    if crowded < FEW_CROWDED:
        grown = min(
            1 + MOST_GROWTH * _ramp(crowded, FEW_CROWDED, 0.0), _factor(speed, SLOWEST_SPEED)
        )
        return max(critical, inside * grown)
    return critical


def _ramp(value: float, start: float, end: float) -> float:
    """0 up to `start`, and 1 from `end`."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


def _factor(speed: float, wanted: float) -> float:
    """The accumulation with the `wanted` speed, over the present one.

    Speeds are shares of light traffic's. Down to `wanted`, speed is taken to fall in a line
    (Greenshields). Past it, the answer is what the present production needs, so it falls with that.
    """
    if speed <= wanted:
        return speed / wanted
    return (1 - wanted) / max(1 - speed, 0.01)
