"""The paper's problem with the region's own limit on accumulation, which is learnt as it runs.

Production falls when streets fill up and block the junctions behind them. So the limit is the
accumulation at which a fixed share of the region's streets is crowded, or at which traffic has
slowed to a fixed share of its speed in light traffic. That is near the top of the macroscopic
fundamental diagram.
"""

from __future__ import annotations

from dataclasses import replace
from statistics import fmean

from lexmpc.controller.interface import Limit, Plan, State
from lexmpc.controller.law import Context, MeteringLaw
from lexmpc.controller.metering import pi
from lexmpc.controller.planner import with_quotas
from lexmpc.controller.settings import Mpc

CRITICAL_SPEED = 0.42
"""The share of light traffic's speed at which the region is full."""
LIGHT = 0.08
"""Traffic is light below this share of the inner links' storage."""
RANGE = (0.12, 0.5)
"""The limit stays within these shares of it."""
CROWDED = (0.45, 0.75)
"""A link counts as crowded in part from the first share of its storage, wholly at the second."""
FEW, GROW, CRAWL = 0.08, 0.4, 0.38
"""While a smaller share of links is crowded, the limit lies above the accumulation by up to the
second figure, but not where speed would be down to the third."""
MANY, SHRINK = 0.11, 3.0
"""Each further crowded share takes the limit this many times as far below the accumulation."""
MEMORY = 0.6
"""The weight that the measurements keep from one cycle to the next."""
ALARM = 1.05
"""The speed is taken as at most this many times the last cycle's, so that a jam is met at once."""
RETREAT = 0.8
"""The share of the way down to the limit that one cycle goes."""
HEADROOM = 1.3
"""The limit is left out of the problem while it has room for this many times the traffic."""
FAIRNESS = 3.0
"""A factor on beta, for a gate with the mean demand."""


class Settings(Mpc, pi.SetPoint):
    """A critical accumulation that is given replaces the learnt one."""


class LearntLimit(MeteringLaw):
    name = "mfd"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        empty = context.empty
        self._planner = context.planner.prepare(settings) if empty.gates else context.planner
        self._given = settings.critical_accumulation
        signalled = [z for z in sorted(context.protected) if empty.links[z].turns]
        inner = [z for z in signalled if empty.links[z].source in empty.junctions] or signalled
        self._travel_time = {z: context.travel_time[z] for z in inner}
        self._storages = {z: context.storage[z] for z in inner}
        self._storage = sum(self._storages.values())
        self._light = [0.0, 0.0]
        """Sums of production and accumulation over the cycles of light traffic."""
        self._production = self._inside = self._others = self._drain = 0.0
        self._before: float | None = None
        self._limit: float | None = None
        self._is_holding = False

    def add_limits(self, state: State) -> State:
        if not state.gates:
            return state
        self._measure(state)
        if self._limit is None:
            return state
        n, steps = state.accumulation, range(1, state.horizon + 1)
        excess = max(0.0, n - self._limit)
        ceiling = tuple(self._limit + excess * (1 - RETREAT) ** k for k in steps)
        limit = Limit(accumulation=n, ceiling=ceiling, drain=(self._drain,) * state.horizon)
        demand = {name: gate.demand[0] + 1 for name, gate in state.gates.items()}
        wanting = max(state.admitted, sum(demand.values()) - len(demand))
        if limit.room[0] >= HEADROOM * wanting and not self._is_holding:
            return state
        # Equal marginal costs then mean equal waits, queue / demand, rather than equal queues.
        mean = fmean(demand.values())
        gates = {
            name: replace(gate, weight=FAIRNESS * min(4.0, mean / demand[name]))
            for name, gate in state.gates.items()
        }
        return replace(state, limit=limit, gates=gates)

    def meter(self, state: State, plan: Plan) -> Plan:
        """Far from the limit there is nothing to solve for, unless the signals' law did."""
        if state.limit or self._planner.has_planned(state):
            plan = with_quotas(plan, self._planner.plan(state))
        else:
            plan = replace(plan, inflow={})
        waiting = sum(gate.queue for gate in state.gates.values())
        self._is_holding = state.limit is not None and state.limit.room[0] < waiting
        limit = {} if self._limit is None else {"accumulation_limit": round(self._limit, 1)}
        return replace(plan, details={**plan.details, **limit})

    def _measure(self, state: State) -> None:
        """Production is in vehicles: those that would do the same driving at the speed limit."""
        before, self._before = self._before, state.accumulation
        if before is None:
            self._limit = self._given
            return
        production = (
            sum(state.departed.get(z, 0) * t for z, t in self._travel_time.items()) / state.cycle
        )
        inside = sum(state.links[z].mean_vehicles or 0.0 for z in self._travel_time)
        others = state.accumulation - sum(state.links[z].vehicles for z in self._travel_time)
        drain = state.admitted - (state.accumulation - before)
        keep = MEMORY if self._production else 0.0
        self._production += (1 - keep) * (production - self._production)
        self._inside += (1 - keep) * (inside - self._inside)
        self._others += (1 - keep) * (others - self._others)
        self._drain += (1 - keep) * (drain - self._drain)
        if inside <= LIGHT * self._storage or not self._light[0]:
            self._light = [self._light[0] + production, self._light[1] + inside]
        if not self._given and all(self._light) and self._inside:
            speed = min(self._production / self._inside, ALARM * production / max(inside, 1.0))
            speed /= self._light[0] / self._light[1]
            critical = self._inside * _factor(speed, CRITICAL_SPEED)
            critical = _bounded(critical, inside, speed, self._crowded(state))
            least, most = (share * self._storage for share in RANGE)
            self._limit = self._others + min(max(critical, least), most)

    def _crowded(self, state: State) -> float:
        """The share of the inner links that were crowded in the last cycle."""
        return fmean(
            _ramp((state.links[z].mean_vehicles or 0.0) / storage, *CROWDED)
            for z, storage in self._storages.items()
        )


def _bounded(critical: float, inside: float, speed: float, crowded: float) -> float:
    """Speed is a slow and noisy sign of the limit, so crowded links overrule it."""
    if crowded > MANY:
        return min(critical, inside * (1 - SHRINK * (crowded - MANY)))
    if crowded < FEW:
        grown = min(1 + GROW * _ramp(crowded, FEW, 0.0), _factor(speed, CRAWL))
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
