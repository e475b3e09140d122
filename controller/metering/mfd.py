"""The paper's problem with the region's own limit on accumulation, which is learnt as it runs.

The limit is the accumulation at which traffic between the region's signals has slowed to a fixed
share of its speed in light traffic. That is near the top of the macroscopic fundamental diagram.
"""

from __future__ import annotations

from dataclasses import replace
from statistics import fmean

from lexmpc.controller.interface import Limit, Plan, State
from lexmpc.controller.law import Context, MeteringLaw
from lexmpc.controller.metering import pi
from lexmpc.controller.planner import with_quotas
from lexmpc.controller.settings import Mpc

CRITICAL_SPEED = 0.48
"""The share of light traffic's speed at which the region is full."""
LIGHT = 0.08
"""Traffic is light below this share of the inner links' storage."""
RANGE = (0.12, 0.5)
"""The limit stays within these shares of it."""
ENOUGH, CAUTIOUS = 4, 0.25
"""If traffic grew heavy after fewer light cycles than that, its speed there is too uncertain, and
the limit stays below this share."""
MEMORY = 0.6
"""The weight that the measurements keep from one cycle to the next."""
ALARM = 1.05
"""The speed is taken as at most this many times the last cycle's, so that a jam is met at once."""
APPROACH, RETREAT = 0.5, 0.8
"""The share of the way to the limit that one cycle goes, from below and from above."""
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
        self._storage = sum(context.storage[z] for z in inner)
        self._light = [0.0, 0.0]
        """Sums of production and accumulation over the cycles of light traffic."""
        self._light_cycles = 0
        self._production = self._inside = self._others = self._drain = 0.0
        self._before: float | None = None
        self._limit: float | None = None
        self._is_holding = False

    def pose(self, state: State) -> State:
        if not state.gates:
            return state
        self._measure(state)
        if self._limit is None:
            return state
        n, steps = state.accumulation, range(1, state.horizon + 1)
        left = 1 - (RETREAT if n > self._limit else APPROACH)
        ceiling = tuple(self._limit + (n - self._limit) * left**k for k in steps)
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
        is_light = inside <= LIGHT * self._storage
        self._light_cycles += is_light
        if is_light or not self._light[0]:
            self._light = [self._light[0] + production, self._light[1] + inside]
        if not self._given and all(self._light) and self._inside:
            speed = min(self._production / self._inside, ALARM * production / max(inside, 1.0))
            speed /= self._light[0] / self._light[1]
            critical = self._inside * _critical_factor(speed)
            least, most = (share * self._storage for share in RANGE)
            if not is_light and self._light_cycles < ENOUGH:
                most = CAUTIOUS * self._storage
            self._limit = self._others + min(max(critical, least), most)


def _critical_factor(speed: float) -> float:
    """The critical accumulation over the present one, given speed as a share of light traffic's.

    Up to the limit, speed is taken to fall in a line (Greenshields). Past it, the limit is what the
    present production needs, so it falls with production.
    """
    if speed <= CRITICAL_SPEED:
        return speed / CRITICAL_SPEED
    return (1 - CRITICAL_SPEED) / max(1 - speed, 0.01)
