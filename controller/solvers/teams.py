"""Setting up the agents of a distributed solver, in this process or for another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lexmpc.controller.interface import State
from lexmpc.controller.problem.assembly import Owners
from lexmpc.controller.problem.partition import Partition, Regions, partition
from lexmpc.controller.problem.topology import Ints, Readings, Topology, ints
from lexmpc.controller.solvers.admm.stages import Admm
from lexmpc.controller.solvers.base import Observer
from lexmpc.controller.solvers.messaging.channel import Channel, Graph, Site
from lexmpc.controller.solvers.paper.stages import Paper


def whole_site(state: State, network: Topology, regions: Regions | None = None) -> Site:
    """All agents in this process."""
    parts = partition(state, regions)
    graph = Graph.of(parts.ties())
    return Site(network, Owners.of(network, parts), np.arange(graph.agents), graph, Channel())


def local_state(state: State, parts: Partition, agents: set[int]) -> State:
    """All that `agents` may know: their junctions and gates, and the links that touch them."""
    links = {
        z: link if parts.downstream[z] in agents else replace(link, turns={})
        for z, link in state.links.items()
        if parts.upstream[z] in agents or parts.downstream[z] in agents
    }
    gates = {
        b: replace(gate, links={z: share for z, share in gate.links.items() if z in links})
        for b, gate in state.gates.items()
        if any(z in links for z in gate.links)
    }
    junctions = {j: state.junctions[j] for j in state.junctions if parts.junction[j] in agents}
    return replace(state, junctions=junctions, links=links, gates=gates)


def team(
    name: str, site: Site, now: Readings, theta: float | None, observer: Observer | None = None
) -> Admm | Paper:
    """The agents at `site`, running the solver called `name`.

    "newton" is `admm` with every cycle taken to be a hard one.
    """
    if name == "paper":
        return Paper(site, theta, observer)
    return Admm(site, now, theta, observer, newton_only=name == "newton")


class Share:
    """Picks the readings of a `local_state` out of the whole network's."""

    def __init__(self, whole: Topology, local: Topology) -> None:
        self.links, self.gates = (
            _places(whole.links, local.links),
            _places(whole.gates, local.gates),
        )
        self._junctions = _places(whole.junctions, local.junctions)
        self._phases = np.isin(whole.phase_junction, self._junctions)
        self._coefficients = np.concatenate(
            [
                [True],
                np.isin(whole.turn_from, self.links[local.turn_from]),
                np.isin(whole.feed_link, self.links),
                np.isin(np.arange(len(whole.links)), self.links),
            ]
        )

    def readings(self, now: Readings) -> Readings:
        return replace(
            now,
            coefficients=now.coefficients[self._coefficients],
            capacity=now.capacity[self.links],
            may_stay=now.may_stay[self.links],
            vehicles=now.vehicles[self.links],
            exogenous=now.exogenous[self.links],
            exit_limit=now.exit_limit[self.links],
            beta=now.beta[self.gates],
            queue=now.queue[self.gates],
            demand=now.demand[self.gates],
            total_green=now.total_green[self._junctions],
            min_green=now.min_green[self._phases],
        )


def _places(whole: list[str], part: list[str]) -> Ints:
    wanted = set(part)
    return ints(place for place, name in enumerate(whole) if name in wanted)
