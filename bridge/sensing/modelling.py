"""The model's parameters for a network: what is derived, declared, estimated or overridden."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from lexmpc.controller.errors import InputError
from lexmpc.controller.estimation import Rates
from lexmpc.controller.interface import Gate, Junction, Link, State
from lexmpc.controller.settings import Common
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.files.schema import LinkOverride
from lexmpc.scenarios.network.model import GateSite, LaneGroup

_NO_OVERRIDE = LinkOverride()


class Model:
    """Turns counts into a `State`."""

    def __init__(self, setup: Setup, settings: Common | None = None) -> None:
        """Without `settings`, those of the scenario's `[control]` table hold."""
        self._setup, self._network = setup, setup.network
        self._overrides, given = setup.scenario.file.links, setup.scenario.file.control.given
        self.settings = settings or Common(
            **{k: given[k] for k in given.keys() & Common.model_fields}
        )
        self._horizon = self.settings.horizon
        self.forecast = forecast = self.settings.forecast or (
            "nominal" if setup.nominal and self.settings.sensing == "exact" else "estimated"
        )
        if forecast == "nominal" and setup.nominal is None:
            raise InputError(
                f"{setup.scenario.origin}: forecast: only a grid declares a nominal one"
            )
        self._nominal = None if forecast == "estimated" else setup.nominal

        groups = self._network.groups.values()
        self._on_edge: dict[str, list[LaneGroup]] = defaultdict(list)
        for group in groups:
            self._on_edge[group.chain[-1]].append(group)
        self._gated = {name for gate in self._network.gates.values() for name in gate.groups}
        # Where a user's network ends, a queue blocks nobody else and has no limit. Holding it
        # under gamma would take the green from links whose queues do block others.
        self._open_ended = {g.id for g in groups if g.from_fringe and setup.nominal is None}
        self._open_ended -= self._gated
        self._turns = {group.id: self._starting_turns(group) for group in groups if group.movements}
        self._flow = {group.id: group.lanes * setup.lane_saturation_flow for group in groups}
        served = defaultdict(list)
        for name in self._network.links:
            for phase in self._network.groups[name].phases:
                served[self._network.groups[name].signal, phase].append(name)
        self._junctions = {
            name: Junction(
                id=name,
                lost_time=signal.lost_time,
                phases=tuple(tuple(served[name, p]) for p in range(len(signal.greens))),
                min_green=tuple(stage.minimum for stage in signal.greens),
            )
            for name, signal in self._network.signals.items()
        }

    def storage(self, name: str) -> float:
        """The vehicles that fit on a link: what its occupancy is measured against."""
        return (
            self._overrides.get(name, _NO_OVERRIDE).capacity or self._network.groups[name].storage
        )

    def starting_rates(self) -> Rates:
        return Rates(self._turns, self._flow)

    def state(
        self,
        time: float,
        vehicles: Mapping[str, float],
        mean_vehicles: Mapping[str, float],
        forecast_factor: Mapping[str, float],
        rates: Rates | None = None,
        *,
        plain: bool = False,
    ) -> State:
        """The mappings are by lane group. A group that is left out is empty and forecast truly.

        With `plain`, a link's capacity is just what fits on it, as in the paper.
        """
        network, rates = self._network, rates or self.starting_rates()
        arrivals = {
            z: tuple(forecast_factor.get(z, 1.0) * x for x in self.arrivals(z, time, rates))
            for z in network.groups
        }
        links = {
            z: self._link(
                z, vehicles.get(z, 0.0), mean_vehicles.get(z, 0.0), arrivals[z], rates, plain
            )
            for z in network.links
        }
        return State(
            cycle=network.cycle,
            horizon=self._horizon,
            alpha=self.settings.alpha,
            beta=self.settings.beta,
            junctions=self._junctions,
            links=links,
            gates={
                name: self._gate(site, vehicles, arrivals, rates)
                for name, site in network.gates.items()
            },
            time=time,
            accumulation=sum(
                vehicles.get(name, 0.0) for name in network.links if name in network.protected
            ),
        )

    def _link(
        self,
        name: str,
        vehicles: float,
        mean: float,
        arrivals: tuple[float, ...],
        rates: Rates,
        plain: bool,
    ) -> Link:
        group, override = self._network.groups[name], self._overrides.get(name, _NO_OVERRIDE)
        cycle, nominal = self._network.cycle, self._setup.nominal
        flow = exit_limit = None
        if group.movements:
            learnt = self._flow[name] if self._nominal else rates.saturation_flow(name)
            flow = override.saturation_flow or learnt
        else:
            declared = nominal.exit_limits.get(group.chain[0]) if nominal else None
            per_minute = override.exit_limit or declared or self._flow[name] * 60
            exit_limit = (per_minute * cycle / 60,) * self._horizon
        # The model lets no vehicle enter and leave a link within a cycle. A short link would
        # then choke the flow through it, so it gets room for one cycle's flow.
        capacity = group.storage if plain else max(group.storage, self._flow[name] * cycle)
        is_open_ended = name in self._open_ended and not plain
        if is_open_ended:
            capacity = max(capacity, vehicles + sum(arrivals))
        capacity = override.capacity or capacity
        gamma = override.gamma or self.settings.gamma
        # What may stay through a cycle is still a share of the real storage.
        gamma *= self.storage(name) / capacity
        if is_open_ended and not override.gamma:
            gamma = 1.0
        return Link(
            id=name,
            source=group.source,
            target=group.target,
            capacity=capacity,
            gamma=gamma,
            vehicles=vehicles,
            exogenous=(0.0,) * self._horizon if name in self._gated else arrivals,
            saturation_flow=flow,
            turns=self._current_turns(name, rates) if group.movements else {},
            exit_limit=exit_limit,
            mean_vehicles=mean,
            mean_inflow=0.0,
        )

    def _gate(
        self,
        site: GateSite,
        vehicles: Mapping[str, float],
        arrivals: Mapping[str, tuple[float, ...]],
        rates: Rates,
    ) -> Gate:
        # One vehicle a cycle on each group stands in until some have been seen.
        weights = {name: vehicles.get(name, 0.0) + arrivals[name][0] + 1 for name in site.groups}
        shares: dict[str, float] = defaultdict(float)
        for name, weight in weights.items():
            for link, ratio in (
                {name: 1.0} if site.at_stop_line else self._current_turns(name, rates)
            ).items():
                shares[link] += ratio * weight / sum(weights.values())
        return Gate(
            id=site.id,
            queue=sum(vehicles.get(name, 0.0) for name in site.groups),
            demand=tuple(
                max(0.0, sum(step))
                for step in zip(*(arrivals[n] for n in site.groups), strict=True)
            ),
            links=dict(shares),
            at_stop_line=site.at_stop_line,
        )

    def _current_turns(self, name: str, rates: Rates) -> Mapping[str, float]:
        if given := self._overrides.get(name, _NO_OVERRIDE).turns:
            return {link: share / sum(given.values()) for link, share in given.items()}
        return self._turns[name] if self._nominal else rates.turns(name)

    def arrivals(self, name: str, time: float, rates: Rates) -> tuple[float, ...]:
        """The forecast of those who reach a lane group past no stop line, for each step."""
        group = self._network.groups[name]
        cycle, given = self._network.cycle, self._overrides.get(group.id, _NO_OVERRIDE).exogenous
        if given is not None:
            return (given * cycle / 3600,) * self._horizon
        if self._nominal is None:
            return (rates.arrivals(group.id),) * self._horizon
        profile = self._nominal.demand.get(group.chain[0])
        if profile is None:
            return (0.0,) * self._horizon
        starts = [time + k * cycle for k in range(self._horizon)]
        return tuple(self._share(group) * profile.arrivals(t, t + cycle) for t in starts)

    def _starting_turns(self, group: LaneGroup) -> dict[str, float]:
        """The declared ratios, or else equal movements spread over the next links by lanes."""
        weights: dict[str, float] = defaultdict(float)
        for edge, onward in group.movements:
            fed = [self._network.groups[name] for name in self._network.following[edge, onward]]
            weight = self._nominal.turns[edge][onward] if self._nominal else 1.0
            for following in fed:
                weights[following.id] += max(weight, 1e-9) * (
                    self._share(following) if len(fed) > 1 else 1
                )
        return {name: weight / sum(weights.values()) for name, weight in weights.items()}

    def _share(self, group: LaneGroup) -> float:
        """The part of its road's traffic that a group carries."""
        if not group.movements:
            return 0.1
        if self._nominal:
            return sum(self._nominal.turns[edge][onward] for edge, onward in group.movements)
        return group.lanes / sum(g.lanes for g in self._on_edge[group.chain[-1]] if g.movements)
