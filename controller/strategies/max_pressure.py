"""Strategy 2: cyclic max pressure, after Tsitsokas, Kouvelas and Geroliminis (2023)."""

from __future__ import annotations

from lexmpc.controller.additions import Publishable
from lexmpc.controller.interface import Junction, Link, Plan, State
from lexmpc.controller.law import Candidate, Context, Pilot, combinations
from lexmpc.controller.metering.pi import Regulator
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.settings import Forecasting, option
from lexmpc.controller.timing.law import Coordinated, CycleLaw


class Settings(Forecasting, Coordinated, Publishable):
    max_change: float = option(5.0, "How far a green may move in a cycle, in s.", ge=1, le=300)


class MaxPressure(CycleLaw):
    """Shares green by pressure."""

    name = "max-pressure"
    metering = Regulator.name
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(context, coordinate=settings.coordinate, without=settings.left_out)
        self._max_change = settings.max_change
        self._green: dict[str, list[float]] = {}

    @classmethod
    def candidates(cls, pilot: Pilot) -> list[Candidate]:
        if pilot.has_gates:
            regulators = Regulator.candidates(pilot)
            return [gates | {"max_change": seconds} for gates in regulators for seconds in (1, 5)]
        return combinations(max_change=(1, 2, 5, 10), coordinate=(True, False))

    def step(self, state: State) -> Plan:
        self._green = {name: self._split(state, j) for name, j in state.junctions.items()}
        return Plan(green=self._green)

    def _split(self, state: State, junction: Junction) -> list[float]:
        pressures = [sum(pressure(state, z) for z in phase) for phase in junction.phases]
        before = self._green.get(junction.id) or fill_cycle(
            junction, [1] * len(pressures), state.cycle
        )
        if not any(pressures):
            return before
        wish = [sum(before) * p / sum(pressures) for p in pressures]
        low = [
            max(least, g - self._max_change)
            for least, g in zip(junction.min_green, before, strict=True)
        ]
        return _nearest(wish, low, [g + self._max_change for g in before])


def pressure(state: State, name: str) -> float:
    """max(0, S (o - sum of r x downstream o)), with o the mean occupancy over the last cycle."""
    link = state.links[name]
    downstream = sum(ratio * _occupancy(state.links[z]) for z, ratio in link.turns.items())
    return max(0.0, (link.saturation_flow or 0) * (_occupancy(link) - downstream))


def _occupancy(link: Link) -> float:
    return (link.vehicles if link.mean_vehicles is None else link.mean_vehicles) / link.capacity


def _nearest(wish: list[float], low: list[float], high: list[float]) -> list[float]:
    """The nearest point to `wish` within the bounds and with its sum: a clipped shift."""
    total = sum(wish)
    down, up = -total, total
    for _ in range(50):
        shift = (down + up) / 2
        green = [min(max(w + shift, a), b) for w, a, b in zip(wish, low, high, strict=True)]
        down, up = (shift, up) if sum(green) < total else (down, shift)
    return green
