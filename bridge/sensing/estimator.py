"""From the sensors' measurements to the `State` that the laws see."""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import replace

from lexmpc.bridge.sensing.modelling import Model
from lexmpc.controller.counts import Passage
from lexmpc.controller.estimation import Measurements
from lexmpc.controller.interface import Junction, Link, Plan, State
from lexmpc.controller.rounding import fill_cycle
from lexmpc.scenarios.network.model import Network

BLOCKED = 0.8
"""A link that feeds one this full is held up by it, so its discharge is no saturation flow."""
RESERVED = 2 / 3
"""What a phase keeps of its share in the signal's own program, once somebody has come for it."""
RESERVE_LASTS = 600.0
"""Seconds."""


class Estimator:
    """It is given each cycle's measurements, and knows nothing else of the traffic.

    `in_cycles` says that every link has its green once a cycle, after which its count is least.
    `without` has the additions to the paper that the strategy leaves out.
    """

    def __init__(
        self,
        network: Network,
        model: Model,
        *,
        seed: int,
        in_cycles: bool,
        without: Container[str] = (),
    ) -> None:
        self._network, self._model, self._rates = network, model, model.starting_rates()
        self._in_cycles, self._without = in_cycles, without
        self._error = random.Random(f"{seed} forecast")
        self._measured = Measurements()
        self._green: Mapping[str, float] = {}
        self._passage = None
        if in_cycles and "counts" not in without:
            # A link without a shape stands for the trips that end or turn off on another's road.
            groups = (network.groups[z] for z in network.links)
            self._passage = Passage(
                {g.id: bool(g.shape) * g.travel_time / network.cycle for g in groups}
            )

    def update(self, measured: Measurements, green: Mapping[str, float]) -> None:
        """Take in a cycle, or the run's start. `green` is the seconds that each link had."""
        self._measured, self._green = measured, dict(green)
        if measured.time:
            self._rates.update(measured, {z: green[z] for z in self._saturated() if z in green})
            if self._passage:
                self._passage.update(measured)

    def state(self) -> State:
        """The state after the last update. A vehicle that waits to be inserted is on its link."""
        network, measured = self._network, self._measured
        samples, spread = measured.samples, self._model.settings.forecast_error
        wrong = {z: max(0.0, self._error.gauss(1, spread)) for z in network.groups if spread}
        state = self._model.state(
            measured.time,
            measured.vehicles,
            {z: sum(s.get(z, 0.0) for s in samples) / len(samples) for z in network.links},
            wrong,
            self._rates,
            plain="counts" in self._without,
        )
        junctions = state.junctions
        if self._in_cycles and "reserves" not in self._without:
            junctions = {name: self._with_reserves(j) for name, j in junctions.items()}
        behind_gates = [z for gate in network.gates.values() for z in gate.groups]
        state = replace(
            state,
            junctions=junctions,
            links={z: self._over_cycle(x, wrong.get(z, 1.0)) for z, x in state.links.items()},
            departed=measured.left,
            admitted=sum(measured.left.get(z, 0.0) for z in behind_gates),
        )
        if self._passage is None:
            return state
        # A link whose gate cut its green short is taken to pass as many again.
        passing = {z: measured.left.get(z, 0.0) for z in behind_gates if measured.time}
        passing |= _passing(state, self._green)
        due = self._passage.due(state, passing)
        return replace(state, links={z: replace(x, due=due[z]) for z, x in state.links.items()})

    def with_prediction(self, state: State, plan: Plan, green: Mapping[str, float]) -> Plan:
        """The plan, with its predicted counts moved to where the `green` that runs will take them.

        The solver may plan to hold vehicles on a link, but a green lets through all who come.
        """
        if self._passage is None or plan.reasons is None:
            return plan
        first = self._passage.next(state, _passing(state, green), plan.inflow)
        vehicles = {
            z: [max(0.0, first[z] + n - planned[0]) for n in planned]
            for z, planned in plan.reasons.vehicles.items()
        }
        return replace(plan, reasons=replace(plan.reasons, vehicles=vehicles))

    def _over_cycle(self, link: Link, wrong: float) -> Link:
        """The link with the readings that do not depend on where in its cycle its signal is."""
        z, inflow = link.id, wrong * self._rates.inflow(link.id)
        if not self._in_cycles:
            return replace(link, mean_inflow=inflow)
        arriving = inflow + wrong * self._model.arrivals(z, self._measured.time, self._rates)[0]
        driving = arriving * self._network.groups[z].travel_time / self._network.cycle
        leftover = max(0.0, min(s.get(z, 0.0) for s in self._measured.samples) - driving)
        return replace(link, mean_inflow=inflow, leftover=leftover)

    def _saturated(self) -> list[str]:
        """The links whose own queue outlasted their green, with room ahead."""
        network, measured = self._network, self._measured
        longest: dict[str, float] = defaultdict(float)
        for z, waiting in measured.overstayed.items():
            road = network.groups[z].chain[-1]
            longest[road] = max(longest[road], waiting)

        def is_full(z: str) -> bool:
            on_road = measured.vehicles.get(z, 0.0) - measured.backlog.get(z, 0.0)
            return on_road > BLOCKED * self._model.storage(z)

        return [
            z
            for z, waiting in measured.overstayed.items()
            # A shorter queue may be stuck in the longer one of another turn.
            if waiting >= max(longest[(group := network.groups[z]).chain[-1]], group.lanes)
            and not any(is_full(w) for m in group.movements for w in network.following[m])
        ]

    def _with_reserves(self, junction: Junction) -> Junction:
        """Green for those whom the counts leave out, or take for one car."""
        called, since = self._measured.called, self._measured.time - RESERVE_LASTS
        kept = [
            called.get((junction.id, p), -math.inf) >= since for p in range(len(junction.phases))
        ]
        if not any(kept):
            return junction
        own = [stage.duration for stage in self._network.signals[junction.id].greens]
        greens = zip(
            junction.min_green, fill_cycle(junction, own, self._network.cycle), kept, strict=True
        )
        reserved = (max(least, math.floor(RESERVED * g)) if k else least for least, g, k in greens)
        return replace(junction, reserved_green=tuple(reserved))


def _passing(state: State, green: Mapping[str, float]) -> dict[str, float]:
    return {z: (state.links[z].saturation_flow or 0.0) * seconds for z, seconds in green.items()}
